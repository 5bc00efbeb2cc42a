/**
 * Gives each access to a tensor a plan: how wide it can be, what is known of its indices, and whether the tensor can
 * change while the kernel runs.
 *
 *     x = load a[i * 64]    becomes    x = load a[i * 64]  // 8 elements at a time; i is not negative; read-only
 */
import { bytesOf } from "../../../core/dtypes.js";
import { kernelError } from "../../diagnostics/index.js";
import type { CpAsyncOp, TensorTile, TmaOp } from "../../ir/gpu.js";
import { elementCount, type AtomicOp, type GatherOp, type MemoryOp, type ScatterOp } from "../../ir/tile.js";
import type { Shape, TiledAccess, Value } from "../../ir/tile.js";
import { isGpuOp, isMemoryOp } from "../../ir/walk.js";
import { apply, depositBits, extractBits } from "../../layout/bits.js";
import { Layout } from "../../layout/layout.js";
import { axisStep, broadcastMask, inverseOrder, permutationMap, positionMask } from "../../layout/position.js";
import { ALIGNMENT } from "../../signature.js";
import { accessedTile } from "../block/accesses.js";
import { Analysis } from "../block/analysis.js";
import { replaceOps } from "../block/groups.js";
import type { AccessPlan, BlockProgram, Group, Planned } from "../block/ir.js";
import { mappingOf } from "../block/tensor-maps.js";
import type { GpuTarget } from "../target.js";
import { provenWidth } from "./indexed-width.js";
import type { PassContext } from "./pass.js";
import { mayNeedOwnMap, obstacleToCopy } from "./tma-rules.js";

type Width = Omit<AccessPlan, "bounds" | "mayChange">;

const lowestBit = (n: number): number => n & -n;

function widthOfTiled(analysis: Analysis, op: TiledAccess, shape: Shape): Width {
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

/** A guess at the step in position at which an index goes up by one. Emission checks it on the registers. */
function countingStep(analysis: Analysis, index: Value, depth = 8): number | undefined {
  const op = depth > 0 ? analysis.definitionOf(index) : undefined;
  const within = (source: Value): number | undefined => countingStep(analysis, source, depth - 1);
  if (op?.kind === "iota") return axisStep(index.shape, op.axis);
  if (op?.kind === "map" && (op.fn === "add" || op.fn === "cast")) return op.args.map(within).find(Boolean);
  if (op?.kind !== "reshape" && op?.kind !== "broadcast" && op?.kind !== "permute") return undefined;
  const step = within(op.source);
  if (step === undefined || op.kind === "reshape") return step;
  if (op.kind === "permute") return apply(permutationMap(op.source.shape, op.order), step & positionMask(index.shape));
  return depositBits(step, positionMask(index.shape) & ~broadcastMask(op.source.shape, index.shape));
}

/** Whether the tile is known to hold different data at positions `step` apart, so that no vector can span them. */
function variesWithData(analysis: Analysis, tile: Value, step: number, depth = 8): boolean {
  const op = depth > 0 && step !== 0 ? analysis.definitionOf(tile) : undefined;
  const within = (source: Value, inSource = step): boolean => variesWithData(analysis, source, inSource, depth - 1);
  if (op?.kind === "map") return op.args.some((arg) => within(arg));
  if (op?.kind === "reshape") return within(op.source);
  if (op?.kind === "permute") return within(op.source, apply(permutationMap(tile.shape, inverseOrder(op.order)), step));
  if (op?.kind === "broadcast")
    return within(op.source, extractBits(step, positionMask(tile.shape) & ~broadcastMask(op.source.shape, tile.shape)));
  return op?.kind === "load" || op?.kind === "gather" || op?.kind === "scan";
}

function widthOfIndexed(analysis: Analysis, op: GatherOp | ScatterOp | AtomicOp): Width {
  const { shape } = op.mask;
  const elementBytes = bytesOf(op.tensor.dtype);
  const unit = op.axes.findLast(({ stride }) => analysis.constantOf(stride) === 1);
  const step = unit && countingStep(analysis, unit.index);
  const axis = shape.findIndex((extent, i) => extent > 1 && axisStep(shape, i) === step);
  if (axis < 0) return { shape, axis: Math.max(0, shape.length - 1), vector: 1, elementBytes, contiguous: false };
  const isScattered = op.axes.some(({ index }) => variesWithData(analysis, index, axisStep(shape, axis)));
  const bytes = op.kind === "atomic" || isScattered ? 0 : Math.min(ALIGNMENT, analysis.divisorOf(op.tensor.address));
  return {
    shape,
    axis,
    vector: Math.max(1, Math.min(shape[axis], bytes / elementBytes)),
    elementBytes,
    contiguous: true,
  };
}

export function planTiled(analysis: Analysis, access: TiledAccess, shape: Shape): AccessPlan {
  const bounds = access.axes.map(({ index, step, size }, i) => {
    const { min, max } = analysis.rangeOf(index);
    const common = Math.min(analysis.divisorOf(index) * lowestBit(step), analysis.divisorOf(size));
    return {
      minIndex: min,
      maxIndex: max,
      minSize: analysis.rangeOf(size).min,
      isUncut: shape[i] > 1 && common >= shape[i],
    };
  });
  const width = widthOfTiled(analysis, access, shape);
  const mapping = width.contiguous ? mappingOf(analysis, access, width) : undefined;
  const reason = access.tensor.reason ?? width.reason;
  return { ...width, reason, bounds, mapping, mayChange: analysis.mayChange(access.tensor) };
}

function planMemoryOp(analysis: Analysis, op: MemoryOp): AccessPlan {
  if (op.kind === "load" || op.kind === "store")
    return { ...planTiled(analysis, op, accessedTile(op).shape), hints: op.hints };
  const isRead = op.kind === "atomic" && op.results.some(analysis.isUsed);
  const hints = op.kind === "atomic" ? undefined : op.hints;
  return { ...widthOfIndexed(analysis, op), bounds: [], mayChange: analysis.mayChange(op.tensor), isRead, hints };
}

/** The kernel has asked for this very copy, so one that cannot be made is an error. */
function planCopy(analysis: Analysis, op: CpAsyncOp | TmaOp, group: Group): Planned<TensorTile> {
  const { tile, span } = op;
  const plan = { ...planTiled(analysis, tile, tile.shape), hints: tile.hints };
  if (op.name === "cpAsync") {
    const count = elementCount(tile.shape);
    if (plan.vector >= count) return { ...tile, plan: { ...plan, copiers: Layout.replicated(group, count - 1) } };
    const message = `cpAsync() cannot copy ${count} elements at once: ${plan.reason}`;
    throw kernelError("misaligned-copy", message, span, { hint: "copy fewer" });
  }
  const obstacle = obstacleToCopy(analysis, op, plan);
  if (!obstacle) return { ...tile, plan };
  const hint = mayNeedOwnMap(analysis, op, plan) ? "copy through a map from arch.tensorMap" : "use t.load or t.store";
  const message = `${op.name === "tensorMap" ? "tensorMap() cannot describe this view" : "this tile cannot be copied"}: ${obstacle}`;
  throw kernelError("tma-unfit", message, span, { hint });
}

/** Consecutive elements are updated as a vector, where the target can. */
function widenAtomic(analysis: Analysis, op: AtomicOp, plan: AccessPlan, target: GpuTarget): AccessPlan {
  const widest = target.atomicVectorBytes?.(op.atomic, op.tensor.dtype);
  if (!widest || !plan.contiguous) return plan;
  const bytes = Math.min(widest, analysis.divisorOf(op.tensor.address));
  const vector = Math.max(1, Math.min(plan.shape[plan.axis], bytes / plan.elementBytes));
  const proven = provenWidth(analysis, { ...op, plan: { ...plan, vector } });
  const reason = proven < vector ? "the indices are not known to be aligned, consecutive and masked alike" : undefined;
  return { ...plan, vector: proven, reason };
}

function planAtomic(analysis: Analysis, op: AtomicOp, target: GpuTarget): Planned<AtomicOp> {
  // An update that acquires must wait for its old value, even if nothing reads that.
  const order = op.order === "acq_rel" && !analysis.ordering.acquires(op) ? "release" : op.order;
  return { ...op, order, plan: widenAtomic(analysis, op, planMemoryOp(analysis, op), target) };
}

export function planAccesses(program: BlockProgram, { target }: PassContext): BlockProgram {
  const analysis = new Analysis(program);
  return replaceOps(program, (op, group) => {
    if (op.kind === "atomic") return planAtomic(analysis, op, target);
    if (isMemoryOp(op)) return { ...op, plan: planMemoryOp(analysis, op) };
    return isGpuOp(op, "cpAsync", "tmaLoad", "tmaStore", "tmaPrefetch", "tensorMap")
      ? { ...op, tile: planCopy(analysis, op, group) }
      : op;
  });
}
