/**
 * Moves the loads for later trips up to where this trip's first product has just got under way, so that the tensor cores
 * have work while the threads compute addresses:
 *
 *     mma first slice; mma second slice; cpAsync    becomes    mma first slice; cpAsync; mma second slice
 *
 * They depend on nothing that the trip computes, and the pipeline's barrier comes before any product.
 */
import type { Op } from "../../ir/tile.js";
import { isGpuOp, someOp } from "../../ir/walk.js";
import { replaceOps } from "../block/groups.js";
import { isAhead, scheduleOf, type BlockProgram } from "../block/ir.js";
import { isProduct } from "../block/products.js";
import { isLoop, type Loop } from "./lookahead.js";

/** Where the loads go if this is the trip's first product; undefined if it is no product. */
function placeBeside(op: Op): "before" | "after" | undefined {
  if (op.kind === "mma" || (isGpuOp(op, "oneThread") && someOp(op.body, isProduct))) return "after";
  // While a `wgmma` runs, its threads should stay away from their registers. A loop cannot be entered halfway.
  return isGpuOp(op, "wgmma") || (op.kind === "for" && someOp(op.body, isProduct)) ? "before" : undefined;
}

function overlap(loop: Loop): Loop {
  const { ops } = loop.body;
  const first = ops.findIndex((op) => isAhead(op) || placeBeside(op) !== undefined);
  if (first < 0 || isAhead(ops[first])) return loop;
  const rest = ops.filter((op) => !isAhead(op));
  const at = placeBeside(ops[first]) === "after" ? first + 1 : first;
  return { ...loop, body: { ...loop.body, ops: rest.toSpliced(at, 0, ...ops.filter(isAhead)) } };
}

export function overlapLoads(program: BlockProgram): BlockProgram {
  if (!someOp(program.body, isAhead)) return program;
  return replaceOps(program, (op) => (isLoop(op) && scheduleOf(op) ? overlap(op) : op));
}
