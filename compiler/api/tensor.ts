/** The part of a tensor that a kernel can use. The runtime's `Tensor` adds what is for the host. */
import type { DType, Element, Tile } from "./dtypes.js";
import type { AxisOf, OnePerAxis, RankOf } from "./type-checks.js";

/** One less than `Rank`, or `number` if the rank is not known. */
export type LowerRank<Rank extends number> = number extends Rank
  ? number
  : [number, 0, 1, 2, 3, 4, 5, 6, 7, ...number[]][Rank];

/** One more than `Rank`, or `number` if the rank is not known. */
export type HigherRank<Rank extends number> = number extends Rank
  ? number
  : [1, 2, 3, 4, 5, 6, 7, 8, ...number[]][Rank];

/** Some of the positions along an axis. A negative bound counts from the end, and both are clamped to the axis. */
export interface IndexRange {
  /** The first position. By default 0. */
  readonly start?: number;
  /** The position after the last. By default the size of the axis. */
  readonly end?: number;
}

/** `Rank`, less one for each number among `Items`. */
export type RankWithout<Rank extends number, Items extends readonly unknown[]> = Items extends readonly []
  ? Rank
  : Items extends readonly [number, ...infer Rest]
    ? RankWithout<LowerRank<Rank>, Rest>
    : Items extends readonly [object, ...infer Rest]
      ? RankWithout<Rank, Rest>
      : number;

/** A strided view of memory, as a kernel sees it. Views share memory, and mean the same on the host. */
export interface Tensor<T extends Element = Tile, Rank extends number = number> {
  /** The dtype of its elements. A kernel knows it at compile time. */
  readonly dtype: DType<T>;
  /** The size of each axis. A kernel knows their number at compile time, and the sizes at run time. */
  readonly shape: readonly number[];
  /** The number of elements: the product of `shape`. */
  readonly size: number;
  /** For each axis, how many elements lie between neighbours along it. */
  readonly strides: readonly number[];
  /**
   * Exists only for the type checker. A method's parameter is bivariant, so a tensor of unknown rank fits any rank,
   * while two known ranks must agree.
   */
  __rank?(rank: Rank): void;
  /** Drops `axis` by fixing it at `index`. An index out of range (a negative one too) gives an empty view. */
  select<Self, Axis extends number>(
    this: Self,
    axis: AxisOf<Axis, RankOf<Self>>,
    index: number,
  ): Tensor<T, LowerRank<Rank>>;
  /** Keeps `start` up to `end` of `axis`. Both are clamped to between 0 and the size. */
  slice<Self, Axis extends number>(
    this: Self,
    axis: AxisOf<Axis, RankOf<Self>>,
    start: number,
    end?: number,
  ): Tensor<T, Rank>;
  /** Axis `i` of the view is axis `order[i]` of this tensor. */
  permute<Self, const Order extends readonly number[]>(
    this: Self,
    order: OnePerAxis<Order, RankOf<Self>>,
  ): Tensor<T, Rank>;
  /**
   * Indexes the leading axes as NumPy does, where a negative position counts from the end. A number drops its axis, and
   * a range keeps it: `x.at(-1, { start: 1 })` is NumPy's `x[-1, 1:]`. A number out of range is an error on the host,
   * and gives an empty view in a kernel.
   */
  at<Self, const Indices extends readonly (number | IndexRange)[]>(
    this: Self,
    ...indices: Indices
  ): Tensor<T, RankWithout<RankOf<Self>, Indices>>;
  /** Drops an axis of size 1. Another size is an error, or in a kernel an empty view if it is not a constant. */
  squeeze<Self, Axis extends number>(this: Self, axis: AxisOf<Axis, RankOf<Self>>): Tensor<T, LowerRank<Rank>>;
  /** Drops each of these axes of size 1. */
  squeeze<Self, const Axes extends readonly number[]>(
    this: Self,
    axes: Axes,
  ): Tensor<T, RankWithout<RankOf<Self>, Axes>>;
}

/** The key under which a host tensor's prototype holds `true`, so that the frontend can refuse a captured one. */
export const HOST_TENSOR = Symbol.for("tilec.tensor");
