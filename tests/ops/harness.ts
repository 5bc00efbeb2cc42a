/** Runs an operator and its reference on equal arguments, and compares everything that they return or touch. */
import assert from "node:assert/strict";
import { f32, i32, randn, tensor } from "tilec";
import type { DType, Tensor } from "tilec";

/** Makes a case's tensors. Two makers give equal ones. */
export class Maker {
  readonly made: Tensor[] = [];

  constructor(readonly device: string) {}

  private keep<T>(made: T): T {
    this.made.push(made as Tensor);
    return made;
  }

  normal(shape: number[], dtype: DType<number> = f32, scale = 1): Tensor {
    const values = randn(shape, { seed: this.made.length + 1, device: "ref" }).toArray();
    return this.of(
      values.map((value) => value * scale),
      shape,
      dtype,
    );
  }

  /** From `low` up to `high`. */
  whole(shape: number[], low: number, high: number, dtype: DType<any> = i32): Tensor {
    const values = randn(shape, { seed: this.made.length + 1, device: "ref" }).toArray();
    return this.of(
      values.map((value) => low + (Math.floor(Math.abs(value) * 1e5) % (high - low))),
      shape,
      dtype,
    );
  }

  of(values: ArrayLike<number>, shape = [values.length], dtype: DType<any> = f32): Tensor {
    return this.keep(tensor(Float64Array.from(values), { shape, dtype, device: this.device }));
  }

  /** A view with a margin of one element on every side, so that it is neither contiguous nor aligned. */
  inset(shape: number[], dtype: DType<number> = f32): Tensor {
    const whole = this.normal(
      shape.map((size) => size + 2),
      dtype,
    );
    return shape.reduce((view, size, axis) => view.slice(axis, 1, size + 1), whole);
  }

  /** A view whose axes lie in memory in the opposite order. */
  reversed(shape: number[], dtype: DType<number> = f32): Tensor {
    return this.normal(shape.toReversed(), dtype).permute(shape.map((_, axis) => shape.length - 1 - axis));
  }
}

export interface Case {
  readonly name: string;
  readonly operator: any;
  readonly args: (make: Maker) => unknown[];
  /** Relative to the largest element. By default it follows from the narrowest dtype. */
  readonly tolerance?: number;
  /** Sums fp8, of which `wgmma` keeps 13 fraction bits in each run of 128 terms. */
  readonly fp8Sums?: boolean;
  /** Runs on every device in `npm test`. The others run there on `cpu` only. */
  readonly core?: boolean;
  /** Uses `f64`, which Metal lacks. */
  readonly double?: boolean;
}

type Traits = Pick<Case, "tolerance" | "fp8Sums" | "core" | "double">;

export const casesOf = (operator: any, table: Record<string, Case["args"] | [Case["args"], Traits]>): Case[] =>
  Object.entries(table).map(([name, entry], position) => {
    const [args, traits] = Array.isArray(entry) ? entry : [entry, {}];
    return { name: `${operator.name}: ${name}`, operator, args, core: position === 0, ...traits };
  });

const TOLERANCES: Record<string, number> = { f64: 1e-12, f32: 2e-5, tf32: 2e-3, f16: 3e-3, bf16: 2e-2 };

const isTensor = (value: any): value is Tensor => typeof value?.toArray === "function";

export const tensorsIn = (value: any): Tensor[] =>
  isTensor(value) ? [value] : typeof value === "object" ? Object.values(value).flatMap(tensorsIn) : [];

export function assertClose(
  actual: ArrayLike<any>,
  expected: ArrayLike<any>,
  tolerance: number,
  what = "result",
): void {
  assert.equal(actual.length, expected.length, `the length of the ${what}`);
  const wanted = Array.from(expected, Number);
  const allowed = tolerance * wanted.reduce((top, x) => (Number.isFinite(x) ? Math.max(top, Math.abs(x)) : top), 0);
  const wrong = wanted.findIndex(
    (x, i) => !Object.is(Number(actual[i]), x) && !(Math.abs(Number(actual[i]) - x) <= allowed),
  );
  assert.ok(wrong < 0, `element ${wrong} of the ${what} is ${actual[wrong]}, not ${wanted[wrong]}`);
}

export function runCase({ operator, args, tolerance: given, fp8Sums }: Case, device: string): void {
  const tolerance = fp8Sums && device === "sim:sm_90a" ? 2 ** -11 : given;
  const [ours, plain] = [operator, operator.reference].map((run) => {
    const make = new Maker(device);
    return [...tensorsIn(run(...args(make))), ...make.made];
  });
  const loosest = Math.max(...ours.map(({ dtype }) => TOLERANCES[dtype.name] ?? 0));
  ours.forEach((actual, i) => {
    assert.deepEqual([actual.shape, actual.dtype], [plain[i].shape, plain[i].dtype]);
    const allowed = actual.dtype.name in TOLERANCES ? (tolerance ?? loosest) : 0;
    assertClose(actual.toArray(), plain[i].toArray(), allowed, `tensor ${i}`);
  });
}
