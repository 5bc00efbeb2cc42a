/**
 * A tile that is loaded before an asynchronous product has ended hides its latency there, but must then fit beside the sum.
 * Even a bias may not, since a thread holds whole rows of a sum from tensor memory. Where the two crowd the registers, the
 * tile waits in its narrow dtype:
 *
 *     bias = load ...; wide = cast bias; sum = load @sum; add sum, wide
 *
 * becomes
 *
 *     bias = load ...; sum = load @sum; wide = cast bias; add sum, wide
 *
 * If that still leaves too few, its load follows the sum too, and `ptxas` takes it a part at a time.
 */
import { bytesOf } from "../../../core/dtypes.js";
import { elementCount, type Block, type Op, type Value } from "../../ir/tile.js";
import { isGpuOp, isOrHolds, someOp, usesIn } from "../../ir/walk.js";
import { replaceBlocks } from "../block/groups.js";
import { planOf, type BlockProgram, type Group } from "../block/ir.js";
import { isCrowded, LEAST_WORKING_REGISTERS, registersOf } from "../block/pressure.js";

const readsSum = (op: Op): boolean => isGpuOp(op, "load") && op.piece.buffer.space !== "shared";

function onlyWidens(op: Op): boolean {
  if (op.kind !== "map") return op.kind === "reshape" || op.kind === "broadcast";
  return op.fn === "cast" && bytesOf(op.results[0].dtype) >= bytesOf(op.args[0].dtype);
}

const mayFollow = (op: Op): boolean => onlyWidens(op) || (op.kind === "load" && !planOf(op).mayChange);

/** Of the operations before `at`, those that pass the test and whose tiles nothing needs until after it. */
function idleAcross({ ops, yields }: Block, at: number, test: (op: Op) => boolean): Op[] {
  const later = new Set([...ops.slice(at + 1).flatMap(usesIn), ...yields]);
  const needed = new Set<Value>(usesIn(ops[at]));
  const idle: Op[] = [];
  for (const op of ops.slice(0, at).toReversed()) {
    const [tile] = op.results;
    const isIdle = test(op) && elementCount(tile.shape) > 1 && later.has(tile) && !needed.has(tile);
    if (isIdle) idle.unshift(op);
    for (const value of usesIn(op)) (isIdle ? later : needed).add(value);
  }
  return idle;
}

function delayPast(block: Block, read: Op, group: Group): Block {
  const { ops } = block;
  const at = ops.indexOf(read);
  const idle = idleAcross(block, at, mayFollow);
  // A broadcast takes no registers of its own.
  const held = idle.filter((op) => op.kind !== "broadcast");
  const inputs = new Set(held.flatMap(usesIn));
  const besideSum = (waiting: readonly Op[]): number => registersOf([read, ...waiting].flatMap((op) => op.results));
  if (held.length === 0 || !isCrowded(besideSum(held.filter((op) => !inputs.has(op.results[0]))), group)) return block;

  const loadsFit = besideSum(idle.filter((op) => op.kind === "load")) + LEAST_WORKING_REGISTERS <= group.registers;
  const moved = loadsFit ? idleAcross(block, at, onlyWidens) : idle;
  const results = new Set(moved.flatMap((op) => op.results));
  const use = ops.findIndex((op, i) => i > at && usesIn(op).some((value) => results.has(value)));
  if (use < 0) return block;
  return { ...block, ops: [...ops.slice(0, use).filter((op) => !moved.includes(op)), ...moved, ...ops.slice(use)] };
}

export function delayAddends(program: BlockProgram): BlockProgram {
  if (!someOp(program.body, readsSum)) return program;
  return replaceBlocks(program, (block, group) => {
    const reads = block.ops.filter((op) => op.results.length > 0 && isOrHolds(op, readsSum));
    return reads.reduce((current, read) => delayPast(current, read, group), block);
  });
}
