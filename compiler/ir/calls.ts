/** Calls of functions that tilec did not compile. */
import type { DTypeName } from "../../core/dtypes.js";
import type { Slot } from "../signature.js";
import type { Node, Value } from "./values.js";

/** Where the code of a function is. */
export type Library =
  /** Paths of LLVM bitcode. Each target links the one that was built for it. */
  | { readonly kind: "files"; readonly files: readonly string[] }
  /** NVSHMEM's device library, wherever it is installed. */
  | { readonly kind: "nvshmem" };

/** A `value` or a `pointer` takes the next of the call's `args`, a pointer as a `u64`. A text is a constant C string. */
export type CallParameter = "value" | "pointer" | { readonly text: string };

export interface Callee {
  readonly name: string;
  /** Absent if whatever loads the kernel supplies the function. */
  readonly library?: Library;
  readonly parameters: readonly CallParameter[];
  /** What it returns, which a call may drop. The kernel sees a pointer as a `u64`. */
  readonly result?: DTypeName | "pointer";
  /** It ends the kernel, and so never returns. */
  readonly isFatal?: boolean;
}

/** Calls a function on each element. `mask`, `args` and the result, if there is one, have one shape. */
export interface CallOp extends Node<"call"> {
  readonly callee: Callee;
  readonly args: readonly Value[];
  /** Where it is false there is no call, and the result is 0. */
  readonly mask: Value;
  /** As for inline PTX. With `memory`, the call may also acquire, release and wait for other blocks. */
  readonly effect: "pure" | "ordered" | "memory";
  /**
   * All the threads of the block or of one warp make the call together, with the same scalars, and it has no result.
   * In a tile kernel that warp is the group's first. Where each thread runs the code for itself, it is the caller's.
   */
  readonly together?: "block" | "warp";
  /** The tensors that it may write: those whose addresses the kernel has taken. Set by `resolveInlinePtx`. */
  readonly slots?: readonly Slot[];
}
