/**
 * Moves work that is the same on every trip to before its loop. Pure operations cannot fail, and a load outside its
 * tensor reads nothing, so this is safe even where the loop never runs. Work under a condition stays there.
 */
import { threadLevelIn } from "../ir/levels.js";
import { elementCount, type Block, type ForOp, type Op, type TileProgram, type WhileOp } from "../ir/tile.js";
import { blocksOf, hasEffect, isMemoryOp, isOpaqueAccess, mapBlocks, mayAlias, operandsOf } from "../ir/walk.js";
import { slotsWrittenBy, walk } from "../ir/walk.js";

/** Whether a load gives the same on every trip, given that its operands do. */
function readsFixedMemory(program: TileProgram, body: Block, slots: readonly number[]): boolean {
  let fixed = true;
  walk(body, (op) => {
    const mayAcquire = op.kind === "atomic" || op.kind === "gpu" || isOpaqueAccess(op);
    fixed &&= !mayAcquire && !mayAlias(program, slots, slotsWrittenBy(op));
  });
  return fixed;
}

/** `isByThreads` if each thread runs the loop for itself, and so may be waiting for what another stores. */
function hoistFrom(loop: ForOp | WhileOp, program: TileProgram, isByThreads: boolean): Op[] {
  const varying = new Set(loop.body.params);
  const fixedMemory = new Map<string, boolean>();

  function isMovable(op: Op): boolean {
    if (hasEffect(op) || op.kind === "if" || op.kind === "for" || op.kind === "while") return false;
    if (!isMemoryOp(op)) return true;
    // A whole tile that is loaded inside a loop may be there to save registers.
    if (isByThreads || elementCount(op.results[0].shape) > 1) return false;
    const key = op.tensor.slots.join();
    if (!fixedMemory.has(key)) fixedMemory.set(key, readsFixedMemory(program, loop.body, op.tensor.slots));
    return fixedMemory.get(key) === true;
  }

  const varies = (op: Op): boolean =>
    operandsOf(op).some((value) => varying.has(value)) ||
    blocksOf(op).some(({ ops, yields }) => ops.some(varies) || yields.some((value) => varying.has(value)));

  const before: Op[] = [];
  const inside: Op[] = [];
  for (const op of loop.body.ops) {
    if (isMovable(op) && !varies(op)) before.push(op);
    else {
      inside.push(op);
      for (const result of op.results) varying.add(result);
    }
  }
  return [...before, { ...loop, body: { ...loop.body, ops: inside } }];
}

export function hoistInvariants(program: TileProgram): TileProgram {
  const isByThreads = threadLevelIn(program);
  const hoist = (block: Block): Block => ({
    ...block,
    ops: block.ops.flatMap((original) => {
      const op = mapBlocks(original, hoist);
      return op.kind === "for" || op.kind === "while" ? hoistFrom(op, program, isByThreads(original)) : op;
    }),
  });
  return { ...program, body: hoist(program.body) };
}
