/** How a tile goes from registers through shared memory to a tensor: whole, or some of its columns at a time. */
import type { TmaReduction } from "../../ir/gpu.js";
import { elementCount, type StoreOp } from "../../ir/tile.js";
import { powerOfTwoIn, union } from "../../layout/bits.js";
import { PATTERN_ROWS, swizzledLayout, type SwizzledLayout } from "../../layout/boxes.js";
import type { Layout } from "../../layout/layout.js";
import { conflictWays, sharedAccess } from "../../layout/swizzle.js";
import type { BlockBuilder } from "../block/builder.js";
import { bytesIn, planOf, type AccessPlan, type BlockBuffer, type Group, type PlacedValue } from "../block/ir.js";
import { tileOf } from "./pipelines/pipeline.js";
import { SWIZZLE_ALIGNMENT } from "./shared-memory.js";

/** With more rounds than this, the threads wait for TMA longer than they would take to store the tile. */
const MAX_ROUNDS = 4;
/** Staging with conflicts of this many ways still takes the threads less time than their own atomics would. */
const MOST_CONFLICT_OF_ATOMICS = 2;

export interface StagedStore {
  readonly store: StoreOp;
  readonly source: PlacedValue;
  readonly buffer: BlockBuffer;
  readonly rounds: number;
  /** Threads that divide a row each have a band this wide, and a round takes the same columns of each band. */
  readonly band: number;
  /** Present if each warp holds whole rows, and so stores them without meeting the others. */
  readonly warpRows?: readonly number[];
  /** Present if the store stands for an atomic. */
  readonly reduce?: TmaReduction;
}

export type StoreToStage = Pick<StagedStore, "store" | "source" | "reduce">;

function rowsOfWarps({ axes }: StoreOp, { shape, axis }: AccessPlan, layout: Layout): number[] | undefined {
  const rows = layout.warp.map((base) => base / shape[axis]);
  const isMatrix = axis === shape.length - 1 && axis > 0 && elementCount(shape) === shape[axis - 1] * shape[axis];
  const isApart = (union(layout.warp) & union([...layout.lane, ...layout.register])) === 0;
  const isWhole = isMatrix && axes[axis - 1].extent === undefined;
  return isWhole && isApart && rows.length > 0 && rows.every((row) => row >= PATTERN_ROWS && row === powerOfTwoIn(row))
    ? rows
    : undefined;
}

/** The plan that takes at most `room` bytes, or why there is none. */
export function planStaging({ store, source, reduce }: StoreToStage, room: number, group: Group): StagedStore | string {
  const plan = planOf(store);
  const { dtype, shape } = source;
  const layout = source.layout as Layout;
  const whole = swizzledLayout(plan) as SwizzledLayout;
  const width = shape[plan.axis];
  const rounds = Math.max(1, bytesIn(source) / powerOfTwoIn(Math.max(1, room)));
  const band = 2 * powerOfTwoIn(Math.max(1, layout.registerMask & (width - 1)));
  const run = band / rounds;
  const isDivisible = plan.axis === shape.length - 1 && run >= whole.box[plan.axis];
  if (rounds > 1 && !(rounds <= MAX_ROUNDS && isDivisible && (layout.registerMask & (band - run)) === band - run)) {
    return "shared memory is short";
  }
  if (conflictWays(sharedAccess(layout, whole, true), whole) > (reduce ? MOST_CONFLICT_OF_ATOMICS : 1)) {
    return "staging the tile for it would have bank conflicts";
  }
  const warpRows = group.hasFollowers ? undefined : rowsOfWarps(store, plan, layout);
  const part = shape.with(plan.axis, width / rounds);
  const buffer: BlockBuffer = {
    space: "shared",
    dtype,
    shape: part,
    name: "staged",
    purpose: rounds > 1 ? `a tile to store, in ${rounds} rounds` : "a tile to store",
    align: SWIZZLE_ALIGNMENT,
    tileLayout: swizzledLayout({ ...plan, shape: part }),
    isPipelined: warpRows !== undefined,
  };
  return { store, source, buffer, rounds, band, warpRows, reduce };
}

/** Waits until at most `pending` copies are in flight, after which the buffer may be written. */
export function awaitStore(b: BlockBuilder, staged: StagedStore, pending: number, untilRead = false): void {
  const { warpRows, reduce } = staged;
  // Reductions commute, so none need find an earlier one written.
  b.gpu({
    name: "tmaStoreWait",
    pending,
    untilRead: untilRead || reduce !== undefined,
    byWarps: warpRows !== undefined,
  });
}

/** The wait before the buffer is freed. Whatever takes its memory next meets the other threads first. */
export function finishStore(b: BlockBuilder, staged: StagedStore, untilRead: boolean): void {
  if (staged.warpRows) awaitStore(b, staged, 0, untilRead);
  else b.oneThread(() => awaitStore(b, staged, 0, untilRead));
}

/** The buffer must be free. */
export function startStore(b: BlockBuilder, staged: StagedStore): void {
  const { store, source, buffer, rounds, band, warpRows, reduce } = staged;
  const { shape } = source;
  const tile = tileOf(store);
  const run = band / rounds;
  for (let round = 0; round < rounds; round++) {
    const columns = rounds > 1 ? { first: round * run, run, stride: band } : undefined;
    const inBands = columns && b.reshape(source, [elementCount(shape) / band, band]);
    const value = inBands ? b.reshape(b.slice(inBands, 1, round * run, run), buffer.shape) : source;
    const piece = b.whole(buffer);
    if (round > 0) awaitStore(b, staged, 0, true);
    b.gpu({ name: "store", piece, value });
    b.gpu({ name: "fenceProxyAsync", sharedOnly: true });
    const start = (): unknown => b.gpu({ name: "tmaStore", tile, piece, columns, warpRows, reduce });
    if (warpRows) start();
    else b.oneThread(start);
  }
}
