/** What a tile is computed from. */
import { elementCount, type Block, type Op, type Value } from "../../ir/tile.js";
import { operandsOf, walk } from "../../ir/walk.js";
import { accessedTile } from "../block/accesses.js";
import type { Analysis } from "../block/analysis.js";

/** A chain of operations on indices and constants that is longer than this is computed once, like any other tile. */
const MAX_RECOMPUTED_DEPTH = 48;

const RECOMPUTABLE: readonly Op["kind"][] = ["constant", "iota", "map", "broadcast", "reshape", "permute", "assume"];

/** The tiles that depend on no tile from memory, and so can be computed in any layout, by any group. */
export function recomputedTiles(body: Block): Set<Value> {
  const depths = new Map<Value, number>();
  const depthOf = (value: Value): number => (elementCount(value.shape) === 1 ? 0 : (depths.get(value) ?? Infinity));
  walk(body, (op) => {
    if (!RECOMPUTABLE.includes(op.kind) || elementCount(op.results[0].shape) === 1) return;
    const depth = 1 + Math.max(0, ...operandsOf(op).map(depthOf));
    if (depth <= MAX_RECOMPUTED_DEPTH) depths.set(op.results[0], depth);
  });
  return new Set(depths.keys());
}

/**
 * The indices and the masks that are made from smaller tiles, by broadcasts, and serve only accesses. Each access can
 * compute them anew in its own layout, and so still sees which of its addresses are consecutive.
 */
export function broadcastIndices(body: Block, analysis: Analysis, recomputed: ReadonlySet<Value>): Set<Value> {
  const depths = new Map<Value, number>();
  walk(body, (op) => {
    const [result] = op.results;
    if ((op.kind !== "broadcast" && op.kind !== "map") || recomputed.has(result)) return;
    const depthOf = (value: Value): number => (recomputed.has(value) ? 0 : (depths.get(value) ?? Infinity));
    const depth = op.kind === "map" ? 1 + Math.max(...op.args.map(depthOf)) : 0;
    if (depth <= MAX_RECOMPUTED_DEPTH && elementCount(result.shape) > 1) depths.set(result, depth);
  });
  const indices = new Set<Value>();
  for (const value of [...depths.keys()].reverse()) {
    const isAddressing = (user: Op): boolean =>
      user.kind === "gather" || user.kind === "scatter" || user.kind === "atomic"
        ? accessedTile(user) !== value
        : user.kind === "map" && indices.has(user.results[0]);
    if (analysis.usersOf(value).every(isAddressing)) indices.add(value);
  }
  return indices;
}

/** Whether the tile is made element by element from a source; with "only", from nothing else but recomputed tiles. */
export function isMadeFrom(
  { analysis, recomputed }: { readonly analysis: Analysis; readonly recomputed: ReadonlySet<Value> },
  tile: Value,
  isSource: (op: Op) => boolean,
  how: "partly" | "only",
): boolean {
  const seen = new Set<Value>();
  function follows(value: Value): boolean {
    const op = analysis.definitionOf(value);
    if (!op || seen.has(value)) return how === "only" && op !== undefined;
    seen.add(value);
    if (op.kind !== "map" && op.kind !== "reshape" && op.kind !== "permute") return isSource(op);
    const inputs = operandsOf(op).filter((operand) => !recomputed.has(operand));
    return inputs.length > 0 && (how === "only" ? inputs.every(follows) : inputs.some(follows));
  }
  return follows(tile);
}
