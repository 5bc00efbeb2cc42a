/**
 * `ptxas` moves each address and each descriptor that a loop does not change in front of the loop, and keeps it in a
 * register. Beside the sums of many `wgmma` products, as in attention's backward pass, those registers spill. There the
 * thread's number comes from a shuffle, which nothing moves, so what depends on it is computed where it is used.
 */
import type { Op } from "../../ir/tile.js";
import { isGpuOp, walk } from "../../ir/walk.js";
import type { Register } from "../../thread/ir.js";
import type { BlockProgram } from "../block/ir.js";
import type { Emitter } from "./emitter.js";

const MANY_SUMS = 4;

const crowdedOps = new WeakMap<BlockProgram, Set<Op>>();

/** Those in a block whose products have that many different sums. */
function findCrowded({ body }: BlockProgram): Set<Op> {
  const found = new Set<Op>();
  walk(body, (op, { ops }) => {
    if (op !== ops[0]) return;
    const sums = new Set(ops.flatMap((each) => (isGpuOp(each, "wgmma") ? each.sum.buffer : [])));
    if (sums.size >= MANY_SUMS) for (const each of ops) found.add(each);
  });
  return found;
}

/** The thread's number in its group, for use in `op`. With `isByWarp`, any number in its warp will do. */
export function threadIn({ b, group, program }: Emitter, op: Op, isByWarp = false): Register {
  const crowded = crowdedOps.get(program) ?? findCrowded(program);
  crowdedOps.set(program, crowded);
  if (!crowded.has(op)) return group.thread;
  const lane = isByWarp ? b.int(0) : b.map("and", group.thread, 2 ** group.laneBits - 1);
  return b.shuffle("lane", [group.thread], lane)[0];
}
