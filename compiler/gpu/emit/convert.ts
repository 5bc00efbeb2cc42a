/** Converts a tile from one register layout to another: by selecting, by shuffling, or through shared memory. */
import { bytesOf, isInteger } from "../../../core/dtypes.js";
import { extractBits, log2, singleBits, span, union } from "../../layout/bits.js";
import type { Layout } from "../../layout/layout.js";
import { exchangeLayout } from "../../layout/swizzle.js";
import type { Region, Register } from "../../thread/ir.js";
import { isWarpLocal, needsShuffles, selectedBits } from "../block/exchanges.js";
import { required, type Emitter } from "./emitter.js";
import { readShared, writeShared } from "./shared.js";
import { RegisterTile, SharedTile, type Address } from "../../thread/tiles.js";

/** The element at `position` with these of its bits filled in from the thread's number. */
export function selectByThread(
  emitter: Emitter,
  layout: Layout,
  [bit, ...rest]: readonly number[],
  position: number,
  element: (position: number) => Register,
): Register {
  if (bit === undefined) return element(position);
  const [clear, set] = [position, position | bit].map((each) => selectByThread(emitter, layout, rest, each, element));
  return emitter.b.map("select", emitter.holds(layout, bit, 0), clear, set);
}

/** Each warp must hold the elements that it needs. */
export function withinWarps(emitter: Emitter, tile: RegisterTile, to: Layout): RegisterTile {
  const { b } = emitter;
  const from = tile.layout;
  const selected = singleBits(selectedBits(from, to));
  const fromLanes = union(from.lane) & to.registerMask;
  /** The source as this thread would see it from the lane that holds the positions with these bits. */
  const views = new Map<number, RegisterTile>();
  const laneOf = (position: number): number => union(from.lane.map((base, i) => (base & position ? 1 << i : 0)));
  for (const bits of span(singleBits(fromLanes))) {
    if (!needsShuffles(from, to)) views.set(bits, tile);
    else {
      const lane = b.map("xor", emitter.threadPart(to.thread.map(laneOf)), laneOf(bits));
      views.set(bits, new RegisterTile(from, b.shuffle("lane", tile.elements, lane)));
    }
  }
  if (needsShuffles(from, to)) {
    emitter.remark(() => ({ kind: "conversion", path: "shuffle", bytes: (to.mask + 1) * bytesOf(tile.dtype) }));
  }
  return RegisterTile.build(to, (first) => {
    const view = views.get(first & fromLanes) as RegisterTile;
    return selectByThread(emitter, to, selected, first, (position) => view.at(position));
  });
}

/** As much of the operation's scratch memory as a tile of this many bytes can use in one round. */
export function scratchFor(emitter: Emitter, tileBytes: number): { address: Address; region: Region; bytes: number } {
  const { start, end } = required(emitter.scratch);
  const bytes = Math.min(tileBytes, end - start);
  return { address: emitter.sharedAddress(start), region: { space: "shared", start, end: start + bytes }, bytes };
}

/** The bits of a position that choose a round: as few as will do, and if possible ones that no thread's number has. */
function roundBits(rounds: number, from: Layout, to: Layout): number {
  const merit = (bit: number): number => 2 * Math.sign(bit & to.registerMask) + Math.sign(bit & from.registerMask);
  const best = singleBits(from.mask).sort((x, y) => merit(y) - merit(x) || y - x);
  return union(best.slice(0, log2(rounds)));
}

/** With `writers`, only those threads have the tile's true elements. */
export function throughShared(
  emitter: Emitter,
  tile: RegisterTile,
  to: Layout,
  writers = emitter.b.true,
): RegisterTile {
  const { b, target } = emitter;
  const { dtype, layout: from } = tile;
  const elementBytes = bytesOf(dtype);
  const tileBytes = (from.mask + 1) * elementBytes;
  const { address, region, bytes } = scratchFor(emitter, tileBytes);
  const fixed = roundBits(tileBytes / bytes, from, to);
  const writer = from.without(fixed);
  const reader = to.without(fixed);
  const readsMatrices = target.loadMatrices !== undefined;
  const writesMatrices = target.storeMatrices !== undefined;
  const layout = exchangeLayout({ writer, reader, elementBytes, readsMatrices, writesMatrices });
  emitter.remark(() => ({ kind: "conversion", path: "shared", bytes: tileBytes }));

  const parts = new Map<number, RegisterTile>();
  const scratch = new SharedTile(dtype, layout, address);
  for (const round of span(singleBits(fixed))) {
    emitter.touch([region], true);
    writeShared(emitter, scratch, tile.part(fixed, round), b.all([writers, emitter.holds(from, fixed, round)]));
    emitter.touch([region], false);
    const only = { predicate: emitter.holds(to, fixed, round), otherwise: parts.get(round & to.registerMask) };
    parts.set(round & to.registerMask, readShared(emitter, scratch, reader, only));
  }
  const partOf = (position: number): RegisterTile => parts.get(position & fixed) as RegisterTile;
  return RegisterTile.build(to, (position) => partOf(position).at(extractBits(position, to.mask & ~fixed)));
}

export function convert(emitter: Emitter, tile: RegisterTile, to: Layout): RegisterTile {
  if (tile.layout.key === to.key) return tile;
  const { b } = emitter;
  const isLocal = isWarpLocal(tile.layout, to, bytesOf(tile.dtype));
  const converted = isLocal ? withinWarps(emitter, tile, to) : throughShared(emitter, tile, to);
  // A gather is as wide as its indices are known to be aligned.
  if (isInteger(tile.dtype)) {
    const zeros = Math.min(...tile.elements.map((element) => b.trailingZeros(element)));
    for (const element of converted.elements) b.assumeDivisible(element, 2 ** zeros);
  }
  return converted;
}
