/** Converts a tile from one register layout to another: by selecting, by shuffling, or through shared memory. */
import { bytesOf } from "../../core/dtypes.js";
import { bitCount, extractBits, log2, singleBits, span, union } from "../layout/bits.js";
import type { Layout } from "../layout/layout.js";
import { exchangeLayout } from "../layout/swizzle.js";
import type { Register } from "../thread/ir.js";
import type { Lowering } from "./context.js";
import { readShared, writeShared } from "./shared.js";
import { RegisterTile, SharedTile } from "./tiles.js";

/** Up to here, shuffles and selects cost less than a trip through shared memory and its barriers. */
const WARP_LOCAL_INSTRUCTIONS = 24;
/** Larger tiles go in rounds, so that a conversion does not limit how many blocks fit on a multiprocessor. */
const PREFERRED_SCRATCH_BYTES = 32 * 1024;
const MIN_ROUND_ELEMENTS = 128;

/** The bits that the source has in registers and the result in threads: each thread selects among those registers. */
const selectedBits = (from: Layout, to: Layout): number => from.registerMask & ~to.registerMask;
const needsShuffles = (from: Layout, to: Layout): boolean => from.lane.some((base, i) => base && base !== to.lane[i]);

/** Whether each warp has the elements that it needs, and few enough instructions pass them around. */
export function isWarpLocal(from: Layout, to: Layout, elementBytes: number): boolean {
  if (from.warp.some((base, i) => base && base !== to.warp[i])) return false;
  if (!needsShuffles(from, to)) return true;
  const words = ((to.count << bitCount(selectedBits(from, to))) * elementBytes) / 4;
  return words <= Math.max(WARP_LOCAL_INSTRUCTIONS, (from.count * elementBytes) / 4);
}

/** The element at `position` with these of its bits filled in from the thread's number. */
export function selectByThread(
  context: Lowering,
  layout: Layout,
  [bit, ...rest]: readonly number[],
  position: number,
  element: (position: number) => Register,
): Register {
  if (bit === undefined) return element(position);
  const [clear, set] = [position, position | bit].map((each) => selectByThread(context, layout, rest, each, element));
  return context.b.map("select", context.holds(layout, bit, 0), clear, set);
}

function withinWarps(context: Lowering, tile: RegisterTile, to: Layout): RegisterTile {
  const { b } = context;
  const from = tile.layout;
  const selected = singleBits(selectedBits(from, to));
  const fromLanes = union(from.lane) & to.registerMask;
  /** The source as this thread would see it from the lane that holds the positions with these bits. */
  const views = new Map<number, RegisterTile>();
  const laneOf = (position: number): number => union(from.lane.map((base, i) => (base & position ? 1 << i : 0)));
  for (const bits of span(singleBits(fromLanes))) {
    if (!needsShuffles(from, to)) views.set(bits, tile);
    else {
      const lane = b.map("xor", context.threadPart(to.thread.map(laneOf)), laneOf(bits));
      views.set(bits, new RegisterTile(from, b.shuffle("lane", tile.elements, lane)));
    }
  }
  if (needsShuffles(from, to)) {
    context.remark(() => ({ kind: "conversion", path: "shuffle", bytes: (to.mask + 1) * bytesOf(tile.dtype) }));
  }
  return RegisterTile.build(to, (first) => {
    const view = views.get(first & fromLanes) as RegisterTile;
    return selectByThread(context, to, selected, first, (position) => view.at(position));
  });
}

/** How many bytes one round may take. With too little room it asks for more, and the allocator says what is in the way. */
export function scratchBudget({ shared }: Lowering, elementBytes: number): number {
  return Math.max(
    MIN_ROUND_ELEMENTS * elementBytes,
    Math.min(shared.room(), Math.max(PREFERRED_SCRATCH_BYTES, shared.peak)),
  );
}

/** The bits of a position that choose a round: as few as will do, and if possible ones that no thread's number has. */
function roundBits(context: Lowering, elementBytes: number, from: Layout, to: Layout): number {
  const count = Math.max(0, log2((from.mask + 1) * elementBytes) - log2(scratchBudget(context, elementBytes)));
  const merit = (bit: number): number => 2 * Math.sign(bit & to.registerMask) + Math.sign(bit & from.registerMask);
  const best = singleBits(from.mask).sort((x, y) => merit(y) - merit(x) || y - x);
  return union(best.slice(0, count));
}

/** With `writers`, only those threads have the tile's true elements. */
export function throughShared(
  context: Lowering,
  tile: RegisterTile,
  to: Layout,
  writers = context.b.true,
): RegisterTile {
  const { b, target } = context;
  const { dtype, layout: from } = tile;
  const elementBytes = bytesOf(dtype);
  const fixed = roundBits(context, elementBytes, from, to);
  const [writer, reader] = [from.without(fixed), to.without(fixed)];
  const [readsMatrices, writesMatrices] = [target.loadMatrices !== undefined, target.storeMatrices !== undefined];
  const layout = exchangeLayout({ writer, reader, elementBytes, readsMatrices, writesMatrices });
  context.remark(() => ({ kind: "conversion", path: "shared", bytes: (to.mask + 1) * elementBytes }));

  const parts = new Map<number, RegisterTile>();
  context.withScratch("a change of layout", (reader.mask + 1) * elementBytes, (buffer) => {
    const scratch = new SharedTile(dtype, layout, context.addressOf(buffer));
    for (const round of span(singleBits(fixed))) {
      context.touch([buffer], true);
      writeShared(context, scratch, tile.part(fixed, round), b.all([writers, context.holds(from, fixed, round)]));
      context.touch([buffer], false);
      const only = { predicate: context.holds(to, fixed, round), otherwise: parts.get(round & to.registerMask) };
      parts.set(round & to.registerMask, readShared(context, scratch, reader, only));
    }
  });
  const partOf = (position: number): RegisterTile => parts.get(position & fixed) as RegisterTile;
  return RegisterTile.build(to, (position) => partOf(position).at(extractBits(position, to.mask & ~fixed)));
}

export function convert(context: Lowering, tile: RegisterTile, to: Layout): RegisterTile {
  if (tile.layout.key === to.key) return tile;
  return isWarpLocal(tile.layout, to, bytesOf(tile.dtype))
    ? withinWarps(context, tile, to)
    : throughShared(context, tile, to);
}
