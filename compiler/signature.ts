/** Everything about a launch that the generated code may depend on. All of it is plain JSON. */
import type { DTypeName } from "../core/dtypes.js";

/** Facts of divisibility are about this many bytes: the widest access that one GPU thread makes. */
export const ALIGNMENT = 16;

/** What a `spec` says of the size of one axis: the size itself, a number that divides it, or nothing. */
export type AxisSize = number | { readonly multipleOf: number } | null;

/** What compiled code may assume about a tensor argument. */
export interface TensorType {
  /** Tells it from the other types of argument. */
  readonly kind: "tensor";
  /** The dtype of its elements. */
  readonly dtype: DTypeName;
  /** For each axis: the stride is 1, or a multiple of `ALIGNMENT` bytes, or neither. Strides are never negative. */
  readonly strides: readonly ("unit" | "aligned" | "any")[];
  /** The address of the first element is a multiple of `ALIGNMENT`. */
  readonly alignedAddress: boolean;
  /** The size of each axis with a unit stride is a multiple of `ALIGNMENT` bytes. */
  readonly alignedSize: boolean;
  /** For a packed dtype: each stride that is not 1, and the size of each axis with a unit stride, is whole bytes. */
  readonly wholeBytes?: boolean;
  /**
   * For a packed dtype: the address and each stride that is not 1 are multiples of 32 bytes, and the size of each axis
   * with a unit stride is a multiple of 128. TMA can then pad the elements for the tensor cores.
   */
  readonly paddable?: boolean;
  /** For a packed dtype: how many elements lie between the address and the first one. By default none. */
  readonly skipped?: number;
  /** For each axis, what a `spec` has fixed. A launch by itself fixes none. */
  readonly sizes?: readonly AxisSize[];
}

/** What compiled code may assume about one argument. */
export type ArgumentType = SlotType | GroupType;

/** An argument that holds others. */
export type GroupType =
  /** An array of tensors that share a dtype and a rank. */
  | { readonly kind: "list"; readonly items: readonly TensorType[] }
  /** Any other array. */
  | { readonly kind: "tuple"; readonly items: readonly ArgumentType[] }
  | { readonly kind: "object"; readonly members: readonly (readonly [name: string, type: ArgumentType])[] };

/** An argument that holds no other: a tensor, a kind of scalar, or `undefined`. */
export type SlotType =
  | TensorType
  /** A pinned scalar such as `f32(2)`, a bigint or a boolean. */
  | { readonly kind: "scalar"; readonly dtype: DTypeName; readonly bigint?: boolean }
  /** A plain whole number. */
  | { readonly kind: "index" }
  /** Any other plain number. */
  | { readonly kind: "weakFloat" }
  | { readonly kind: "absent" };

/** The dtype of sizes, strides, block indices and plain whole numbers in a kernel. */
export type IndexType = "i32" | "i64";

/**
 * With `i32` indices, every size, and the offset in elements of every element of every tensor, is below this.
 * The margin lets the far edge of a tile that starts inside a tensor be computed without wrapping.
 */
export const MAX_I32_EXTENT = 2 ** 31 - 2 ** 24;

/** An argument's position once each group is replaced by what it holds. Every other argument, even absent, takes one. */
export type Slot = number;

/** The facts about a launch's arguments that a kernel is compiled for. A launch with other facts compiles again. */
export interface Signature {
  /** The type of each argument, in order. */
  readonly args: readonly ArgumentType[];
  /** The names of the parameters, for messages. The compiler adds them where there are groups or fixed sizes. */
  readonly names?: readonly string[];
  /** It is `i64` only where a tensor or a number needs that. */
  readonly indexType: IndexType;
  /**
   * Indices are `i64` only for a plain number below 2^32, such as the seed 0xdeadbeef. Bitwise operators then treat
   * them as 32 bits, so that a hash does not change its meaning with its seed.
   */
  readonly wordIndices?: boolean;
  /**
   * Indices are `i64` only for the offsets in a large tensor. Every size and stride is below `MAX_I32_EXTENT`, so TMA's
   * 32-bit coordinates still reach every element.
   */
  readonly shortAxes?: boolean;
  /**
   * Pairs of tensors whose memory overlaps. A tensor that is paired with itself has elements that may share an address.
   * A pair of which neither is written may be left out.
   */
  readonly overlaps: readonly (readonly [Slot, Slot])[];
}

/** How a kernel is compiled. `kernel` sets these, and a launch may override them. */
export interface KernelOptions {
  /** The name of the entry point, which messages use too. By default the function's name. */
  readonly name?: string;
  /** Warps (wavefronts, SIMD groups) in a block, rounded down to a power of two. */
  readonly warps?: number;
  /** How many trips of a loop have their loads in flight or in use at once. 1 turns pipelining off. */
  readonly stages?: number;
  /**
   * Whether further warps make a loop's loads and start its products, on sm_90a and sm_100a. By default they do where
   * that is likely to pay. It never changes a result.
   */
  readonly specialize?: boolean;
  /** Makes it a thread kernel, whose body runs once per thread of a block of this shape. */
  readonly threads?: readonly number[];
  /** Groups the blocks into clusters of this shape, on sm_90 and later. */
  readonly cluster?: readonly number[];
  /** The least number of blocks that should fit on one multiprocessor. */
  readonly occupancy?: number;
  /** Allows approximate division, and flushing subnormals to zero. Infinities and NaN still hold. */
  readonly fastMath?: boolean;
}
