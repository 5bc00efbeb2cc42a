/**
 * Where the next trip's tiles would wait in registers through the most crowded part of a trip, starts their loads after
 * it, beside a later product:
 *
 *     s = mma q, k; next = load ...; p = exp s; store buffer, p; sum = mma buffer, v
 *
 * becomes
 *
 *     s = mma q, k; p = exp s; store buffer, p; sum = mma buffer, v; next = load ...
 *
 * The products are in slices by now, so the loads follow the first slice and still overlap the others.
 */
import type { ForOp, Op } from "../../ir/tile.js";
import { someOp, usesIn } from "../../ir/walk.js";
import { replaceOps } from "../block/groups.js";
import { isAhead, type BlockProgram, type Group, type PlacedValue } from "../block/ir.js";
import { isCrowded, registersAfterEachOp, registersOf } from "../block/pressure.js";

function delay(loop: ForOp, group: Group): ForOp {
  const { body } = loop;
  const ahead = body.ops.filter(isAhead);
  const rest = body.ops.filter((op) => !isAhead(op));
  const results = new Set<PlacedValue>(ahead.flatMap((op) => op.results));
  // A copy to shared memory has waits and barriers that count on its place.
  const isTied = (op: Op): boolean =>
    isAhead(op) ? op.kind === "gpu" : usesIn(op).some((value) => results.has(value));
  if (ahead.length === 0 || body.ops.some(isTied)) return loop;

  const waiting = [...results].filter((value) => body.yields.includes(value));
  const added = registersOf(waiting);
  const lastCrowded = registersAfterEachOp({ ...body, ops: rest }).findLastIndex((own) =>
    isCrowded(own + added, group),
  );
  const present = body.ops.indexOf(ahead[0]);
  const product = rest.findIndex((op, i) => op.kind === "mma" && i > lastCrowded);
  const overlaps = product >= present && rest.slice(product + 1).some((op) => op.kind === "mma");
  if (lastCrowded < present || !overlaps) return loop;
  return { ...loop, body: { ...body, ops: rest.toSpliced(product + 1, 0, ...ahead) } };
}

export function delayPrefetches(program: BlockProgram): BlockProgram {
  if (!program.multipliesMatrices || !someOp(program.body, isAhead)) return program;
  return replaceOps(program, (op, group) => (op.kind === "for" ? delay(op, group) : op));
}
