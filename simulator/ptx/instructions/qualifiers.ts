/** Modifiers that many memory instructions have. */
import type { Opcode } from "../translate/opcode.js";
import type { Operands } from "../translate/operands.js";

const CACHE_HINTS = /^(ca|cg|cs|lu|cv|wb|wt|nc|L1::\w+|L2::(evict_\w+|\d+B))$/;

/** Scopes are taken and not enforced: the simulator has one coherent memory. */
export function takeScope(opcode: Opcode): void {
  if (opcode.optional("cta", "cluster", "gpu", "sys") === "cluster") opcode.needs(90);
}

/** Takes the cache hints, and gives what skips the operand that holds a policy. */
export function takeCacheHints(opcode: Opcode): (operands: Operands) => void {
  opcode.ignore(CACHE_HINTS);
  if (!opcode.flag("L2::cache_hint")) return () => {};
  opcode.needs(80);
  return (operands) => void operands.source("b64");
}

export function takeVector(opcode: Opcode): number {
  return Number(opcode.optional("v2", "v4", "v8")?.slice(1) ?? 1);
}
