import type { DType, Element, Tile } from "./dtypes.js";

/** One less than `Rank`. */
export type LowerRank<Rank extends number> = number extends Rank
  ? number
  : [number, 0, 1, 2, 3, 4, 5, 6, 7, ...number[]][Rank];

/** A strided view of memory, as a kernel sees it. Views share memory, and mean the same on the host. */
export interface Tensor<T extends Element = Tile, Rank extends number = number> {
  readonly dtype: DType<T>;
  readonly shape: readonly number[];
  /** In elements. */
  readonly strides: readonly number[];
  /** Types only. A method's parameter is bivariant, so an unknown rank fits any rank, and two known ones must agree. */
  __rank?(rank: Rank): void;
  /** Drops `axis` by fixing it at `index`. An index out of range (a negative one too) gives an empty view. */
  select(axis: number, index: number): Tensor<T, LowerRank<Rank>>;
  /** Keeps `start` up to `end` of `axis`. Both are clamped to between 0 and the size. */
  slice(axis: number, start: number, end?: number): Tensor<T, Rank>;
  /** Axis `i` of the view is axis `order[i]` of this tensor. */
  permute(order: readonly number[]): Tensor<T, Rank>;
}

/** The key under which a host tensor's prototype holds `true`, so that the frontend can refuse a captured one. */
export const HOST_TENSOR = Symbol.for("tilec.tensor");
