/** What the operators' references are written with: tensors as functions of their indices. */
import { elementCount } from "../../../compiler/ir/tile.js";
import { castScalar } from "../../../core/scalars.js";
import { rowMajorStrides } from "../../../runtime/tensor/strides.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { range } from "./views.js";

export type Reader = (...index: number[]) => number;

/** A copy of the elements. It broadcasts: extra indices in front, and those of axes of size 1, do not count. */
export function read(x: Tensor): Reader {
  const values = x.toArray();
  const strides = rowMajorStrides(x.shape).map((stride, axis) => (x.shape[axis] === 1 ? 0 : stride));
  return (...index) => {
    const skipped = index.length - strides.length;
    let offset = 0;
    for (let axis = 0; axis < strides.length; axis++) offset += index[skipped + axis] * strides[axis];
    return Number(values[offset]);
  };
}

export const readOr = (x: Tensor | undefined, otherwise: number): Reader => (x ? read(x) : () => otherwise);

/** In row-major order. */
export function indicesOf(shape: readonly number[]): number[][] {
  const strides = rowMajorStrides(shape);
  return range(elementCount(shape)).map((n) => shape.map((size, axis) => Math.floor(n / strides[axis]) % size));
}

/** Sets the elements in row-major order, converting as a cast from `f64` does. */
export function assign(out: Tensor, values: readonly (number | boolean)[]): void {
  out.copyFrom(values.map((value) => castScalar(Number(value), "f64", out.dtype.name)));
}

/** Sets all of `out`, once every value has been computed. */
export function write(out: Tensor, valueAt: Reader): void {
  assign(
    out,
    indicesOf(out.shape).map((index) => valueAt(...index)),
  );
}

/** As `write`, a row of the last axis at a time. */
export function writeRows(out: Tensor, rowAt: (...index: number[]) => readonly number[]): void {
  assign(
    out,
    indicesOf(out.shape.slice(0, -1)).flatMap((index) => rowAt(...index)),
  );
}

export function readRows(x: Tensor): (...index: number[]) => number[] {
  const [at, columns] = [read(x), range(x.shape[x.shape.length - 1])];
  return (...index) => columns.map((column) => at(...index, column));
}

export function sumOver(count: number, term: (i: number) => number): number {
  let sum = 0;
  for (let i = 0; i < count; i++) sum += term(i);
  return sum;
}

export const dot = (x: readonly number[], y: readonly number[]): number => sumOver(x.length, (i) => x[i] * y[i]);

/** `log(sum(exp(x)))`, with no overflow. */
export function logSumExp(x: readonly number[]): number {
  const top = x.reduce((a, b) => Math.max(a, b), -Infinity);
  return top === -Infinity ? top : top + Math.log(sumOver(x.length, (i) => Math.exp(x[i] - top)));
}
