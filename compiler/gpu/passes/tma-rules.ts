/** What TMA can copy. It needs a tensor map, which describes a whole argument: PTX ISA 9.7.9.25.5. */
import { byteLengthOf, PADDED_ROW } from "../../../core/packing.js";
import type { TmaOp } from "../../ir/gpu.js";
import type { Piece } from "../../ir/pieces.js";
import {
  elementCount,
  type LoadOp,
  type Op,
  type StoreOp,
  type TiledAccess,
  type TiledAxis,
  type Value,
} from "../../ir/tile.js";
import { MAX_BOX_EXTENT } from "../../layout/boxes.js";
import { isRegular } from "../../layout/strides.js";
import { ALIGNMENT } from "../../signature.js";
import type { Analysis } from "../block/analysis.js";
import { boxOf } from "../block/buffers.js";
import { planOf, tmaLayoutOf, type AccessPlan, type Mapping } from "../block/ir.js";
import { obstacleToBoxes } from "../block/strided.js";
import { MAX_MAPPED_TENSORS, ROWS_PER_COPY, startsAtZero } from "../block/tensor-maps.js";
import type { TensorCopies } from "../instructions.js";

const MAX_RANK = 5;
const TOO_LARGE = "the tensor is too large for TMA";

/** The axes that a map needs beside the tensor's own. */
function addedAxes({ axes }: Mapping): number {
  const moving = axes.filter(({ window }) => window === "tile" || window === "slice");
  return moving.length + Number(moving.some(({ window }) => window === "slice"));
}

/** A map cuts a tile off at the start of the tensor, or at the end of a window, but nowhere else. */
function mayStraddleStart(analysis: Analysis, axis: TiledAxis, i: number, plan: AccessPlan): boolean {
  const isCutByMap = startsAtZero(analysis, axis) && !plan.mapping?.axes[i].window;
  return !isCutByMap && plan.bounds[i].minIndex < 0 && axis.step < (axis.extent ?? plan.shape[i]);
}

/**
 * The values that the start of a view equals unless the view is empty. `slice` keeps its start within the axis, whose size
 * may be no multiple of 16 bytes; but a view that starts there has no element to copy.
 */
function startsOf(analysis: Analysis, { start, size }: TiledAxis): (Value | undefined)[] {
  const argsOf = (fn: "min" | "sub", value: Value | undefined): readonly Value[] => {
    const op = value && analysis.definitionOf(value);
    return op?.kind === "map" && op.fn === fn ? op.args : [];
  };
  const [end, subtracted] = argsOf("sub", size);
  const limits = subtracted === start ? [end, ...argsOf("min", end)] : [];
  const candidates = argsOf("min", start);
  // The size of a slice whose ends are the same has been folded.
  if (analysis.constantOf(size) === 0) return [start, ...candidates];
  return [start, ...candidates.filter((_, i) => limits.includes(candidates[1 - i]))];
}

function obstacleToAlignment(analysis: Analysis, { tensor, axes }: TiledAccess, plan: AccessPlan, writes: boolean) {
  const fillsChunks = (elements: number): boolean => (elements * plan.elementBytes) % ALIGNMENT === 0;
  const isAligned = (value?: Value, factor = 1): boolean => !value || fillsChunks(analysis.divisorOf(value) * factor);
  const inner = axes[plan.axis];
  const hasAlignedRows = axes.every((axis) => axis === inner || isAligned(axis.stride));
  if (analysis.divisorOf(tensor.address) < ALIGNMENT || !hasAlignedRows) {
    return "TMA needs rows that start at multiples of 16 bytes";
  }
  if (!isAligned(inner.index, inner.step) || !startsOf(analysis, inner).some((start) => isAligned(start))) {
    return "TMA needs rows that start at multiples of 16 bytes; assumeDivisibleBy can say that the offset in a row is one";
  }
  if (isAligned(inner.size) && fillsChunks(inner.extent ?? 0)) return undefined;
  if (writes) return "TMA would write past rows that do not end at a multiple of 16 bytes";
  const { window = "first" } = plan.mapping?.axes[plan.axis] ?? {};
  return window === "first" ? undefined : "TMA can cut rows short only at multiples of 16 bytes";
}

/** A map that pads takes only whole boxes of a row, so no window can narrow it. */
function obstacleToPadding(analysis: Analysis, { axes }: TiledAccess, plan: AccessPlan): string | undefined {
  const inner = axes[plan.axis];
  const isWhole = (value?: Value, factor = 1): boolean =>
    !value || (analysis.divisorOf(value) * factor) % PADDED_ROW === 0;
  if (plan.shape[plan.axis] < PADDED_ROW || plan.mapping?.axes[plan.axis].window) {
    return `TMA pads only whole runs of ${PADDED_ROW} along K, in a view whose rows end where the tensor's do`;
  }
  if (isWhole(inner.index, inner.step) && startsOf(analysis, inner).some((start) => isWhole(start))) return undefined;
  return `TMA pads only from multiples of ${PADDED_ROW} along K; assumeDivisibleBy can say that the offset is one`;
}

/** What an mbarrier counts for the copy of a load's tile. That leaves out the gaps of a padded one. */
export const bytesCopiedBy = (loads: readonly Pick<Op, "results">[]): number =>
  loads.reduce((sum, { results: [tile] }) => sum + byteLengthOf(tile.dtype, elementCount(tile.shape)), 0);

/** For an access that is contiguous along some axis. */
function obstacleToTensorMap(
  analysis: Analysis,
  access: TiledAccess,
  plan: AccessPlan,
  writes: boolean,
): string | undefined {
  const { params, signature } = analysis.program;
  const { tensor, axes } = access;
  const { mapping } = plan;
  const hasShortAxes = signature.indexType === "i32" || signature.shortAxes;
  if (!hasShortAxes || axes.length > MAX_RANK) return TOO_LARGE;
  const tensors = params.filter(({ source }) => source.kind === "address").length;
  if ((mapping?.slots ?? tensor.slots).length > 1 && tensors > MAX_MAPPED_TENSORS) {
    return `TMA chooses a tensor at run time only in a kernel with at most ${MAX_MAPPED_TENSORS} tensors`;
  }
  if (!mapping) return "TMA cannot follow a tensor that a loop carries from trip to trip";
  if (axes.length + addedAxes(mapping) > MAX_RANK) {
    return `TMA has ${MAX_RANK} axes, and needs ${addedAxes(mapping)} beside the tensor's to end where the slice or the tile does`;
  }
  return tensor.isPadded
    ? obstacleToPadding(analysis, access, plan)
    : obstacleToAlignment(analysis, access, plan, writes);
}

/** Whether the tile is one row that one copy moves, to a place that is aligned for it. It needs no swizzle. */
export function isShortRow({ shape, axis, elementBytes }: AccessPlan): boolean {
  return elementCount(shape) === shape[axis] && shape[axis] <= MAX_BOX_EXTENT && shape[axis] * elementBytes >= 128;
}

/** Why TMA cannot make an ordinary load or store, through a swizzled buffer or, `orAsRow`, a plain one. */
export function obstacleToTma(analysis: Analysis, op: LoadOp | StoreOp, orAsRow = false): string | undefined {
  const plan = planOf(op);
  if (op.hints.isOnPeer) return "TMA cannot reach a peer's tensor";
  if (op.hints.tma === false) return "the access asks for no TMA";
  const hasLayout = tmaLayoutOf(plan) !== undefined || (orAsRow && isShortRow(plan));
  if (!plan.contiguous || !hasLayout) return "TMA needs at least 8 contiguous rows of 32 bytes";
  // Ranks fill each other's tensors while they multiply. In such a kernel all memory is fenced before a pipeline starts,
  // and a loading role waits for the writes that come before its loads.
  const isUnfenced = analysis.isWritten(op.tensor) && !analysis.ordering.hasAcquiringCall;
  if (op.kind === "load" && isUnfenced) return "TMA would not see what this kernel writes";
  const straddlesZero = op.axes.some(
    ({ step, extent }, i) => plan.bounds[i].minIndex < 0 && step < (extent ?? plan.shape[i]),
  );
  if (op.kind === "store" && straddlesZero) return "TMA cannot store at an index that may be negative";
  if (plan.mapping && op.axes.some((axis, i) => mayStraddleStart(analysis, axis, i, plan))) {
    return "TMA needs an index that cannot be negative, in a sliced view or for an extent that is no power of two";
  }
  return obstacleToTensorMap(analysis, op, plan, op.kind === "store");
}

function obstacleToRegularBoxes(piece: Piece, { elementBytes }: AccessPlan): string | undefined {
  const { box } = boxOf(piece);
  if (box[box.length - 1] * elementBytes < 16 || elementCount(box) * elementBytes < 128) {
    return "TMA needs rows of 16 bytes and 128 bytes in all";
  }
  const isTooWide = !piece.buffer.swizzle && piece.shape.slice(1).some((extent) => extent > MAX_BOX_EXTENT);
  return isTooWide ? "TMA needs rows of at most 256 elements" : undefined;
}

/** Why TMA cannot make a copy between a tensor and a buffer that the kernel has declared; undefined if it can. */
export function obstacleToCopy(analysis: Analysis, op: TmaOp, plan: AccessPlan): string | undefined {
  const { tile, piece } = op;
  if (!plan.contiguous || plan.axis !== tile.pieceAxes.at(-1)) return "TMA needs the last axis to have a stride of 1";
  const ofBuffer = isRegular(piece) ? obstacleToRegularBoxes(piece, plan) : obstacleToBoxes(analysis, piece);
  if (ofBuffer) return ofBuffer;
  const { box } = boxOf(piece);
  if (tile.byRows && (box[0] % ROWS_PER_COPY !== 0 || (ROWS_PER_COPY * box[1] * plan.elementBytes) % 128 !== 0)) {
    return "TMA gathers and scatters four adjacent rows of the buffer at a time, each a multiple of 32 bytes";
  }
  if (tile.map || op.name === "tensorMap") return obstacleToOwnMap(analysis, op, plan);
  if (tile.byRows && analysis.program.signature.indexType !== "i32") return TOO_LARGE;
  if (tile.byRows && (tile.axes.length > 2 || plan.mapping?.axes.some(({ window }) => window))) {
    return "TMA gathers and scatters only in a tensor of two axes, whose rows the view does not cut short";
  }
  return obstacleToTensorMap(analysis, tile, plan, op.name === "tmaStore");
}

/** For a map that the kernel makes, which describes the view itself. */
function obstacleToOwnMap(analysis: Analysis, { name, tile }: TmaOp, plan: AccessPlan): string | undefined {
  if (analysis.program.signature.indexType !== "i32" || tile.pieceAxes.length > MAX_RANK) return TOO_LARGE;
  return obstacleToAlignment(analysis, tile, { ...plan, mapping: undefined }, name === "tmaStore");
}

/** Whether a copy that a map from the host cannot make could go through a map that the kernel makes. */
export function mayNeedOwnMap(analysis: Analysis, op: TmaOp, plan: AccessPlan): boolean {
  return !obstacleToCopy(analysis, { ...op, tile: { ...op.tile, map: op.tile.tensor.address } }, plan);
}

/** What the operation needs and this target's TMA lacks, as an error names it. */
export function missingForTma(op: TmaOp, { rowCopies, mapWriter }: TensorCopies): string | undefined {
  if (op.name === "tensorMap") return mapWriter ? undefined : "tensor maps that a kernel makes";
  if (!op.tile.rows) return undefined;
  if (op.name !== "tmaLoad") return rowCopies.includes("store") ? undefined : "tmaScatter";
  if (!rowCopies.includes("load")) return "tmaGather";
  return (op.multicast || op.paired) && !rowCopies.includes("multicast") ? "gathers for other blocks" : undefined;
}
