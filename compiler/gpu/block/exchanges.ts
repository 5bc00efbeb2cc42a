/**
 * How the threads pass elements to each other within one operation. All of it follows from the layouts alone, so the pass
 * that reserves shared memory for an exchange and the code that emits it cannot disagree.
 */
import { bytesOf } from "../../../core/dtypes.js";
import { elementCount, type Op, type ReduceOp, type ScanOp, type TakeOp, type Value } from "../../ir/tile.js";
import { bitCount, extractBits, singleBits, union } from "../../layout/bits.js";
import { Layout } from "../../layout/layout.js";
import { axesMask, axisMask } from "../../layout/position.js";
import { isSingleThread } from "./groups.js";
import { layoutOf, planOf, viewOf, type Group, type PlacedValue } from "./ir.js";

/** Up to here, shuffles and selects cost less than a trip through shared memory and its barriers. */
const WARP_LOCAL_INSTRUCTIONS = 24;
/** The lanes that a slice leaves out get copies, and so repeat whatever is done with it, for this many elements at most. */
const SHUFFLED_ELEMENTS = 4;
/** Over fewer lane bits, a reduction saves no more shuffles by dividing its elements than that costs. */
const DIVIDING_LANE_BITS = 3;
const GATHERED_WARP_BITS = 2;
/** Along an axis up to this long, each thread of a `take` holds the whole axis and selects from it. */
const SELECTED_EXTENT = 4;

/** The bits that the source has in registers and the result in threads: each thread selects among those registers. */
export const selectedBits = (from: Layout, to: Layout): number => from.registerMask & ~to.registerMask;

export const needsShuffles = (from: Layout, to: Layout): boolean =>
  from.lane.some((base, i) => base && base !== to.lane[i]);

/** Whether each warp has the elements that it needs, and few enough instructions pass them around. */
export function isWarpLocal(from: Layout, to: Layout, elementBytes: number): boolean {
  if (from.warp.some((base, i) => base && base !== to.warp[i])) return false;
  if (!needsShuffles(from, to)) return true;
  const words = ((to.count << bitCount(selectedBits(from, to))) * elementBytes) / 4;
  return words <= Math.max(WARP_LOCAL_INSTRUCTIONS, (from.count * elementBytes) / 4);
}

/** Whether each thread holds its part of a slice that fixes these bits, or gets it by a few shuffles. */
export function slicesInPlace(source: Layout, fixed: number): boolean {
  if (fixed & union(source.warp)) return false;
  return !(fixed & union(source.lane)) || source.without(fixed).count <= SHUFFLED_ELEMENTS;
}

/** The layout in which each thread has the whole axis of the source, for each of its indices. */
export function layoutToSelectFrom({ source, indices, axis }: TakeOp, group: Group): Layout {
  return layoutOf(indices, group).without(axisMask(indices.shape, axis)).withRegisters(axisMask(source.shape, axis));
}

/** Whether a `take` only renames registers: it is a shift along an axis that each thread holds the whole of. */
export function shiftsInPlace(op: TakeOp, group: Group): boolean {
  const source: PlacedValue = op.source;
  if (op.shift === undefined || axisMask(op.indices.shape, op.axis) & ~layoutOf(op.indices, group).registerMask)
    return false;
  return source.layout?.key === layoutToSelectFrom(op, group).key;
}

export const takesBySelecting = (op: TakeOp, group: Group): boolean =>
  isSingleThread(group) || op.source.shape[op.axis] <= SELECTED_EXTENT || shiftsInPlace(op, group);

/** One step of a reduction or a scan, which combines the elements that differ in one bit of their position. */
export interface Fold {
  readonly bit: number;
  /** The layout of the tile before the step. */
  readonly from: Layout;
  /** The layout in which it is combined. If `bit` was a warp bit, it and the warp bits still to come are in registers. */
  readonly layout: Layout;
  /**
   * For a lane bit: a register bit that is not folded, and takes its place. Each lane then gives away the half of its
   * elements that the other keeps, and the later steps have half as many.
   */
  readonly divided?: number;
}

/** The layout after the step. */
export function layoutAfter({ bit, layout, divided }: Fold): Layout {
  if (!divided) return layout.without(bit);
  const lane = layout.lane.map((base) => (base === bit ? divided : base));
  return new Layout(layout.mask, lane, layout.warp, layout.register).without(bit);
}

function fold(from: Layout, bit: number, upcoming: number): Fold {
  const warpBits = union(from.warp);
  return { bit, from, layout: bit & warpBits ? from.gathering(warpBits & upcoming) : from };
}

/** Lanes that hold copies take the warp bits that one vector from shared memory does not bring. */
function spreadOverLanes(step: Fold): Fold {
  const { mask, lane, warp, registerMask } = step.layout;
  const extra = singleBits(registerMask & union(step.from.warp)).slice(GATHERED_WARP_BITS);
  if (extra.length === 0) return step;
  return {
    ...step,
    layout: new Layout(
      mask,
      lane.map((base) => base || (extra.pop() ?? 0)),
      warp,
    ),
  };
}

/**
 * If their order is free, register bits go first, then lane bits, then warp bits. If the lanes divide the elements among
 * them on the way, shuffles bring those back to `result`.
 */
export function foldsOfReduction(op: ReduceOp, input: Layout): { folds: Fold[]; result: Layout } {
  const folds: Fold[] = [];
  const folded = axesMask(op.inputs[0].shape, op.axes);
  const divides = op.commutative && bitCount(folded & union(input.lane)) >= DIVIDING_LANE_BITS;
  let layout = input;
  let left = folded;
  while (left !== 0) {
    const cheapest = op.commutative ? left & layout.registerMask || left & union(layout.lane) || left : left;
    const bit = cheapest & -cheapest;
    const divided = divides && layout.lane.includes(bit) ? layout.register.at(-1) : undefined;
    const gathered = fold(layout, bit, left);
    const next = op.commutative ? { ...spreadOverLanes(gathered), divided } : gathered;
    folds.push(next);
    left = extractBits(left, layout.mask & ~bit);
    layout = layoutAfter(next);
  }
  return { folds, result: input.without(folded) };
}

/** A step of a scan folds the totals so far, and then takes the earlier half's total back to the later half's threads. */
export interface ScanFold extends Fold {
  /** What `bit` is in the whole tile. */
  readonly wholeBit: number;
  /** The bits of the whole tile that the totals still have afterwards, and the whole tile's layout on those bits. */
  readonly kept: number;
  readonly back: Layout;
}

export function foldsOfScan(op: ScanOp, input: Layout): ScanFold[] {
  const axis = axisMask(op.inputs[0].shape, op.axis);
  let totals = input;
  let kept = input.mask;
  return singleBits(axis).map((wholeBit) => {
    const next = fold(totals, extractBits(wholeBit, kept), extractBits(axis, kept));
    totals = next.layout.without(next.bit);
    kept &= ~wholeBit;
    return { ...next, wholeBit, kept, back: input.without(input.mask & ~kept) };
  });
}

/** A tile that passes through shared memory, in rounds if it does not fit. */
export interface SharedExchange {
  readonly elements: number;
  readonly elementBytes: number;
}

function conversion({ dtype }: Value, from: Layout, to: Layout): SharedExchange[] {
  const elementBytes = bytesOf(dtype);
  return from.key === to.key || isWarpLocal(from, to, elementBytes) ? [] : [{ elements: from.mask + 1, elementBytes }];
}

const whole = ({ dtype, shape }: Value): SharedExchange[] => [
  { elements: elementCount(shape), elementBytes: bytesOf(dtype) },
];

export const scratchPurposeOf = (op: Op): string =>
  op.kind === "take" ? "elements to take from" : "a change of layout";

/** What the operation passes through shared memory, one exchange after another. */
export function sharedExchangesOf(op: Op, group: Group, isUsed: (value: Value) => boolean): SharedExchange[] {
  if (isSingleThread(group)) return [];
  const [result] = op.results;
  switch (op.kind) {
    case "reduce":
      return foldsOfReduction(op, layoutOf(op.inputs[0], group)).folds.flatMap(({ from, layout }) =>
        op.inputs.flatMap((input) => conversion(input, from, layout)),
      );
    case "scan":
      return foldsOfScan(op, layoutOf(op.inputs[0], group)).flatMap(({ bit, from, layout, back }) =>
        op.inputs.flatMap((input) => [
          ...conversion(input, from, layout),
          ...conversion(input, layout.without(bit), back),
        ]),
      );
    case "take":
      return takesBySelecting(op, group) ? [] : whole(op.source);
    case "atomic":
      // Of the threads that hold copies of an element, one makes the access and tells the others.
      return planOf(op).isRead && (group.hasFollowers || layoutOf(result, group).copyMask !== 0) ? whole(result) : [];
    case "inlinePtx":
    case "call": {
      const hasCopies = group.hasFollowers || layoutOf(op.mask, group).copyMask !== 0;
      return op.effect !== "pure" && hasCopies && op.results.some(isUsed) ? op.results.flatMap(whole) : [];
    }
    case "gpu":
      if (op.name === "atomicAdd" || op.name === "mbarrierTryWait") return isUsed(result) ? whole(result) : [];
      if (op.name !== "convert" || viewOf(op.source)) return [];
      return conversion(result, layoutOf(op.source, group), layoutOf(result, group));
    default:
      return [];
  }
}
