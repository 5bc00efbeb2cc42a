/**
 * Finds the tiles that are made directly in the buffer of the loop or branch that yields them. An accumulator is thus
 * updated in place, also under an `if` and in nested loops, although the IR has a new value for each step.
 */
import { sameType, type Block, type Op, type Value } from "../ir/tile.js";
import { initRoute, type Fusion } from "./fusion.js";
import { carriedBy, isTile, type Outline } from "./outline.js";

/** For each tile that has no buffer of its own, the result whose buffer it lives in. */
export function shareBuffers(outline: Outline, fusion: Fusion): ReadonlyMap<Value, Value> {
  const hosts = new Map<Value, Value>();
  /** What a branch's buffer holds when the branch starts. */
  const occupants = new Map<Value, Value>();

  /** Whether `op`, in `block`, can write `result` over `old`. */
  function mayOverwrite(block: Block, op: Op, result: Value, old: Value): boolean {
    const { start, end } = outline.placeOf(op);
    const blockEnd = outline.placeOf(block.ops[block.ops.length - 1]).end;
    const isLoop = op.kind === "for" || op.kind === "while";
    const harmless = isLoop ? initRoute(op.results.indexOf(result)) : "";
    return fusion.readsOf(old).every(({ root, route }) => {
      const at = outline.placeOf(root).start;
      if (at < start || at > blockEnd) return true;
      return op.kind === "if" ? at <= end : root === op && route === harmless && sameType(old, result);
    });
  }

  function place(block: Block, yielded: Value, host: Value, old: Value | undefined): void {
    const op = outline.definitions.get(yielded);
    if (!op || (old && !mayOverwrite(block, op, yielded, old))) return;
    hosts.set(yielded, host);
    if (old) occupants.set(yielded, old);
  }

  for (const op of outline.ops) {
    op.results.forEach((result, i) => {
      if (!isTile(result)) return;
      const host = hosts.get(result) ?? result;
      if (op.kind === "if") {
        for (const arm of [op.then, op.otherwise]) place(arm, arm.yields[i], host, occupants.get(result));
      } else if (op.kind === "for" || op.kind === "while") {
        const { params, yields } = carriedBy(op);
        hosts.set(params[i], host);
        place(op.body, yields[i], host, params[i]);
      }
    });
  }
  return hosts;
}
