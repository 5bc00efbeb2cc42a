/** Decides how wide each access to global memory can be, and whether a layout suits it. */
import { bytesOf } from "../../core/dtypes.js";
import { elementCount, type LoadOp, type MemoryOp, type StoreOp, type Value } from "../ir/tile.js";
import { apply, depositBits, log2 } from "../layout/bits.js";
import { blockedLayout, runLength, type Blocking } from "../layout/blocked.js";
import type { Geometry, Layout } from "../layout/layout.js";
import { axisMask, axisStep, broadcastMask, permutationMap, positionMask } from "../layout/position.js";
import { ALIGNMENT } from "../signature.js";
import type { Analysis } from "./analysis.js";

/** The unit in which a GPU moves global memory. */
const SECTOR_BYTES = 32;

export interface AccessPlan extends Blocking {
  /** Whether neighbours along `axis` are neighbours in memory. */
  readonly contiguous: boolean;
  /** Why `vector` is less than 16 bytes. */
  readonly reason?: string;
}

export type TiledOp = LoadOp | StoreOp;

/** The tile whose layout decides which thread touches which element. */
export function accessedTile(op: MemoryOp): Value {
  if (op.kind === "load" || op.kind === "gather") return op.results[0];
  return op.kind === "atomic" ? (op.results[0] ?? op.mask) : op.value;
}

const lowestBit = (n: number): number => n & -n;

function planTiled(analysis: Analysis, op: TiledOp): AccessPlan {
  const { shape } = accessedTile(op);
  const elementBytes = bytesOf(op.tensor.dtype);
  const axis = shape.findLastIndex((extent, i) => extent > 1 && analysis.constantOf(op.axes[i].stride) === 1);
  if (axis < 0) {
    const reason = elementCount(shape) > 1 ? "no axis of the tile has a stride of 1" : undefined;
    const widest = Math.max(
      0,
      shape.findLastIndex((extent) => extent > 1),
    );
    return { shape, axis: widest, vector: 1, elementBytes, contiguous: false, reason };
  }
  const divisor = (value: Value | undefined): number => (value ? analysis.divisorOf(value) : Infinity);
  const limits: [elements: number, reason: string][] = [
    [shape[axis], "the tile's rows are that short"],
    [divisor(op.tensor.address) / elementBytes, "the tensor's address is not a multiple of 16 bytes"],
  ];
  op.axes.forEach(({ index, step, start, size, stride, extent }, i) => {
    const origin = Math.min(divisor(index) * lowestBit(step), divisor(start));
    if (i !== axis) {
      const rows = shape[i] > 1 ? 1 : origin;
      return limits.push([rows * divisor(stride), `the stride of axis ${i} is not a multiple of 16 bytes`]);
    }
    limits.push([origin, "the tile may start between multiples of 16 bytes; assumeDivisibleBy can say otherwise"]);
    limits.push([divisor(size), `the size of axis ${i} is not a multiple of 16 bytes`]);
    if (extent !== undefined) limits.push([lowestBit(extent), "the tile's rows are not a multiple of 16 bytes"]);
  });
  const [least, reason] = limits.reduce((a, b) => (b[0] < a[0] ? b : a));
  const vector = Math.max(1, Math.min(least, ALIGNMENT / elementBytes));
  return {
    shape,
    axis,
    vector,
    elementBytes,
    contiguous: true,
    reason: least * elementBytes < ALIGNMENT ? reason : undefined,
  };
}

/** A guess at the step in position at which an index goes up by one. The lowering checks it on the registers. */
function countingStep(analysis: Analysis, index: Value, depth = 8): number | undefined {
  const op = depth > 0 ? analysis.definitions.get(index) : undefined;
  const within = (source: Value): number | undefined => countingStep(analysis, source, depth - 1);
  if (op?.kind === "iota") return axisStep(index.shape, op.axis);
  if (op?.kind === "map" && (op.fn === "add" || op.fn === "cast")) return op.args.map(within).find(Boolean);
  if (op?.kind !== "reshape" && op?.kind !== "broadcast" && op?.kind !== "permute") return undefined;
  const step = within(op.source);
  if (step === undefined || op.kind === "reshape") return step;
  if (op.kind === "permute") return apply(permutationMap(op.source.shape, op.order), step & positionMask(index.shape));
  return depositBits(step, positionMask(index.shape) & ~broadcastMask(op.source.shape, index.shape));
}

export function planAccess(analysis: Analysis, op: MemoryOp): AccessPlan {
  if (op.kind === "load" || op.kind === "store") return planTiled(analysis, op);
  const { shape } = op.mask;
  const elementBytes = bytesOf(op.tensor.dtype);
  const unit = op.axes.findLast(({ stride }) => analysis.constantOf(stride) === 1);
  const step = unit && countingStep(analysis, unit.index);
  const axis = shape.findIndex((extent, i) => extent > 1 && axisStep(shape, i) === step);
  if (axis < 0) return { shape, axis: Math.max(0, shape.length - 1), vector: 1, elementBytes, contiguous: false };
  const bytes = op.kind === "atomic" ? 0 : Math.min(ALIGNMENT, analysis.divisorOf(op.tensor.address));
  return {
    shape,
    axis,
    vector: Math.max(1, Math.min(shape[axis], bytes / elementBytes)),
    elementBytes,
    contiguous: true,
  };
}

/** How many elements each access takes in this layout. */
export function vectorIn(layout: Layout, { shape, axis, vector }: AccessPlan): number {
  return vector === 1 ? 1 : Math.min(vector, runLength(layout, shape, axis));
}

/** The bits of a position that one access of this many elements covers. */
export function vectorBits({ shape, axis }: AccessPlan, vector: number): number[] {
  return Array.from({ length: log2(vector) }, (_, i) => axisStep(shape, axis) << i);
}

/** `wanted`, if accessing memory in it wastes less than a change of layout would cost; else a layout that coalesces. */
export function layoutForAccess(geometry: Geometry, plan: AccessPlan, wanted: Layout, isRead: boolean): Layout {
  const { shape, axis, elementBytes } = plan;
  const isSmall = wanted.count === 1 || (wanted.copyMask !== 0 && (isRead || wanted.count <= 4));
  if (!plan.contiguous || isSmall || geometry.laneBits === 0) return wanted;
  const coalesced = blockedLayout(geometry, plan, wanted);
  const own = runLength(wanted, shape, axis);
  const lanesContinue = own === shape[axis] || (wanted.lane[0] & axisMask(shape, axis)) === own * axisStep(shape, axis);
  const fillsSectors = runLength(wanted, shape, axis, true) >= Math.min(shape[axis], SECTOR_BYTES / elementBytes);
  const isWide = 2 * vectorIn(wanted, plan) >= vectorIn(coalesced, plan);
  return lanesContinue && fillsSectors && isWide && own * elementBytes <= 2 * SECTOR_BYTES ? wanted : coalesced;
}
