/** What the operators' references are written with: tensors as functions of their indices. */
import { elementCount } from "../../../compiler/ir/tile.js";
import { isBigInteger, isFloat, type Scalar } from "../../../core/dtypes.js";
import { castScalar } from "../../../core/scalars.js";
import { rowMajorStrides } from "../../../runtime/tensor/strides.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { range } from "./views.js";

export type Reader = (...index: number[]) => number;
export type ExactReader = (...index: number[]) => Scalar;

function readStored(x: Tensor): ExactReader {
  const values = x.toArray();
  const strides = rowMajorStrides(x.shape).map((stride, axis) => (x.shape[axis] === 1 ? 0 : stride));
  return (...index) => {
    const skipped = index.length - strides.length;
    let offset = 0;
    for (let axis = 0; axis < strides.length; axis++) offset += index[skipped + axis] * strides[axis];
    return values[offset];
  };
}

/** A copy of the elements. It broadcasts: extra indices in front, and those of axes of size 1, do not count. */
export function read(x: Tensor): Reader {
  const at = readStored(x);
  return isBigInteger(x.dtype.name) ? (...index) => Number(at(...index)) : (at as Reader);
}

/** As `read`, with a bigint for each element that is no float. */
export function readExactly(x: Tensor): ExactReader {
  const at = readStored(x);
  return isFloat(x.dtype.name) ? at : (...index) => BigInt(at(...index));
}

/** The sum of two numbers, or of two bigints. */
export const plus = (a: Scalar, b: Scalar): Scalar => (a as number) + (b as number);

export const readOr = (x: Tensor | undefined, otherwise: number): Reader => (x ? read(x) : () => otherwise);

/** In row-major order. */
export function indicesOf(shape: readonly number[]): number[][] {
  const strides = rowMajorStrides(shape);
  return range(elementCount(shape)).map((n) => shape.map((size, axis) => Math.floor(n / strides[axis]) % size));
}

/** Sets the elements in row-major order, converting as a cast does: a number saturates, and a bigint wraps. */
export function assign(out: Tensor, values: readonly (Scalar | boolean)[]): void {
  const to = out.dtype.name;
  out.copyFrom(
    values.map((x) => (typeof x === "bigint" ? castScalar(x, "i64", to) : castScalar(Number(x), "f64", to))),
  );
}

/** Sets all of `out`, once every value has been computed. */
export function write(out: Tensor, valueAt: ExactReader): void {
  assign(
    out,
    indicesOf(out.shape).map((index) => valueAt(...index)),
  );
}

/** As `write`, a row of the last axis at a time. */
export function writeRows(out: Tensor, rowAt: (...index: number[]) => readonly Scalar[]): void {
  assign(
    out,
    indicesOf(out.shape.slice(0, -1)).flatMap((index) => rowAt(...index)),
  );
}

export function readRows(x: Tensor): (...index: number[]) => number[] {
  const at = read(x);
  const columns = range(x.shape[x.shape.length - 1]);
  return (...index) => columns.map((column) => at(...index, column));
}

export function readRowsExactly(x: Tensor): (...index: number[]) => Scalar[] {
  const at = readExactly(x);
  const columns = range(x.shape[x.shape.length - 1]);
  return (...index) => columns.map((column) => at(...index, column));
}

export function sumOver(count: number, term: (i: number) => number): number {
  let sum = 0;
  for (let i = 0; i < count; i++) sum += term(i);
  return sum;
}

export const dot = (x: readonly number[], y: readonly number[]): number => sumOver(x.length, (i) => x[i] * y[i]);

const greatest = (x: readonly number[]): number => x.reduce((a, b) => Math.max(a, b), -Infinity);

/** `log(sum(exp(x)))`, with no overflow. */
export function logSumExp(x: readonly number[]): number {
  const top = greatest(x);
  return top === -Infinity ? top : top + Math.log(sumOver(x.length, (i) => Math.exp(x[i] - top)));
}

/** `log(softmax(x))`. The greatest element is taken off first, since a large one would absorb the sum's logarithm. */
export function logSoftmax(x: readonly number[]): number[] {
  const top = greatest(x);
  const normaliser = Math.log(sumOver(x.length, (i) => Math.exp(x[i] - top)));
  return x.map((score) => score - top - normaliser);
}

export const plainSoftmax = (x: readonly number[]): number[] => logSoftmax(x).map(Math.exp);
