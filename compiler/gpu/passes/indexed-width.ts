/** How many elements of a gather or an atomic are sure to be aligned, consecutive and masked alike. */
import type { GatheredTile } from "../../ir/gpu.js";
import { elementCount, type MapOp, type Value } from "../../ir/tile.js";
import { apply, extractBits, union } from "../../layout/bits.js";
import { axisStep, broadcastMask, inverseOrder, permutationMap, positionMask } from "../../layout/position.js";
import { vectorBits } from "../block/accesses.js";
import type { Analysis } from "../block/analysis.js";
import { planOf, type Planned } from "../block/ir.js";

/** It keeps the search short. */
const MAX_DEPTH = 12;

/** What a tile holds along a vector: one value; or a count up from a multiple of the vector's length. */
type Pattern = "same" | "counts" | undefined;

function patternOfMap(analysis: Analysis, { fn, args, results }: MapOp, found: Pattern[], length: number): Pattern {
  if (found.every((pattern) => pattern === "same")) return "same";
  const countsBeside = (i: number): boolean =>
    found[i] === "counts" && found[1 - i] === "same" && analysis.divisorOf(args[1 - i]) >= length;
  if (fn === "cast") return ["i32", "i64"].includes(results[0].dtype) ? found[0] : undefined;
  if ((fn === "add" && countsBeside(1)) || ((fn === "add" || fn === "sub") && countsBeside(0))) return "counts";
  return (fn === "lt" && countsBeside(0)) || (fn === "le" && countsBeside(1)) ? "same" : undefined;
}

/** The elements of a vector differ in these bits of their positions. */
function patternOf(analysis: Analysis, tile: Value, bits: readonly number[], depth = 0): Pattern {
  if (elementCount(tile.shape) === 1) return "same";
  const op = depth < MAX_DEPTH ? analysis.definitionOf(tile) : undefined;
  const within = (source: Value, its = bits): Pattern => patternOf(analysis, source, its, depth + 1);
  switch (op?.kind) {
    case "constant":
      return "same";
    case "iota": {
      const step = axisStep(tile.shape, op.axis);
      const own = bits.filter((bit) => bit >= step && bit < step * tile.shape[op.axis]);
      if (own.length === 0) return "same";
      return own.length === bits.length && own[0] === step ? "counts" : undefined;
    }
    case "reshape":
    case "assume":
      return within(op.source);
    case "permute": {
      const back = permutationMap(tile.shape, inverseOrder(op.order));
      const moved = bits.map((bit) => apply(back, bit));
      return moved.every((bit, i) => bit === moved[0] << i) ? within(op.source, moved) : undefined;
    }
    case "broadcast": {
      const kept = positionMask(tile.shape) & ~broadcastMask(op.source.shape, tile.shape);
      if ((union(bits) & kept) === 0) return "same";
      const moved = bits.map((bit) => extractBits(bit, kept));
      return moved.includes(0) ? undefined : within(op.source, moved);
    }
    case "map": {
      const found = op.args.map((arg) => within(arg));
      return patternOfMap(analysis, op, found, 1 << bits.length);
    }
    default:
      return undefined;
  }
}

function isVector(analysis: Analysis, op: Planned<GatheredTile>, length: number): boolean {
  const bits = vectorBits(planOf(op), length);
  const divisorOf = (value: Value | undefined): number => (value ? analysis.divisorOf(value) : Infinity);
  const patterns = op.axes.map(({ index }) => patternOf(analysis, index, bits));
  const isAligned = op.axes.every(({ index, size, stride, start }, i) =>
    patterns[i] === "counts"
      ? analysis.constantOf(stride) === 1 && Math.min(divisorOf(size), divisorOf(start)) >= length
      : patterns[i] === "same" && Math.min(divisorOf(index), divisorOf(start)) * divisorOf(stride) >= length,
  );
  const counting = patterns.filter((pattern) => pattern === "counts");
  return isAligned && counting.length === 1 && patternOf(analysis, op.mask, bits) === "same";
}

/** It is at most the width in the access's plan. */
export function provenWidth(analysis: Analysis, op: Planned<GatheredTile>): number {
  let length = planOf(op).vector;
  while (length > 1 && !isVector(analysis, op, length)) length /= 2;
  return length;
}
