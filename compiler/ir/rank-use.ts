/** What a kernel does with `tilec/dist`, as a whole. */
import type { RankUse } from "../artifact.js";
import type { Slot } from "../signature.js";
import { placesOf, type CheckOp } from "./ranks.js";
import type { Op, TileProgram } from "./tile.js";
import { isMemoryOp, someOp, walk } from "./walk.js";

export const usesRanks = (op: Op): boolean => op.kind === "dist" || (isMemoryOp(op) && op.tensor.peer !== undefined);

/** The tensors that the operation itself needs to be symmetric. */
export function symmetricSlotsOf(op: Op): readonly Slot[] {
  if (op.kind === "dist") return placesOf(op).flatMap(({ tensor }) => tensor.slots);
  return isMemoryOp(op) && op.tensor.peer ? op.tensor.slots : [];
}

const isWait = (op: Op): boolean => op.kind === "dist" && (op.name === "waitSignal" || ("team" in op && "scope" in op));

/** A loop around an atomic may be waiting for another rank's. */
const mayWait = (op: Op): boolean =>
  op.kind === "while" ? someOp(op.body, ({ kind }) => kind === "atomic") : isWait(op);

/** The collectives and the waits for signals. A library reports one by its position here, which is its site. */
export function waitsIn({ body }: TileProgram): Op[] {
  const waits: Op[] = [];
  walk(body, (op) => isWait(op) && waits.push(op));
  return waits;
}

/** In the order of `RankUse.checks`. */
export function checksIn({ body }: TileProgram): CheckOp[] {
  const checks: CheckOp[] = [];
  walk(body, (op) => op.kind === "dist" && op.name === "check" && checks.push(op));
  return checks;
}

/** Of a traced program. It is undefined for one that makes no use of ranks. */
export function rankUseOf(program: TileProgram): RankUse | undefined {
  if (!someOp(program.body, usesRanks)) return undefined;
  const symmetric = new Set<Slot>();
  walk(program.body, (op) => symmetricSlotsOf(op).forEach((slot) => symmetric.add(slot)));
  return {
    symmetric: [...symmetric].sort((a, b) => a - b),
    waits: someOp(program.body, mayWait),
    checks: checksIn(program).map(({ check }) => check),
  };
}
