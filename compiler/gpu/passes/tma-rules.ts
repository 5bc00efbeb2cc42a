/** What TMA can copy. It needs a tensor map, which describes a whole argument: PTX ISA 9.7.9.25.5. */
import type { TmaLoadOp, TmaStoreOp } from "../../ir/gpu.js";
import { elementCount, type LoadOp, type StoreOp, type TiledAccess, type Value } from "../../ir/tile.js";
import { MAX_BOX_EXTENT, swizzledLayout } from "../../layout/boxes.js";
import { ALIGNMENT } from "../../signature.js";
import type { Analysis } from "../block/analysis.js";
import { boxOf } from "../block/buffers.js";
import { planOf, type AccessPlan } from "../block/ir.js";

const MAX_RANK = 5;

/** For an access that is contiguous along some axis. */
function obstacleToTensorMap(
  analysis: Analysis,
  { tensor, axes }: TiledAccess,
  plan: AccessPlan,
  writes: boolean,
): string | undefined {
  const { params, signature } = analysis.program;
  const sourceOf = (value: Value): string | undefined => params.find((param) => param.value === value)?.source.kind;
  const isAligned = (value: Value, factor = 1): boolean =>
    (analysis.divisorOf(value) * factor * plan.elementBytes) % ALIGNMENT === 0;
  if (signature.indexType !== "i32" || axes.length > MAX_RANK) return "the tensor is too large for TMA";
  if (sourceOf(tensor.address) !== "address") return "TMA needs a tensor that is known at compile time";
  if (axes.some(({ start, size }) => start || sourceOf(size) !== "size")) return "TMA cannot keep to a sliced view";
  if (axes.some(({ extent }) => extent !== undefined)) return "TMA needs a tile whose extents are powers of two";
  const inner = axes[plan.axis];
  const hasAlignedRows =
    axes.every((axis) => axis === inner || isAligned(axis.stride)) && isAligned(inner.index, inner.step);
  if (analysis.divisorOf(tensor.address) < ALIGNMENT || !hasAlignedRows) {
    return "TMA needs rows that start at multiples of 16 bytes";
  }
  return writes && !isAligned(inner.size)
    ? "TMA would write past rows that do not end at a multiple of 16 bytes"
    : undefined;
}

/** Why TMA cannot make an ordinary load or store, through a swizzled buffer; undefined if it can. */
export function obstacleToTma(analysis: Analysis, op: LoadOp | StoreOp): string | undefined {
  const plan = planOf(op);
  if (op.hints.tma === false) return "the access asks for no TMA";
  if (!plan.contiguous || !swizzledLayout(plan)) return "TMA needs at least 8 contiguous rows of 32 bytes";
  if (op.kind === "load" && analysis.isWritten(op.tensor)) return "TMA would not see what this kernel writes";
  const straddlesZero = op.axes.some(({ step }, i) => plan.bounds[i].minIndex < 0 && step < plan.shape[i]);
  if (op.kind === "store" && straddlesZero) return "TMA cannot store at an index that may be negative";
  return obstacleToTensorMap(analysis, op, plan, op.kind === "store");
}

/** Why TMA cannot make a copy between a tensor and a buffer that the kernel has declared; undefined if it can. */
export function obstacleToCopy(analysis: Analysis, op: TmaLoadOp | TmaStoreOp, plan: AccessPlan): string | undefined {
  const { tile, piece } = op;
  if (!plan.contiguous || plan.axis !== tile.pieceAxes.at(-1)) return "TMA needs the last axis to have a stride of 1";
  const { box } = boxOf(piece);
  if (box[box.length - 1] * plan.elementBytes < 16 || elementCount(box) * plan.elementBytes < 128) {
    return "TMA needs rows of 16 bytes and 128 bytes in all";
  }
  if (!piece.buffer.swizzle && piece.shape.slice(1).some((extent) => extent > MAX_BOX_EXTENT)) {
    return "TMA needs rows of at most 256 elements";
  }
  return obstacleToTensorMap(analysis, tile, plan, op.name === "tmaStore");
}
