/**
 * What a simulated device sees of the other ranks. Each rank runs on a thread of its own until it can do no more, and
 * then all take turns: what they have noted and asked for is checked and carried out, in a seeded order.
 */
import type { SourceLocation } from "../errors.js";
import type { Collective, Comparison, RemoteAtomic, Scope } from "./model.js";

/** Finds a line of the user's source. It is called once, and the same function must stand for the line each time. */
export type Site = () => SourceLocation | undefined;

/** The `block` of what the host does. */
export const HOST = -1;

/** Who does something, and where. */
export interface Caller {
  /** The block's number in the grid of the running kernel, x fastest; or `HOST`. */
  readonly block: number;
  readonly site: Site;
}

/** One allocation of the symmetric heap. It has the same address on every rank. */
export interface SymmetricRegion {
  readonly address: number;
  readonly byteLength: number;
}

/** What a rank has done by itself, which only the checker needs to know. Ranks here count within the world. */
export type Note =
  /** A plain access to a rank's heap. A write to another rank is a put, which is in flight until a `quiet`. */
  | {
      readonly kind: "read" | "write";
      readonly rank: number;
      readonly address: number;
      readonly bytes: number;
      /** A put or a get, even one to the caller's own rank. */
      readonly isTransfer?: boolean;
      /** A read through the read-only cache, which may give what the bytes held when the kernel started. */
      readonly isCached?: boolean;
    }
  /** An atomic of the device itself, on any memory. `isSymmetric` if `address` is in the heap of `rank`. */
  | {
      readonly kind: "ownAtomic";
      readonly rank: number;
      readonly address: number;
      readonly bytes: number;
      readonly isSymmetric: boolean;
      readonly writes: boolean;
      readonly acquires: boolean;
      readonly releases: boolean;
    }
  /** Later atomics release what the block has done so far; its puts, only to the rank that the atomic goes to. */
  | { readonly kind: "fence" }
  /** A fence of the device itself. It is as `fence`, but orders no puts. */
  | { readonly kind: "release" }
  /** As `fence`, and the puts that the block knows of are complete. */
  | { readonly kind: "quiet" }
  /** The block acquires what was released through the atomics whose results it has seen. */
  | { readonly kind: "acquire" };

/** What needs the other ranks. */
export type Request =
  /** A `sync` that `isRelaxed` releases and acquires as relaxed atomics do, by the fences before and after it. */
  | { readonly kind: "collective"; readonly call: Collective; readonly scope?: Scope; readonly isRelaxed?: boolean }
  /** It is relaxed. A signal is an `add` or a `store` of 8 bytes. The operands are bits, and so is the ticket's value. */
  | {
      readonly kind: "atomic";
      readonly atomic: RemoteAtomic;
      readonly rank: number;
      readonly address: number;
      readonly bytes: 4 | 8;
      readonly operands: readonly bigint[];
      /** By default true for `load`, `cas` and `exchange`. */
      readonly isValueUsed?: boolean;
    }
  /** Ends once the caller's own `u64` compares so with `value`, and acquires. The ticket's value is what it saw. */
  | {
      readonly kind: "wait";
      readonly address: number;
      readonly comparison: Comparison;
      readonly value: bigint;
      /** By default true. */
      readonly isValueUsed?: boolean;
      /** It leaves the acquire to a later note. */
      readonly isRelaxed?: boolean;
    };

/** It changes only within `takeTurns`. */
export interface Ticket {
  readonly isDone: boolean;
  readonly value: bigint;
}

export interface SimulatedRank {
  readonly rank: number;
  readonly size: number;
  /** The live allocations, by ascending address. */
  readonly regions: readonly SymmetricRegion[];
  /** A rank's copy of an allocation, which all ranks can read and write at any time. */
  bytesOf(region: SymmetricRegion, rank: number): Uint8Array;
  /** Whether this rank's GPU can address that one's memory, as within one machine. */
  isNear(rank: number): boolean;
  /** The ranks of a team in its order, or undefined if this rank is in no such team. */
  membersOf(team: number): readonly number[] | undefined;
  /** The blocks of a kernel start after all that the rank has done, and the rank goes on after all that they have. */
  beginKernel(name: string, grid: readonly number[]): void;
  endKernel(): void;
  note(caller: Caller, note: Note): void;
  /** The caller need not wait for the ticket of an atomic whose value it does not want. */
  post(caller: Caller, request: Request): Ticket;
  /**
   * Blocks the thread until the other ranks have had a turn, and throws what the checker has found. `polling` are those
   * that wait in loops of their own, and not for a ticket. `isStuck` says that nothing changes here unless another rank
   * acts: if that holds of all ranks, it is a deadlock. Tells whether a wait or a collective has ended, or this rank's
   * heap or a word that it has read atomically may have changed.
   */
  takeTurns(polling: readonly Caller[], isStuck: boolean): boolean;
}
