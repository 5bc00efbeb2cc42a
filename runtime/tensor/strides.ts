/** The arithmetic of strided views. Strides count elements and are never negative. */
import { elementCount } from "../../compiler/ir/tile.js";
import { TilecError } from "../../core/errors.js";
import { isArray, isCount, show } from "../checks.js";

export interface Strided {
  readonly shape: readonly number[];
  readonly strides: readonly number[];
}

export function checkShape(shape: unknown): readonly number[] {
  if (isArray(shape) && [...shape].every(isCount)) return shape as readonly number[];
  throw new TilecError("bad-shape", `${show(shape)} is not a shape`, {
    hint: "a shape is an array of whole numbers from 0, such as [128, 64]",
  });
}

export function checkStrides(strides: unknown, rank: number): readonly number[] {
  if (isArray(strides) && strides.length === rank && [...strides].every(isCount)) return strides as readonly number[];
  throw new TilecError("bad-shape", `${show(strides)} cannot be the strides of a tensor of rank ${rank}`, {
    hint: "give one whole number from 0 for each axis, counting elements",
  });
}

export function rowMajorStrides(shape: readonly number[]): number[] {
  const strides = new Array<number>(shape.length);
  for (let axis = shape.length - 1, stride = 1; axis >= 0; axis--) {
    strides[axis] = stride;
    stride *= Math.max(shape[axis], 1);
  }
  return strides;
}

/** The number of elements from the first to just past the last. */
export function spanOf({ shape, strides }: Strided): number {
  return shape.includes(0) ? 0 : shape.reduce((span, size, axis) => span + (size - 1) * strides[axis], 1);
}

export function isRowMajor({ shape, strides }: Strided): boolean {
  const expected = rowMajorStrides(shape);
  return shape.includes(0) || shape.every((size, axis) => size === 1 || strides[axis] === expected[axis]);
}

/**
 * Whether two elements may share an address, as in a broadcast or a sliding window. They cannot if each axis steps
 * over all that the finer axes span. The rare layouts that interleave their axes count as overlapping.
 */
export function mayOverlapItself({ shape, strides }: Strided): boolean {
  if (shape.includes(0)) return false;
  const axes = [...shape.keys()].filter((axis) => shape[axis] > 1).sort((a, b) => strides[a] - strides[b]);
  let span = 1;
  for (const axis of axes) {
    if (strides[axis] < span) return true;
    span += (shape[axis] - 1) * strides[axis];
  }
  return false;
}

/** A shorter row is copied in less time than it takes to make a view of it. */
const SHORT_ROW_BYTES = 32;

/** Copies each element of `shape` between two strided arrangements of `elementBytes`-wide elements. */
export function copyStrided(
  shape: readonly number[],
  elementBytes: number,
  target: { readonly bytes: Uint8Array; readonly strides: readonly number[] },
  source: { readonly bytes: Uint8Array; readonly strides: readonly number[] },
): void {
  const to = target.bytes;
  const from = source.bytes;
  const copyAxis = (axis: number, toByte: number, fromByte: number): void => {
    if (axis === shape.length) {
      for (let i = 0; i < elementBytes; i++) to[toByte + i] = from[fromByte + i];
      return;
    }
    const toStep = target.strides[axis] * elementBytes;
    const fromStep = source.strides[axis] * elementBytes;
    if (axis === shape.length - 1 && toStep === elementBytes && fromStep === elementBytes) {
      const rowBytes = shape[axis] * elementBytes;
      if (rowBytes >= SHORT_ROW_BYTES) to.set(from.subarray(fromByte, fromByte + rowBytes), toByte);
      else for (let i = 0; i < rowBytes; i++) to[toByte + i] = from[fromByte + i];
      return;
    }
    for (let i = 0; i < shape[axis]; i++) copyAxis(axis + 1, toByte + i * toStep, fromByte + i * fromStep);
  };
  if (elementCount(shape) > 0) copyAxis(0, 0, 0);
}
