/**
 * Software pipelining, as a CPU does it: while a block computes on one tile, the tile that the same load will ask for
 * next is fetched into the cache. The processor cannot guess it, since the rows of a tile lie in different pages.
 */
import { bytesOf } from "../../core/dtypes.js";
import type { LoadOp, Op, Shape, Value } from "../ir/tile.js";
import { sameShape } from "../ir/tile.js";
import type { Index, LoopBuilder } from "./builder.js";
import type { Source } from "./evaluate.js";
import type { Frame, Upcoming } from "./frame.js";
import { compute, constantVector } from "./instructions.js";
import { innerAxis, movedTo, shifted } from "./points.js";
import { tileBytes } from "./scratch.js";
import { CACHE_LINE } from "./processor.js";
import { range, type Vector } from "./vectors.js";
import { addressOf, advance, type View } from "./views.js";

/** Rows of contiguous memory. */
export interface Rows {
  readonly view: View;
  readonly shape: Shape;
  /** How many of the rows are worth fetching. */
  readonly bound: Index;
}

/** A larger tile would push what is being computed out of the second cache. */
const MAX_UPCOMING_BYTES = 2 ** 17;

/** Prefetches a line into the L2 cache, where it pushes out nothing that the inner loops need. */
export function prefetch(f: LoopBuilder, pointer: string): void {
  const READ = "0";
  const SECOND_CACHE = "2";
  const DATA = "1";
  f.call("void", "llvm.prefetch.p0", [
    ["ptr", pointer],
    ["i32", READ],
    ["i32", SECOND_CACHE],
    ["i32", DATA],
  ]);
}

/** The change in a scalar by the next trip of `loop` or, with no loop, in the next block. Undefined if unknown. */
function changeOf(frame: Frame, start: Value, loop: Op | undefined): Index | undefined {
  const { f, outline } = frame;
  const known = new Map<Value, Vector | undefined>();
  const incremented = (value: Value) => compute(frame, "add", [frame.scalar(value), constantVector(value.dtype, 1)]);
  const derive = (value: Value): Vector | undefined => {
    const op = outline.definitions.get(value);
    if (loop?.kind === "for" && value === loop.body.params[0]) return incremented(value);
    if (!loop && op?.kind === "grid" && op.query === "blockIndex" && op.axis === 0) return incremented(value);
    if ((loop ? outline.precedes(value, loop) : !op) || op?.kind === "constant" || op?.kind === "grid")
      return frame.scalar(value);
    if (op?.kind === "assume") return next(op.source);
    if (op?.kind !== "map") return undefined;
    const args = op.args.map(next);
    if (!args.every((arg) => arg !== undefined)) return undefined;
    const isSame = args.every((arg, i) => arg.text === frame.scalar(op.args[i]).text);
    return isSame ? frame.scalar(value) : compute(frame, op.fn, args, value.dtype);
  };
  const next = (value: Value): Vector | undefined => {
    if (!known.has(value)) known.set(value, derive(value));
    return known.get(value);
  };
  const later = next(start);
  if (!later) return undefined;
  return later.text === frame.scalar(start).text
    ? 0
    : f.subtract(compute(frame, "cast", [later], "i64").text, frame.index(start));
}

/** Notes where `load`, which reads `view` now, will read next, for a later operation of its block to fetch. */
export function anticipate(frame: Frame, load: LoadOp, view: View, bounds: readonly Index[]): void {
  const { f } = frame;
  if (tileBytes(load.results[0]) > MAX_UPCOMING_BYTES) return;
  const { loop } = frame.outline.placeOf(load);
  const terms = load.axes.map(({ index, start, step, stride }) => {
    const tiles = changeOf(frame, index, loop);
    const elements = start ? changeOf(frame, start, loop) : 0;
    if (tiles === undefined || elements === undefined) return undefined;
    return f.multiply(f.add(f.multiply(tiles, step), elements), frame.index(stride));
  });
  if (!terms.every((term) => term !== undefined) || terms.every((term) => term === 0)) return;
  frame.anticipated.add(load.results[0]);
  frame.upcoming.add({ load, bounds, view: { ...view, pointer: advance(f, view.dtype, view.pointer, terms) } });
}

function claim(frame: Frame, op: Op, wants: (upcoming: Upcoming) => boolean): Upcoming[] {
  const { block } = frame.outline.placeOf(op);
  const claimed = [...frame.upcoming].filter((each) => frame.outline.placeOf(each.load).block === block && wants(each));
  for (const each of claimed) frame.upcoming.delete(each);
  return claimed;
}

/** The upcoming tiles that are matrices, for `op` to fetch in shares. */
export function claimMatrices(frame: Frame, op: Op): Rows[] {
  const longAxes = ({ load }: Upcoming) => load.results[0].shape.flatMap((length, axis) => (length > 1 ? [axis] : []));
  return claim(frame, op, (each) => longAxes(each).length === 2).map((each) => {
    const axes = longAxes(each);
    const view = { ...each.view, strides: axes.map((axis) => each.view.strides[axis]) };
    return { view, shape: axes.map((axis) => each.load.results[0].shape[axis]), bound: each.bounds[axes[0]] };
  });
}

/**
 * Makes each read of `source` fetch the same place of the upcoming tiles of its shape. A tile's first reader is left
 * alone: it waits for memory as it is.
 */
export function withPrefetches<Reader extends Pick<Source, "shape" | "read">>(
  frame: Frame,
  op: Op,
  source: Reader,
): Reader {
  const { f, fusion, outline } = frame;
  const wasRead = ({ load }: Upcoming): boolean =>
    fusion.readsOf(load.results[0]).some(({ root }) => outline.placeOf(root).start < outline.placeOf(op).start);
  const claimed = claim(frame, op, (each) => sameShape(each.load.results[0].shape, source.shape) && wasRead(each));
  const read: Source["read"] = (point) => {
    for (const { view } of point.lanes > 1 && point.axis === innerAxis(source.shape) ? claimed : []) {
      const perLine = CACHE_LINE / bytesOf(view.dtype);
      for (const line of range(Math.ceil(point.lanes / perLine))) {
        prefetch(f, addressOf(f, view, movedTo(point, point.axis, shifted(point.at[point.axis], line * perLine))));
      }
    }
    return source.read(point);
  };
  return { ...source, read };
}

/** Piece number `part` of `parts` equal ones. */
export interface Share {
  readonly rows: Rows;
  readonly part: Index;
  readonly parts: number;
}

const linesPerRow = ({ view, shape }: Rows): number => Math.ceil((shape[1] * bytesOf(view.dtype)) / CACHE_LINE);

export const linesOf = ({ rows, parts }: Share): number => Math.ceil((rows.shape[0] * linesPerRow(rows)) / parts);

/** The most cache lines to prefetch in a row. More would only wait in the processor's queue of misses. */
const MAX_RUN = 8;

/**
 * Spreads the prefetching of a share over the `turns` trips of a loop, and emits the lines for trip number `turn`.
 * If there are more trips than runs of lines, the rest fetch the last row again.
 */
export function prefetchTurn(f: LoopBuilder, share: Share, turn: Index, turns: number): void {
  const { view, bound } = share.rows;
  const perRow = linesPerRow(share.rows);
  const runsPerRow = Math.max(1, Math.floor(perRow / Math.min(MAX_RUN, Math.ceil(linesOf(share) / turns))));
  const lines = Math.ceil(perRow / runsPerRow);
  const perLine = CACHE_LINE / bytesOf(view.dtype);
  const run = f.add(f.multiply(share.part, turns), turn);
  const row = f.divide(run, runsPerRow);
  const column = f.multiply(f.remainder(run, runsPerRow), lines * perLine);
  const terms = [f.multiply(f.min(row, f.add(bound, -1)), view.strides[0]), column];
  for (const line of range(lines)) prefetch(f, advance(f, view.dtype, view.pointer, [...terms, line * perLine]));
}
