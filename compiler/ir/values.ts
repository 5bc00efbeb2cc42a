/** What the operations of the IR work on: values, and places in tensors. */
import type { DTypeName } from "../../core/dtypes.js";
import type { Span } from "../diagnostics/span.js";
import type { Slot } from "../signature.js";

/** The extent of each axis. */
export type Shape = readonly number[];

export interface TileType {
  readonly dtype: DTypeName;
  /** Empty for a scalar. */
  readonly shape: Shape;
}

/** Values are compared by identity. A block sees the values of the blocks around it. */
export interface Value extends TileType {
  /** The user's variable that held it first, for readable output. */
  name?: string;
}

/** What every operation has. */
export interface Node<Kind extends string> {
  readonly kind: Kind;
  readonly results: readonly Value[];
  readonly span: Span;
}

/** A tensor argument, or an item of a list chosen at run time. */
export interface TensorRef {
  /** The arguments that it may be. */
  readonly slots: readonly Slot[];
  readonly dtype: DTypeName;
  /** A `u64` that only `select` may compute with: on `ref` it is no real address. */
  readonly address: Value;
  /** For a packed dtype: how many elements lie between the address and the first one. It has the index type. */
  readonly skipped?: Value;
  /** The `i32` rank whose copy of a symmetric tensor is meant; see `ranks.ts`. */
  readonly peer?: Value;
  /** Set where an access to a packed tensor has become a slow one to its bytes: why, for the remark. */
  readonly reason?: string;
  /** Set where TMA makes a load of packed elements as it is; see `gpu/passes/scaled/padded-loads.ts`. */
  readonly isPadded?: boolean;
}

/**
 * One axis of an access. Accesses have one for each axis of the tensor, in the tensor's own order: `permute` and
 * `select` views become a `permute` or `reshape` of the tile. All values have the index type.
 *
 * A coordinate `c` is inside if `0 <= c < size`, and then lies `(start + c) * stride` elements from the address.
 */
export interface AccessAxis {
  /** Gathers and atomics: a tile of coordinates. Loads and stores: a scalar, see `TiledAxis`. */
  readonly index: Value;
  /** Never negative. */
  readonly size: Value;
  readonly stride: Value;
  /** Present for a sliced view, which lies wholly in the tensor. Where absent, `size` is the tensor's own. */
  readonly start?: Value;
}

/** Element `j` of the tile has the coordinate `index * step + j`, computed without wrapping. */
export interface TiledAxis extends AccessAxis {
  /** The tile's extent for `load` and `store`; 1 for `loadAt`, `storeAt` and a selected axis. */
  readonly step: number;
  /**
   * Set by the padding pass where the tile is larger than the user's: elements from here on count as outside.
   */
  readonly extent?: number;
}

/** Advice on how an access should use the caches. It never changes the result. */
export interface CacheHints {
  /** Which caches keep the data: all of them; only the second; all, but it is used once; or none. */
  readonly cache?: "all" | "l2" | "streaming" | "none";
  /** When its lines leave a cache that is full. */
  readonly evict?: "first" | "last";
}

/** A box of a tensor's elements, which is read or written as one tile. */
export interface TiledAccess {
  readonly tensor: TensorRef;
  readonly axes: readonly TiledAxis[];
  /** Where this is false, every element counts as outside. A pipeline sets it, for trips past the end of its loop. */
  readonly enabled?: Value;
}

/**
 * How an atomic orders the block's other accesses. None that follows an `acquire` starts before it, and all that
 * precede a `release` are visible before it. `acq_rel` does both, and `relaxed` neither.
 */
export type MemoryOrder = "relaxed" | "acquire" | "release" | "acq_rel";
/**
 * Among whom an atomic is atomic and orders accesses: one block, one cluster, one device, or the host and all devices.
 * A target with no clusters uses the device's scope for a cluster's.
 */
export type MemoryScope = "block" | "cluster" | "device" | "system";

export const elementCount = (shape: Shape): number => shape.reduce((count, extent) => count * extent, 1);
export const sameShape = (a: Shape, b: Shape): boolean => a.length === b.length && a.every((n, i) => n === b[i]);
export const sameType = (a: TileType, b: TileType): boolean => a.dtype === b.dtype && sameShape(a.shape, b.shape);
export const newValue = ({ dtype, shape }: TileType, name?: string): Value => ({ dtype, shape, name });
export const rowMajorStrides = (shape: Shape): number[] => shape.map((_, axis) => elementCount(shape.slice(axis + 1)));
