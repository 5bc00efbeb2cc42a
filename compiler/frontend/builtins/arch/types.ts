/** How TypeScript sees the handles of `tilec/arch`. */
import type { DType, Element, Tile } from "../../../api/dtypes.js";

/** How `shared` lays out a buffer. */
export interface SharedOptions {
  /** In bytes, up to 1024. A buffer is always aligned as TMA and its swizzle need. */
  readonly align?: number;
  /** Swizzles the last two axes as TMA and the tensor cores do. `true` takes the widest that the rows allow. */
  readonly swizzle?: boolean | 32 | 64 | 128;
}

/** A buffer in the block's shared memory, or a view of one. */
export interface SharedBuffer<T extends Element = Tile> {
  /** The dtype of its elements. */
  readonly dtype: DType<T>;
  /** The extent of each axis, known at compile time. */
  readonly shape: readonly number[];
  /** Its size, which is what an mbarrier must expect when TMA fills it. */
  readonly bytes: number;
  /** Fixes the first axis. A run-time index must be in range: only `ref` checks it. */
  at(index: number): SharedBuffer<T>;
  /** The same matrix, with its rows as columns. */
  transpose(): SharedBuffer<T>;
  /** One element; 0 outside the buffer. */
  get(index: readonly number[]): T;
  /** Outside the buffer it does nothing. */
  set(index: readonly number[], value: Element | bigint): void;
  /** Gives the old value. It orders no other access. */
  atomicAdd(index: readonly number[], value: Element): T;
  /** The whole buffer as a tile. Its extents must be powers of two. */
  load(): T;
  /** Overwrites the whole buffer with a tile. */
  store(tile: Element | bigint): void;
}

/**
 * A barrier whose phase ends when all its arrivals, and all the bytes that it was told to expect, have come. In a thread
 * kernel each thread that calls a method counts; in a tile kernel the whole block, or role, counts once.
 */
export interface Mbarrier {
  /** With `block`, arrives at the same mbarrier of that block of the cluster. */
  arrive(options?: { readonly block?: number }): void;
  /** Arrives, and has the phase also wait for this many bytes from TMA. */
  expectBytes(bytes: number): void;
  /** Waits for the end of the phase with this parity. Phases count from 0, and phase -1 has ended. */
  wait(phase: number): void;
  /** Whether `wait` would return at once. */
  tryWait(phase: number): boolean;
}

/** The matrix that the tensor cores add products to, in registers or in tensor memory. */
export interface Accumulator<T extends Element = Tile> {
  /** The dtype of the sums. */
  readonly dtype: DType<T>;
  /** The extent of each axis, known at compile time. */
  readonly shape: readonly number[];
  /** Every multiplication into it must have been waited for. */
  load(): T;
  /** Overwrites the sums with a tile. */
  store(tile: Element): void;
}
