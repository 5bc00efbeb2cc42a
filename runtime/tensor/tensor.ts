/// <reference lib="esnext.disposable" preserve="true" />
/** The public face of a tensor. */
import type { DType, Element, Tile } from "../../compiler/api/dtypes.js";
import type {
  HigherRank,
  IndexRange,
  Tensor as KernelTensor,
  LowerRank,
  RankWithout,
} from "../../compiler/api/tensor.js";
import type { AxisOf, OnePerAxis, RankOf } from "../../compiler/api/type-checks.js";
import type { Device, Stream } from "../devices/device.js";
import type { TypedArray } from "./elements.js";
import type { HostArray, HostScalar, NestedList } from "./host-types.js";

/** Data on the host: a scalar, a typed array, or arrays of those nested to any depth. */
export type NestedData = number | bigint | boolean | TypedArray | readonly NestedData[];

/**
 * A strided view of a device's memory. A kernel can use its `dtype`, `shape`, `size`, `strides`, `at`, `select`,
 * `slice`, `squeeze` and `permute`; the rest is for the host.
 */
export interface Tensor<T extends Element = Tile, Rank extends number = number> extends KernelTensor<T, Rank> {
  select<Self, Axis extends number>(
    this: Self,
    axis: AxisOf<Axis, RankOf<Self>>,
    index: number,
  ): Tensor<T, LowerRank<Rank>>;
  slice<Self, Axis extends number>(
    this: Self,
    axis: AxisOf<Axis, RankOf<Self>>,
    start: number,
    end?: number,
  ): Tensor<T, Rank>;
  permute<Self, const Order extends readonly number[]>(
    this: Self,
    order: OnePerAxis<Order, RankOf<Self>>,
  ): Tensor<T, Rank>;
  at<Self, const Indices extends readonly (number | IndexRange)[]>(
    this: Self,
    ...indices: Indices
  ): Tensor<T, RankWithout<RankOf<Self>, Indices>>;
  /** Drops every axis of size 1. This form is for the host, since the rank of its result depends on the sizes. */
  squeeze(): Tensor<T>;
  /** Drops an axis of size 1. Another size is an error, or in a kernel an empty view if it is not a constant. */
  squeeze<Self, Axis extends number>(this: Self, axis: AxisOf<Axis, RankOf<Self>>): Tensor<T, LowerRank<Rank>>;
  /** Drops each of these axes of size 1. */
  squeeze<Self, const Axes extends readonly number[]>(
    this: Self,
    axes: Axes,
  ): Tensor<T, RankWithout<RankOf<Self>, Axes>>;

  /** The device whose memory holds the elements. */
  readonly device: Device;
  /** The device address of the first element, or of the last packed element before it that starts a byte. */
  readonly address: bigint;
  /** Whether the elements lie in row-major order with no gaps. */
  readonly isContiguous: boolean;
  /** Whether it came from `fromDLPack` with the read-only flag. Nothing may then write to it, or to its views. */
  readonly isReadOnly: boolean;

  /** A view with one more axis, of size 1. `axis` is its position in the result, so -1 makes it the last. */
  unsqueeze<Self, Axis extends number>(
    this: Self,
    axis: AxisOf<Axis, HigherRank<RankOf<Self>>>,
  ): Tensor<T, HigherRank<Rank>>;
  /** A view of a contiguous tensor with another shape. One size may be -1, which stands for what is left. */
  reshape<const Shape extends readonly number[]>(shape: Shape): Tensor<T, Shape["length"]>;
  /** A view that repeats axes of size 1, and adds axes in front, through strides of 0. */
  broadcastTo<const Shape extends readonly number[]>(shape: Shape): Tensor<T, Shape["length"]>;
  /**
   * A view of the same bits as another dtype of the same size. If either is smaller than a byte the sizes may differ,
   * and the last axis with a stride of 1 grows or shrinks: `u8` [4, 8] is `f4e2m1` [4, 16].
   */
  bitcast<U extends Element>(dtype: DType<U>): Tensor<U, Rank>;

  /**
   * Reads one element: the only one, the one at an index for each axis, or the one at a position in row-major order. A
   * negative index counts from the end. `bool` gives a boolean, and `i64` and `u64` a bigint.
   */
  item(...indices: number[]): HostScalar<T>;
  /** The elements, as `item` gives them, in arrays that are nested as deeply as the rank. */
  toList(): NestedList<HostScalar<T>, Rank>;
  /** A row-major copy of the elements, once all queued work is done. Floats narrower than `f32` are widened. */
  toArray(): HostArray<T>;
  /** As `toArray`, without blocking the event loop. */
  toArrayAsync(options?: { readonly stream?: Stream }): Promise<HostArray<T>>;
  /**
   * The elements of a contiguous tensor on `cpu` or `ref` with no copy, once all queued work is done. The array keeps the
   * memory alive, even past `dispose`. Floats narrower than `f32` have no typed array, so `bitcast` them first.
   */
  typedArray(): HostArray<T>;
  /** This tensor if it is on `device`, else a contiguous copy there. */
  to(device: string | Device): Tensor<T, Rank>;
  /** A contiguous copy on the same device. */
  clone(): Tensor<T, Rank>;
  /** Overwrites the elements with those of a tensor of the same dtype and shape, or with data in row-major order. */
  copyFrom(source: KernelTensor<T> | NestedData, options?: { readonly stream?: Stream }): void;

  /** Frees the memory of this tensor and of all its views, once the work that is queued on it is done. */
  dispose(): void;
  /** The same as `dispose`, for a `using` declaration. */
  [Symbol.dispose](): void;
}
