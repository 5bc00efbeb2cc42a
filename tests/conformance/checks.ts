/** Many checks in one kernel, since compiling is what costs. Expected values come from plain JavaScript. */
import { kernel } from "tilec";
import * as t from "tilec/lang";
import { expect } from "vitest";
import { elementCount, rowMajorStrides } from "../../compiler/ir/tile.js";
import { dtypeNamed } from "../../compiler/api/dtypes.js";
import { isFloat, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { castScalar } from "../../core/scalars.js";
import { tabulate, valuesIn, type At, type Settings, type TestDevice } from "./device.js";

export type Shape = readonly number[];

/** A tile that the kernel loads. */
export type Input = readonly [dtype: DTypeName, shape: Shape, at: At];

/** `tile` runs in the kernel, on the inputs. `expected` gives each element, which is then cast to the dtype. */
export type Check = readonly [dtype: DTypeName, shape: Shape, tile: (...inputs: any[]) => any, expected: At];

export const range = (length: number) => Array.from({ length }, (_, i) => i);

/** A whole number from `-limit` to `limit` that follows no pattern in the coordinates. */
export function noise(limit: number, ...coordinates: number[]): number {
  const mixed = coordinates.reduce((h, c) => Math.imul(h ^ (h >>> 15) ^ (c + 1), 0x85ebca6b), 0x9e3779b9);
  return ((mixed >>> 8) % (2 * limit + 1)) - limit;
}

/** A whole number wraps into an integer dtype, as in arithmetic. */
export function asElement(value: Scalar | boolean, dtype: DTypeName): Scalar {
  const scalar = typeof value === "boolean" ? Number(value) : value;
  return castScalar(scalar, typeof scalar === "bigint" || !isFloat(dtype) ? "i64" : "f64", dtype);
}

/** Fails with the first few differences. `-0` is not `0`, and NaN equals NaN. */
export function expectElements(
  found: ArrayLike<Scalar>,
  expected: ArrayLike<Scalar>,
  describe: (position: number) => string = (position) => `element ${position}`,
  agree: (found: any, expected: any, position: number) => boolean = Object.is,
): void {
  expect(found.length).toBe(expected.length);
  const show = (x: Scalar) => (Object.is(x, -0) ? "-0" : String(x));
  const wrong = range(found.length).filter((i) => !agree(found[i], expected[i], i));
  const lines = wrong.slice(0, 8).map((i) => `${describe(i)} is ${show(found[i])}, not ${show(expected[i])}`);
  expect(lines, `${wrong.length} of ${found.length} differ:\n${lines.join("\n")}\n`).toEqual([]);
}

export function expectClose(found: ArrayLike<Scalar>, expected: ArrayLike<number>, tolerance: number): void {
  expectElements(found, expected, undefined, (x, y) => Math.abs(x - y) <= tolerance * (1 + Math.abs(y)));
}

const OUTPUTS = ["i64", "f32", "f64"] as const;
const outputOf = (dtype: DTypeName) => (dtype === "f64" ? 2 : isFloat(dtype) ? 1 : 0);

export function runChecks(device: TestDevice, inputs: readonly Input[], all: readonly Check[], settings?: Settings) {
  const lengths = [0, 0, 0];
  const checks = all.filter(([dtype]) => device.has(dtype));
  const plan = checks.map(([name, shape, tile]) => {
    const output = outputOf(name);
    const start = lengths[output];
    lengths[output] += elementCount(shape);
    const label = `${tile} should be ${name}[${shape}]`;
    return { dtype: dtypeNamed(name), shape, strides: rowMajorStrides(shape), tile, output, start, label };
  });
  const shapes = inputs.map(([, shape]) => shape);

  const probe = kernel((integers: any, singles: any, doubles: any, a: any, b: any, c: any) => {
    const tiles = shapes.map((shape, i) =>
      t.load(
        [a, b, c][i],
        shape.map(() => 0),
        shape,
      ),
    );
    for (const { dtype, shape, strides, tile, output, start, label } of plan) {
      const result = tile(...tiles);
      const found = t.shapeOf(result);
      t.staticAssert(
        t.dtypeOf(result) === dtype && found.length === shape.length && shape.every((n, i) => found[i] === n),
        label,
      );
      const along = (axis: number) =>
        t.reshape(
          t.arange(shape[axis]),
          shape.map((n, i) => (i === axis ? n : 1)),
        );
      const out = [integers, singles, doubles][output];
      const position = strides.reduce((sum, stride, axis) => sum + along(axis) * stride, start);
      t.scatter(out, [position], t.cast(result, out.dtype));
    }
  });

  const outputs = OUTPUTS.map((dtype, i) => (lengths[i] ? device.tensor(dtype, [lengths[i]], () => 77) : undefined));
  const tensors = range(3).map((i) => inputs[i] && device.tensor(...inputs[i]));
  device.launch(probe, [1], [...outputs, ...tensors], settings);

  const results = outputs.map((output) => output && valuesIn(output));
  checks.forEach(([dtype, shape, tile, at], i) => {
    const { output, start } = plan[i];
    const found = results[output]!.slice(start, start + elementCount(shape)).map((x) => asElement(x, dtype));
    const expected = tabulate(shape, at).map((x) => asElement(x, dtype));
    const places = tabulate(shape, (...coordinates) => coordinates);
    expectElements(found, expected, (position) => `${tile} at [${places[position]}]`);
  });
}
