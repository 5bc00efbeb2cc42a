/** What remote atomics and waits mean for one word. Words are unsigned. */
import type { Comparison, RemoteAtomic } from "../../core/ranks/model.js";

/** What the atomic writes over `old`, if anything. The operands of `cas` are the expected word and the new one. */
export function wordAfter(
  atomic: RemoteAtomic,
  bytes: number,
  old: bigint,
  operands: readonly bigint[],
): bigint | undefined {
  const [first, second] = operands.map((operand) => BigInt.asUintN(8 * bytes, operand));
  switch (atomic) {
    case "add":
      return BigInt.asUintN(8 * bytes, old + first);
    case "and":
      return old & first;
    case "or":
      return old | first;
    case "xor":
      return old ^ first;
    case "exchange":
    case "store":
      return first;
    case "cas":
      return old === first ? second : undefined;
    case "load":
      return undefined;
  }
}

export function holds(word: bigint, comparison: Comparison, value: bigint): boolean {
  const wanted = BigInt.asUintN(64, value);
  switch (comparison) {
    case ">=":
      return word >= wanted;
    case "==":
      return word === wanted;
    case "!=":
      return word !== wanted;
    case ">":
      return word > wanted;
    case "<":
      return word < wanted;
    case "<=":
      return word <= wanted;
  }
}
