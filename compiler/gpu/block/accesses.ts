/** How an access to a tensor goes in a given layout. */
import type { MemoryOp, Value } from "../../ir/tile.js";
import { log2 } from "../../layout/bits.js";
import { blockedLayout, runLength } from "../../layout/blocked.js";
import type { Geometry, Layout } from "../../layout/layout.js";
import { axisMask, axisStep } from "../../layout/position.js";
import type { AccessPlan } from "./ir.js";

/** The unit in which a GPU moves global memory. */
const SECTOR_BYTES = 32;

/** The tile whose layout decides which thread touches which element. */
export function accessedTile(op: MemoryOp): Value {
  if (op.kind === "load" || op.kind === "gather") return op.results[0];
  return op.kind === "atomic" ? (op.results[0] ?? op.mask) : op.value;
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
  const vector = vectorIn(wanted, plan);
  // More reads of whole lines, a word or more to each lane, cost no more than reading shared memory as often.
  const lanesFillLine =
    wanted.lane.every((base, i) => base === (vector * axisStep(shape, axis)) << i) && vector * elementBytes >= 4;
  const isWide = 2 * vector >= vectorIn(coalesced, plan) || (isRead && lanesFillLine);
  return lanesContinue && fillsSectors && isWide && own * elementBytes <= 2 * SECTOR_BYTES ? wanted : coalesced;
}

/** Each sector that a warp's atomic touches costs as much as a full one, so its lanes should fill them. */
export function layoutForAtomic(geometry: Geometry, plan: AccessPlan, wanted: Layout): Layout {
  if (!plan.contiguous || wanted.count <= 4) return wanted;
  const inSector = vectorBits(plan, Math.min(plan.shape[plan.axis], SECTOR_BYTES / plan.elementBytes));
  const inVector = vectorBits(plan, vectorIn(wanted, plan));
  const fillsSectors = inSector.every((bit) => inVector.includes(bit) || wanted.lane.includes(bit));
  return fillsSectors ? wanted : blockedLayout(geometry, plan, wanted);
}
