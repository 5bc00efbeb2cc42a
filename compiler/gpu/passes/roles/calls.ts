/**
 * Keeps the helping roles in step with a kernel's calls, which may wait for other ranks and signal to them. The loader
 * runs ahead of the kernel's own warps, so it must not pass a call that acquires. It makes a plain wait for a flag itself,
 * and tells the own warps, and so still runs ahead from tile to tile. At any other such call it waits at a gate:
 *
 *     call wait(flag); x = load a; call barrier(); y = load b
 *
 * becomes
 *
 *     roles { call wait(flag); say so;  load a;                              wait for the gate; load b
 *             wait until told;          use x;  call barrier(); open the gate;                  use y }
 *
 * A write to what the loader reads calls for a gate too. In the other direction, the own warps do not release, or
 * overwrite an operand, before the loads that come earlier in the program have ended.
 */
import { callAcquires, callReleases, orderOf, type CallOp } from "../../../ir/calls.js";
import { elementCount, type Block, type LoadOp, type Op } from "../../../ir/tile.js";
import { blocksOf, isMemoryOp, isOpaqueAccess, isOrHolds, mayAlias, slotsWrittenBy, walk } from "../../../ir/walk.js";
import type { Slot } from "../../../signature.js";
import { planOf, type BlockOp } from "../../block/ir.js";
import { isLoop } from "../lookahead.js";
import { isShortRow } from "../tma-rules.js";
import type { Chain } from "./chains.js";
import type { Outline } from "./outline.js";

export const isLoadersWait = (op: BlockOp): op is CallOp => op.kind === "call" && op.isByLoader === true;

const slotsReadBy = (op: Op): readonly Slot[] =>
  isMemoryOp(op) ? op.tensor.slots : op.kind === "call" ? (op.known?.reads ?? []) : [];

const overwrites = ({ analysis }: Outline, op: Op, readers: readonly Op[]): boolean =>
  mayAlias(analysis.program, slotsWrittenBy(op), readers.flatMap(slotsReadBy));

/** Whether those of these loads that come before the operation must have ended when it runs. */
export function followsLoads(outline: Outline, op: Op, loads: readonly Op[]): boolean {
  // Only where a call acquires may the loader read a tensor that the kernel writes, and so that another block overwrites.
  const releases = (each: Op): boolean =>
    each.kind === "call"
      ? callReleases(each)
      : each.kind === "atomic" && each.order !== "relaxed" && outline.analysis.ordering.hasAcquiringCall;
  return isOrHolds(op, (each) => releases(each) || overwrites(outline, each, loads));
}

/** Why the calls around this load keep it from the loader, which starts it where it is first used. */
export function obstacleInCalls(outline: Outline, load: LoadOp, readers: readonly Op[]): string | undefined {
  const { block, index } = outline.positionOf(load);
  const firstUse = Math.min(...readers.map((reader) => outline.indexIn(block, reader)));
  if (block.ops.slice(index, firstUse + 1).some((op) => followsLoads(outline, op, [load]))) {
    return "a load must end before a call or a write that comes before its use";
  }
  // A short row comes with an earlier tile, and so would pass whatever lies between the two.
  const isBarrier = (op: Op): boolean => isOpaqueAccess(op) || overwrites(outline, op, [load]);
  const mayPass = isShortRow(planOf(load)) && block.ops.slice(0, index).some((op) => isOrHolds(op, isBarrier));
  return mayPass ? "a short row cannot be loaded before a call or a write" : undefined;
}

/** Whether the own warps, which skip the chain's products, would release before the operands of those have been read. */
export function isInterrupted(outline: Outline, { first, last }: Chain, loads: readonly Op[]): boolean {
  const { block, index } = outline.positionOf(first);
  return block.ops.slice(index, outline.positionOf(last).index + 1).some((op) => followsLoads(outline, op, loads));
}

/** The waits for a flag that the loader makes in the place of the own warps. */
export function findLoadersWaits(outline: Outline, loads: readonly Op[]): Set<Op> {
  const { analysis } = outline;
  const { body } = analysis.program;
  function mayPrecede(wait: Op, load: Op): boolean {
    const outer = body.ops[outline.indexIn(body, wait)];
    return outline.positionOf(outer).first < outline.positionOf(load).first;
  }
  const waits = new Set<Op>();
  walk(body, (op) => {
    if (op.kind !== "call" || orderOf(op) !== "acquire" || op.together || elementCount(op.mask.shape) > 1) return;
    const isMovable = !op.results.some(analysis.isUsed) && outline.isPredictable(op);
    if (isMovable && loads.some((load) => mayPrecede(op, load))) waits.add(op);
  });
  return waits;
}

/**
 * The operations before which the loader waits for the own warps to arrive. `readers` are its loads and its waits, and
 * `starts` the operations before which it fills a slot.
 */
export function findGates(outline: Outline, readers: readonly Op[], starts: ReadonlySet<Op>): Set<Op> {
  const gates = new Set<Op>();
  const needsGate = (op: Op): boolean =>
    (op.kind === "call" && callAcquires(op) && !isLoadersWait(op)) || overwrites(outline, op, readers);
  const isActive = (op: Op): boolean => starts.has(op) || isLoadersWait(op);

  /** Takes and gives whether something that needs a gate may have run since the last one. */
  function visit(block: Block, before: boolean): boolean {
    let isPending = before;
    for (const op of block.ops) {
      if (isPending && isOrHolds(op, isActive)) {
        gates.add(op);
        isPending = false;
      }
      const needsOne = isOrHolds(op, needsGate);
      const inner = blocksOf(op).filter(({ ops }) => ops.some((each) => isOrHolds(each, isActive)));
      // A trip starts with what the trip before it has left.
      if (needsOne) for (const nested of inner) visit(nested, isLoop(op));
      isPending ||= needsOne;
    }
    return isPending;
  }
  visit(outline.analysis.program.body, false);
  return gates;
}
