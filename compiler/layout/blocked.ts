/** Layouts in which neighbouring lanes hold neighbouring vectors, so that their accesses to memory coalesce. */
import { bytesOf } from "../../core/dtypes.js";
import type { Shape, TileType } from "../ir/tile.js";
import { log2, singleBits } from "./bits.js";
import { Layout, type Geometry } from "./layout.js";
import { axisMask, axisStep, positionMask } from "./position.js";

/** A cache line: lanes gain nothing by staying contiguous beyond it. */
const LINE_BYTES = 128;

export interface Blocking {
  readonly shape: Shape;
  /** The axis along which memory is contiguous. The others follow it from the last to the first. */
  readonly axis: number;
  /** The most elements that one access of a thread may take. */
  readonly vector: number;
  readonly elementBytes: number;
}

/** For a tile that no access to memory has a say in: along its last axis, a word to each thread. */
export function plainBlocking({ dtype, shape }: TileType): Blocking {
  const elementBytes = bytesOf(dtype);
  return { shape, axis: shape.length - 1, vector: Math.max(1, 4 / elementBytes), elementBytes };
}

/** The bits of a position that step through one cache line. */
export function lineMask({ shape, axis, elementBytes }: Blocking): number {
  return (Math.min(shape[axis], LINE_BYTES / elementBytes) - 1) * axisStep(shape, axis);
}

/** With `partner`, keeps that layout's register bits in registers where it can, so that a conversion has wide vectors. */
export function blockedLayout(
  { laneBits, warpBits }: Geometry,
  { shape, axis, vector, elementBytes }: Blocking,
  partner?: Layout,
): Layout {
  const mask = positionMask(shape);
  const inner = shape.length === 0 ? 0 : axisMask(shape, axis);
  const bits = [...singleBits(inner), ...singleBits(mask & ~inner)];
  const threadBits = laneBits + warpBits;
  const vectorBits = Math.max(0, Math.min(log2(vector), bits.length - threadBits));
  const lineBits = Math.min(log2(LINE_BYTES / elementBytes), log2(shape[axis] ?? 1), vectorBits + laneBits);
  const firstLoose = Math.max(vectorBits, lineBits);
  const kept = partner?.register.toReversed() ?? [];
  const spread = [
    ...bits.slice(vectorBits, firstLoose),
    ...bits.slice(firstLoose).sort((a, b) => kept.indexOf(a) - kept.indexOf(b)),
  ];
  const thread = Array.from({ length: threadBits }, (_, i) => spread[i] ?? 0);
  return new Layout(mask, thread.slice(0, laneBits), thread.slice(laneBits), bits.slice(0, vectorBits));
}

/** How many consecutive elements along the axis each thread holds, or with `withLanes`, each warp. */
export function runLength(layout: Layout, shape: Shape, axis: number, withLanes = false): number {
  const held = (bit: number): boolean => (bit & layout.registerMask) !== 0 || (withLanes && layout.lane.includes(bit));
  const bits = singleBits(axisMask(shape, axis));
  const gap = bits.findIndex((bit) => !held(bit));
  return 1 << (gap < 0 ? bits.length : gap);
}
