/**
 * An element's position is its row-major index in its tile. All extents are powers of two, so each axis owns a run of
 * the position's bits: a reshape changes nothing, and a permutation of the axes permutes the bits.
 */
import { elementCount, type Shape } from "../ir/tile.js";
import { singleBits, union } from "./bits.js";

export const positionMask = (shape: Shape): number => elementCount(shape) - 1;

/** What one step along the axis adds to the position. */
export const axisStep = (shape: Shape, axis: number): number => elementCount(shape.slice(axis + 1));

export const axisMask = (shape: Shape, axis: number): number => (shape[axis] - 1) * axisStep(shape, axis);

export const axesMask = (shape: Shape, axes: readonly number[]): number =>
  union(axes.map((axis) => axisMask(shape, axis)));

/** The bits of a position in `whole` that say which piece, of this extent along the axis, it is in. */
export function pieceMask(whole: Shape, axis: number, extent: number): number {
  return axisMask(whole, axis) & -(extent * axisStep(whole, axis));
}

/** The linear map from a position to its coordinate along the axis. */
export function coordinateMap(shape: Shape, axis: number): number[] {
  const mask = axisMask(shape, axis);
  const step = axisStep(shape, axis);
  return singleBits(positionMask(shape)).map((bit) => (bit & mask) / step);
}

/** The linear map from a position in a tile to the same element's position after `permute(tile, order)`. */
export function permutationMap(shape: Shape, order: readonly number[]): number[] {
  const permuted = order.map((axis) => shape[axis]);
  return shape.flatMap((_, i) => singleBits(axisMask(permuted, order.indexOf(shape.length - 1 - i))));
}

export const inverseOrder = (order: readonly number[]): number[] => order.map((_, axis) => order.indexOf(axis));

/** The bits of a position in `result` that a broadcast from `source` ignores. */
export function broadcastMask(source: Shape, result: Shape): number {
  return union(result.map((extent, axis) => (source[axis] === extent ? 0 : axisMask(result, axis))));
}
