/** What the tracer records beside the IR, for the warnings of `wraps.ts` and `values/masks.ts`. */
import type { Span } from "../diagnostics/index.js";
import type { Value } from "../ir/tile.js";

/** What the source says about its integers, and the IR does not. */
export class WrapNotes {
  /** Values of which only the low bits are used. That use may have left no operation, as with `x | 0`. */
  readonly truncated = new Set<Value>();
  /** Values whose dtype the user chose, as with a cast. */
  readonly stated = new Set<Value>();
  /** The parameters that got a plain whole number. */
  readonly wholeArguments = new Set<Value>();
  /** Unsigned results that JavaScript would let be negative. */
  readonly differences = new Set<Value>();
  /** The results of arithmetic on bigints. */
  readonly bigints = new Set<Value>();
}

/** What the source says about its masks, and the IR does not. */
export class MaskNotes {
  /** The results of `~mask`, and where each was written. */
  readonly complements = new Map<Value, Span>();
  /** The results of bitwise operators that are sure to be 0 or 1, even if an operand was a `~mask`. */
  readonly proper = new Set<Value>();
}
