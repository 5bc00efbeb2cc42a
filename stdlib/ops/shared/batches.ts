/** How kernels find their matrix in tensors of any rank. These functions run in kernels. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";

/** The coordinates of the element at this row-major position. */
export function coordinatesOf(position: number, sizes: readonly number[]): number[] {
  if (sizes.length <= 1) return sizes.map(() => position);
  const size = sizes[sizes.length - 1];
  return [...coordinatesOf(t.floorDiv(position, size), sizes.slice(0, -1)), position % size];
}

/**
 * This block's tile [i, j] of a matrix, in a grid of `tileCount` blocks that go down the columns. The grid has one
 * axis, since the others hold only 65,535 blocks.
 */
export function ownTile({ shape }: Tensor, height: number): number[] {
  const down = t.cdiv(shape[0], height);
  return [t.bid(0) % down, t.floorDiv(t.bid(0), down)];
}

/** It works on the host too. */
export const tileCount = ({ shape }: Tensor, { BM, BN }: { readonly BM: number; readonly BN: number }): number =>
  t.cdiv(shape[0], BM) * t.cdiv(shape[1], BN);

/** The last two axes of `x`. The axes before them broadcast against `batch`. */
export function matrixAt(x: Tensor, batch: readonly number[]): Tensor {
  const own = batch.slice(batch.length - (x.shape.length - 2));
  return own.reduce((view, coordinate) => view.select(0, Math.min(coordinate, view.shape[0] - 1)), x);
}

/** A tile of a result. */
export interface Place {
  readonly batch: readonly number[];
  readonly index: readonly number[];
  readonly shape: readonly number[];
}

/** Along which of its last two axes a tensor is broadcast: a `row` stands for every row. */
export type Spread = "matrix" | "row" | "column" | "single";

/** For the host: an axis is broadcast if it has the size 1 or the stride 0. */
export function spreadOf({ shape, strides }: Tensor): Spread {
  const varies = (axis: number): boolean => shape[axis] !== 1 && strides[axis] !== 0;
  const down = varies(shape.length - 2);
  const across = varies(shape.length - 1);
  return down ? (across ? "matrix" : "column") : across ? "row" : "single";
}

/** A tile of a matrix, with an extent of 1 along each axis that is broadcast. */
export function loadSpread(x: Tensor, spread: Spread, [i, j]: readonly number[], shape: readonly number[]): number {
  const down = spread === "matrix" || spread === "column";
  const across = spread === "matrix" || spread === "row";
  return t.load(x, [down ? i : 0, across ? j : 0], [down ? shape[0] : 1, across ? shape[1] : 1]);
}
