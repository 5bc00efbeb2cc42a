/**
 * What the calls that an operation of `tilec/dist` becomes do to memory, whichever library they are of. Knowing it keeps a
 * kernel's other loads in their pipelines, where a call of an unknown function would hold them all back.
 */
import type { KnownEffects } from "../../ir/calls.js";
import type { RankOp } from "../../ir/ranks.js";
import type { MemoryOp, Op } from "../../ir/tile.js";
import { isOpaqueAccess, mapBlocks, slotsWrittenBy } from "../../ir/walk.js";
import type { Rewriter } from "../rewriter.js";

function effectsOfRankOp(op: RankOp): KnownEffects {
  if (op.name === "waitSignal") return { order: "acquire", reads: op.flag.tensor.slots, writes: [] };
  if (op.name === "signal") return { order: "release", reads: [], writes: op.flag.tensor.slots };
  // A `quiet` acquires, since it completes the puts that a rank has made to itself.
  const order = op.name === "fence" || op.name === "putTensor" ? "release" : "acq_rel";
  if (!("to" in op)) return { order, reads: [], writes: [] };
  return { order, reads: op.from.tensor.slots, writes: op.to.tensor.slots };
}

const REASONS = {
  store: "only to a peer beyond this machine: a call for each element, where putTensor sends one message",
  load: "only from a peer beyond this machine: a call for each element, where getTensor takes one message",
  atomic: "on a peer, each element takes a call",
};

function effectsOfAccess(op: MemoryOp): KnownEffects {
  const kind = op.kind === "load" || op.kind === "store" ? op.kind : "atomic";
  const access = { kind, dtype: op.tensor.dtype, reason: REASONS[kind] } as const;
  return { order: "relaxed", reads: op.tensor.slots, writes: slotsWrittenBy(op), access };
}

/** Gives what `lower` gives, and notes the effects of `op` on each call that it emits. */
export function withEffectsOf<Result>(b: Rewriter, op: RankOp | MemoryOp, lower: () => Result): Result {
  const known = op.kind === "dist" ? effectsOfRankOp(op) : effectsOfAccess(op);
  function annotated(each: Op): Op {
    if (each.kind === "call") return isOpaqueAccess(each) ? { ...each, known } : each;
    return mapBlocks(each, (block) => ({ ...block, ops: block.ops.map(annotated) }));
  }
  const first = b.ops.length;
  const result = lower();
  b.ops.push(...b.ops.splice(first).map(annotated));
  return result;
}
