/**
 * What the decoding operators share: a cache in pages, and a sequence split among blocks whose results are then
 * merged (Dao et al., Flash-Decoding).
 */
import { promote } from "../../../compiler/frontend/values/promotion.js";
import { dtypeNamed, i32, type DType } from "../../../compiler/api/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Checks } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { coordinatesOf } from "../shared/batches.js";
import { read, readRows } from "../shared/plain.js";
import { range } from "../shared/views.js";
import type { RunningSoftmax } from "./running-softmax.js";
import { MAX_SPLITS } from "./splits.js";

/** Where each sequence's keys and values lie in a paged cache. */
export interface PagingOptions {
  /** `i32`, as [batch, page]: where each sequence's pages are in the cache. One outside the cache holds zeros. */
  readonly pageTable: Tensor;
  /** `i32`, as [batch]: how many positions each sequence has. What lies in its last page after those is not read. */
  readonly lengths: Tensor;
  /** Among how many blocks each sequence is split. By default enough to keep the device busy. */
  readonly splits?: number;
}

export interface Paging {
  readonly pageTable: Tensor;
  readonly lengths: Tensor;
  readonly splits: number | undefined;
}

/** A shorter run of positions is not worth a block. */
const LEAST_SPLIT = 256;

export function checkPaging(check: Checks, batch: number, { pageTable, lengths, splits }: PagingOptions): Paging {
  return {
    pageTable: check.input("pageTable", pageTable, { shape: [batch, "page"], dtype: i32 }),
    lengths: check.input("lengths", lengths, { shape: [batch], dtype: i32 }),
    splits: splits === undefined ? splits : check.number("splits", splits, { whole: true, min: 1, max: MAX_SPLITS }),
  };
}

/** What the queries and the caches are multiplied in: a dtype that holds them all. */
export const commonFloat = (...tensors: Tensor[]): DType<number> =>
  dtypeNamed(tensors.map(({ dtype }) => dtype.name).reduce((a, b) => promote(a, b) ?? "f32")) as DType<number>;

/** A block's share of the work: one split of one sequence, for one tile of its heads. */
export interface SplitBlock {
  readonly batch: number;
  readonly tile: number;
  readonly split: number;
  readonly splits: number;
}

/** In a kernel. The grid has one axis, since the others hold only 65,535 blocks. */
export function ownSplit({ shape: [splits, sequences] }: Tensor, tiles: number): SplitBlock {
  const [batch, tile, split] = coordinatesOf(t.bid(0), [sequences, tiles, splits]);
  return { batch, tile, split, splits };
}

/** Loads the current positions from a cache of [page, slot, feature], with zeros past the end of the sequence. */
export type PageLoader = (cache: Tensor, features: number) => number;

/** Visits this block's positions, `step` at a time. */
export function forEachRun(
  { batch, split, splits }: SplitBlock,
  [pageTable, lengths]: readonly Tensor[],
  pageSize: number,
  step: number,
  visit: (load: PageLoader, isInside: boolean) => void,
): void {
  const length = t.clamp(t.load(lengths, [batch], []), 0, pageTable.shape[1] * pageSize);
  const runsPerPage = t.cdiv(pageSize, step);
  const runs = t.floorDiv(length, pageSize) * runsPerPage + t.cdiv(length % pageSize, step);
  const share = t.cdiv(runs, splits);
  const end = Math.min(runs, (split + 1) * share);
  for (let run = split * share; run < end; run++) {
    const entry = t.floorDiv(run, runsPerPage);
    const part = run % runsPerPage;
    const page = t.load(pageTable, [batch, entry], []);
    const filled = Math.min(pageSize, length - entry * pageSize);
    const load: PageLoader = (cache, features) =>
      t.load(cache.select(0, page).slice(0, 0, filled), [part, 0], [step, features]);
    visit(load, part * step + t.arange(step) < filled);
  }
}

/** Where a block's result goes: `parts` is [split, batch, head, feature], and `weights` [split, batch, head]. */
export function storeSplit(
  { batch, split }: SplitBlock,
  softmax: RunningSoftmax,
  parts: Tensor,
  weights: Tensor | undefined,
  heads: number[],
): void {
  const own = (x: Tensor): Tensor => x.select(0, split).select(0, batch).slice(0, heads[0], heads[1]);
  t.store(own(parts), [0, 0], softmax.result());
  if (weights) t.store(own(weights), [0], t.reshape(softmax.logSumExp(), [-1]));
}

/** Among how many blocks each sequence is split, where `blocks` blocks are launched for each split. */
export function splitsFor(context: Context, { pageTable, splits }: Paging, pageSize: number, blocks: number): number {
  const useful = Math.min(cdiv(context.processors, blocks), cdiv(pageTable.shape[1] * pageSize, LEAST_SPLIT));
  return splits ?? Math.min(useful, MAX_SPLITS);
}

/** Reads a sequence's rows from a cache of [page, slot, ...head, feature]. */
export function plainSequences({ pageTable, lengths }: Paging, cache: Tensor) {
  const pageAt = read(pageTable);
  const lengthAt = read(lengths);
  const rowAt = readRows(cache);
  const [pages, pageSize] = cache.shape;
  return (batch: number, ...head: number[]): number[][] =>
    range(Math.min(lengthAt(batch), pageTable.shape[1] * pageSize)).map((position) => {
      const page = pageAt(batch, Math.floor(position / pageSize));
      const row = rowAt(page, position % pageSize, ...head);
      return page >= 0 && page < pages ? row : row.fill(0);
    });
}
