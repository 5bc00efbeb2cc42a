/** Calls of functions that tilec did not compile. */
import type { DTypeName } from "../../core/dtypes.js";
import type { Slot } from "../signature.js";
import type { MemoryOrder, Node, Value } from "./values.js";

/** Where the code of a function is. */
export type Library =
  /** Paths of LLVM bitcode. Each target links the one that was built for it. */
  | { readonly kind: "files"; readonly files: readonly string[] }
  /** NVSHMEM's device library, wherever it is installed. */
  | { readonly kind: "nvshmem" };

/**
 * A `value` or a `pointer` takes the next of the call's `args`, a pointer as a `u64`. A text is a constant C string. A `fact`
 * takes an `i64` that the function does not get: on a simulated GPU, it explains the failure that the call stands for.
 */
export type CallParameter = "value" | "pointer" | "fact" | { readonly text: string };

export interface Callee {
  readonly name: string;
  /** Absent if whatever loads the kernel supplies the function. */
  readonly library?: Library;
  readonly parameters: readonly CallParameter[];
  /** What it returns, which a call may drop. The kernel sees a pointer as a `u64`. */
  readonly result?: DTypeName | "pointer";
  /** It ends the kernel, and so never returns. */
  readonly isFatal?: boolean;
  /** It counts on its caller for a fence across the system: an acquiring one after it, and maybe a releasing one before. */
  readonly needsFence?: "acquire" | "acq_rel";
}

/** What the compiler knows of a library's function that touches memory. Of any other it must assume the worst. */
export interface KnownEffects {
  readonly order: MemoryOrder;
  /** The tensors that it reads and writes, in this rank's copy or in another's. */
  readonly reads: readonly Slot[];
  readonly writes: readonly Slot[];
  /** Set where the calls stand for an access to a tile: which, and why it takes them, for the remark. */
  readonly access?: { readonly kind: "load" | "store" | "atomic"; readonly dtype: DTypeName; readonly reason: string };
}

/** Calls a function on each element. `mask`, `args` and the result, if there is one, have one shape. */
export interface CallOp extends Node<"call"> {
  readonly callee: Callee;
  readonly args: readonly Value[];
  /** Where it is false there is no call, and the result is 0. */
  readonly mask: Value;
  /** As for inline PTX. With `memory`, the call may also acquire, release and wait for other blocks. */
  readonly effect: "pure" | "ordered" | "memory";
  readonly known?: KnownEffects;
  /**
   * All the threads of the block or of one warp make the call together, with the same scalars, and it has no result.
   * In a tile kernel that warp is the group's first. Where each thread runs the code for itself, it is the caller's.
   */
  readonly together?: "block" | "warp";
  /** The tensors that it may write: unless more is known, all whose addresses the kernel takes. Set by `resolveInlinePtx`. */
  readonly slots?: readonly Slot[];
}

export const orderOf = ({ effect, known }: CallOp): MemoryOrder =>
  effect === "memory" ? (known?.order ?? "acq_rel") : "relaxed";

export const callAcquires = (op: CallOp): boolean => orderOf(op) === "acquire" || orderOf(op) === "acq_rel";
export const callReleases = (op: CallOp): boolean => orderOf(op) === "release" || orderOf(op) === "acq_rel";
