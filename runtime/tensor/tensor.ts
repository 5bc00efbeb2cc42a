/// <reference lib="esnext.disposable" preserve="true" />
/** The public face of a tensor. */
import type { DType, Element, NameOf, Tile } from "../../compiler/api/dtypes.js";
import type { Tensor as KernelTensor, LowerRank } from "../../compiler/api/tensor.js";
import type { AxisOf, OnePerAxis, RankOf } from "../../compiler/api/type-checks.js";
import type { Device, Stream } from "../devices/device.js";
import type { HostArrays, TypedArray } from "./elements.js";

/** Data on the host: a scalar, a typed array, or arrays of those nested to any depth. */
export type NestedData = number | bigint | boolean | TypedArray | readonly NestedData[];

/** The typed array that `toArray` gives for a tensor of `T`. */
export type HostArray<T extends Element> = HostArrays[NameOf<T>];

/**
 * A strided view of a device's memory. A kernel can use its `dtype`, `shape`, `strides`, `select`, `slice` and
 * `permute`; the rest is for the host.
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

  /** The device whose memory holds the elements. */
  readonly device: Device;
  /** The device address of the first element, or of the last packed element before it that starts a byte. */
  readonly address: bigint;
  /** Whether the elements lie in row-major order with no gaps. */
  readonly isContiguous: boolean;
  /** Whether it came from `fromDLPack` with the read-only flag. Nothing may then write to it, or to its views. */
  readonly isReadOnly: boolean;

  /** A view of a contiguous tensor with another shape. One size may be -1, which stands for what is left. */
  reshape<const Shape extends readonly number[]>(shape: Shape): Tensor<T, Shape["length"]>;
  /** A view that repeats axes of size 1, and adds axes in front, through strides of 0. */
  broadcastTo<const Shape extends readonly number[]>(shape: Shape): Tensor<T, Shape["length"]>;
  /**
   * A view of the same bits as another dtype of the same size. If either is smaller than a byte the sizes may differ,
   * and the last axis with a stride of 1 grows or shrinks: `u8` [4, 8] is `f4e2m1` [4, 16].
   */
  bitcast<U extends Element>(dtype: DType<U>): Tensor<U, Rank>;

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
