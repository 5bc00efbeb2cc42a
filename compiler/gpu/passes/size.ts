/**
 * Refuses a kernel that is sure to have too many instructions, before any time goes into making them. The count here is
 * a low estimate, and the builder of the thread IR enforces the limit exactly.
 */
import { threadLevelIn } from "../../ir/levels.js";
import { elementCount, type Block, type Op, type TileProgram, type Value } from "../../ir/tile.js";
import { blocksOf, operandsOf } from "../../ir/walk.js";
import { apply, bitCount, depositBits, union } from "../../layout/bits.js";
import { axisMask, broadcastMask, permutationMap, positionMask } from "../../layout/position.js";
import { expansionOf } from "../../passes/legalize.js";
import { refuseAsTooLarge, SIZE_LIMITS } from "../../size-limits.js";
import { blockShape } from "./enter.js";
import type { GpuTarget } from "../target.js";

/** The most elements that one instruction loads or stores. */
const WIDEST_ACCESS = 16;

export function checkSize(program: TileProgram, target: GpuTarget): void {
  // At the thread level, each thread has the whole of every tile.
  const isByThreads = threadLevelIn(program);
  const threads = program.options.threads ? 1 : elementCount(blockShape(program, target));
  /** Part of a function's code may yet be folded away, as where an exponent is constant, so half of it counts. */
  const lengthOf = (op: Op): number => (op.kind === "map" ? Math.max(1, expansionOf(op, target.isNative) / 2) : 0);
  /** The bits of an element's position on which its value depends. Equal elements share their instructions. */
  const varying = new Map<Value, number>();
  const bitsOf = (value: Value): number => varying.get(value) ?? positionMask(value.shape);
  const distinctIn = (value: Value): number => 2 ** bitCount(bitsOf(value));

  function varyingBits(op: Op, { shape }: Value): number {
    switch (op.kind) {
      case "constant":
        return 0;
      case "iota":
        return axisMask(shape, op.axis);
      case "broadcast":
        return depositBits(bitsOf(op.source), positionMask(shape) & ~broadcastMask(op.source.shape, shape));
      case "permute":
        return apply(permutationMap(op.source.shape, op.order), bitsOf(op.source));
      case "reshape":
      case "assume":
      case "map":
        return union(operandsOf(op).map(bitsOf));
      default:
        return positionMask(shape);
    }
  }

  /** The instructions that the threads have for it between them. */
  function workOf(op: Op): number {
    const [result] = op.results;
    switch (op.kind) {
      case "map":
        return distinctIn(result) * lengthOf(op);
      case "reduce":
      case "scan":
        return (distinctIn(op.inputs[0]) / 2) * op.combine.ops.reduce((sum, each) => sum + lengthOf(each), 0);
      case "atomic":
      case "call":
        return elementCount(op.mask.shape);
      case "load":
      case "gather":
        return elementCount(result.shape) / WIDEST_ACCESS;
      case "store":
      case "scatter":
        return elementCount(op.value.shape) / WIDEST_ACCESS;
      default:
        return 0;
    }
  }

  let instructions = 0;
  function count({ ops }: Block): void {
    for (const op of ops) {
      for (const result of op.results) varying.set(result, varyingBits(op, result));
      instructions += workOf(op) / (isByThreads(op) ? 1 : threads);
      if (instructions > SIZE_LIMITS.threadInstructions) refuseAsTooLarge("threadInstructions", op.span);
      if (!("combine" in op)) blocksOf(op).forEach(count);
    }
  }
  count(program.body);
}
