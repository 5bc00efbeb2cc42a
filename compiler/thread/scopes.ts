/** What the builder keeps of each open body, and of where each register is defined. */
import type { Instruction, Register } from "./ir.js";

/** A register with what the builder knows about it. */
export interface Known extends Register {
  /** How many scopes enclose its definition. */
  depth: number;
  definition: Instruction | undefined;
  /** For an integer, how many of its low bits are known to be zero. */
  trailingZeros: number;
}

export interface Scope {
  /**
   * A pure instruction is hoisted out of a `loop` that it does not depend on. It is hoisted out of a `guard` only when
   * that also takes it out of a loop, and it is never hoisted out of a `branch`.
   */
  readonly kind: "loop" | "guard" | "branch";
  readonly instructions: Instruction[];
  /** The keys of the pure instructions in this scope, which cannot be shared once it ends. */
  readonly keys: string[];
}
