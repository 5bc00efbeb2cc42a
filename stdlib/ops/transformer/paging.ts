/** The options that the operators on a paged cache share: their checks, and what they mean in plain JavaScript. */
import { i32, type DType } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import { BOOLEAN, type Checks } from "../../registry/checks.js";
import { dot, logSumExp, read, readRows, write, writeRows } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { range, restrided, withRankAtLeast } from "../shared/views.js";
import { plainMixture } from "./attention-inputs.js";
import { checkScoring, plainScoring, SCORE_OPTIONS, type ScoreOptions, type Scoring } from "./score-options.js";
import { plainSequenceOf, type SequenceOptions } from "./sequences.js";
import { MAX_SPLITS } from "./splits.js";

/**
 * Where each sequence lies in a paged cache, and which of its positions a query sees. The queries are the last positions
 * of their sequence. The tensors that change the scores broadcast to [batch, head, query, key], or with `queryOffsets`
 * to [head, token, key], where `key` counts all the positions that a row of `pageTable` has room for.
 */
export interface PagingOptions extends ScoreOptions {
  /** `i32`, as [batch, page]: where each sequence's pages are in the cache. One outside the cache holds zeros. */
  readonly pageTable: Tensor;
  /** `i32`, as [batch]: how many positions each sequence has, with its queries. What lies after those is not read. */
  readonly lengths: Tensor;
  /** `i32`, as [batch]: how many queries each sequence has. The queries after those give 0. */
  readonly queryLengths?: Tensor;
  /**
   * `i32`, as [batch + 1], for queries that are packed as [token, head, feature]: where those of each sequence start,
   * and then where those of the last one end.
   */
  readonly queryOffsets?: Tensor;
  /** A query sees no key after its own position. It is true by default. */
  readonly causal?: boolean;
  /** A query sees only the keys that are fewer than this many positions away. */
  readonly window?: number;
  /**
   * Among how many blocks each sequence is split. By default there are enough to keep the device busy, so the rounding
   * of a sequence's result may depend on the rest of the batch.
   */
  readonly splits?: number;
  /** Gets the logarithm of each softmax's denominator. It has the shape of `q` without the features. */
  readonly logSumExp?: Tensor;
  /** A tensor that takes the result, in place of a new one. */
  readonly out?: Tensor;
}

export const PAGING_OPTIONS = [
  ...(["pageTable", "lengths", "queryLengths", "queryOffsets", "causal", "window", "scale"] as const),
  ...SCORE_OPTIONS,
  ...(["splits", "logSumExp", "out"] as const),
];

/** A checked call of an operator on a paged cache. An implementation gets the tensors in the caller's layout. */
export interface Paging extends Scoring, Pick<SequenceOptions, "queryLengths" | "queryOffsets"> {
  /** The queries, as [batch, head, feature], [batch, query, head, feature] or [token, head, feature]. */
  readonly q: Tensor;
  /** Where each sequence's pages are in the cache. */
  readonly pageTable: Tensor;
  /** How many positions each sequence has. */
  readonly lengths: Tensor;
  /** Whether a query sees only the keys up to its own position. */
  readonly causal: boolean;
  /** If given, a query sees only the keys that are fewer than this many positions away. */
  readonly window: number | undefined;
  /** Among how many blocks each sequence is split, if the caller chose that. */
  readonly splits: number | undefined;
  /** The tensor to fill with the logarithm of each softmax's denominator, if the caller wants that. */
  readonly logSumExp: Tensor | undefined;
  /** The tensor to fill with each query's weighted sum of the values. */
  readonly out: Tensor;
}

/** What the elements of a cache are multiplied by: a number, or a tensor with one element for each of its heads. */
export type CacheScale = Tensor | number | undefined;

export function checkQueries(check: Checks, q: Tensor, { queryOffsets }: PagingOptions): Tensor {
  const hasQueryAxis = isTensor(q) && q.shape.length > 3;
  const leading = queryOffsets !== undefined ? ["token"] : hasQueryAxis ? ["batch", "query"] : ["batch"];
  return check.input("q", q, { shape: [...leading, "head", "feature"], dtype: "float" });
}

export function checkCacheScale(
  check: Checks,
  name: string,
  given: CacheScale,
  heads: number,
): Tensor | number | undefined {
  if (given === undefined) return undefined;
  if (!isTensor(given)) return check.number(name, given);
  const scales = withRankAtLeast(check.broadcasts(name, check.input(name, given, { dtype: "float" }), [heads]), 1);
  return restrided(scales, [heads], scales.size === 1 ? [0] : scales.strides);
}

/** A view of `q`, or of a result, as `attention` has it: [batch, head, query, ...]. Packed queries are a batch of one. */
export function byHead(x: Tensor, { q, queryOffsets }: Pick<Paging, "q" | "queryOffsets">): Tensor {
  const byQuery = q.shape.length === 4 ? x : x.unsqueeze(queryOffsets ? 0 : 1);
  return byQuery.permute([0, 2, 1, 3].slice(0, byQuery.shape.length));
}

/** It checks the results too, so the operator's own inputs come first. `features` is of a value. */
export function checkPaging(
  check: Checks,
  q: Tensor,
  { pageSize, features }: { readonly pageSize: number; readonly features: number },
  options: PagingOptions & { readonly scale?: number },
): Paging {
  const { splits, logSumExp: given } = options;
  const sequences = options.queryOffsets === undefined ? q.shape[0] : "batch";
  const pageTable = check.input("pageTable", options.pageTable, { shape: [sequences, "page"], dtype: i32 });
  const [batch, pages] = pageTable.shape;
  const lengths = check.input("lengths", options.lengths, { shape: [batch], dtype: i32 });
  const queryLengths = check.optional("queryLengths", options.queryLengths, { shape: [batch], dtype: i32 });
  const queryOffsets = check.optional("queryOffsets", options.queryOffsets, { shape: [batch + 1], dtype: i32 });
  const { shape } = byHead(q, { q, queryOffsets });
  const room = pages * pageSize;
  const scoring = checkScoring(check, options, [...shape.slice(queryOffsets ? 1 : 0, 3), room], shape[3]);
  const window =
    options.window === undefined ? Infinity : check.number("window", options.window, { whole: true, min: 1 });
  const rows = q.shape.slice(0, -1);
  return {
    ...scoring,
    q,
    pageTable,
    lengths,
    queryLengths,
    queryOffsets,
    causal: check.oneOf("causal", options.causal ?? true, BOOLEAN),
    // One that hides nothing is dropped, so that no sum with it can overflow.
    window: window < Math.max(room, shape[2]) ? window : undefined,
    splits: splits === undefined ? splits : check.number("splits", splits, { whole: true, min: 1, max: MAX_SPLITS }),
    out: check.result("out", options.out, { shape: [...rows, features], dtype: q.dtype as DType<number> }),
    logSumExp:
      given === undefined ? given : check.result("logSumExp", given, { shape: rows, dtype: floatFor(q.dtype) }),
  };
}

/** Gives the row of a cache for a page, a slot and a head of keys. */
export type PlainCache = (page: number, slot: number, head: number) => number[];

/** `cache` is [page, slot, head, feature]. */
export function plainCache(cache: Tensor, scale: CacheScale = 1): PlainCache {
  const rowAt = readRows(cache);
  const scaleOf = isTensor(scale) ? read(scale) : (): number => scale as number;
  // Every query of a group reads the same rows.
  const known = new Map<string, number[]>();
  return (page, slot, head) => {
    const place = `${page} ${slot} ${head}`;
    const isInside = page >= 0 && page < cache.shape[0];
    const row = known.get(place) ?? rowAt(page, slot, head).map((element) => (isInside ? element * scaleOf(head) : 0));
    known.set(place, row);
    return row;
  };
}

/** Fills the results. A value may have more features than `out`, which takes the first of them. */
export function plainPagedAttention(
  call: Paging,
  { pageSize, keyHeads }: { readonly pageSize: number; readonly keyHeads: number },
  keyAt: PlainCache,
  valueAt: PlainCache,
): void {
  const { pageTable, queryLengths, queryOffsets, causal, window = Infinity } = call;
  const q = byHead(call.q, call);
  const queryAt = readRows(q);
  const pageAt = read(pageTable);
  const lengthAt = read(call.lengths);
  const sequenceOf = plainSequenceOf(q, q, { queryLengths, queryOffsets });
  const { allows, scoreOf, sinksOf } = plainScoring(call);

  function rowAt(...index: number[]): { scores: number[]; values: number[][] } {
    const [, head, row] = index;
    const { number: batch, queries } = sequenceOf(...index);
    const query = row - queries.start;
    if (query >= queries.length) return { scores: [], values: [] };
    const length = Math.max(0, Math.min(lengthAt(batch), pageTable.shape[1] * pageSize));
    const position = query + length - queries.length;
    const seen = range(length).filter(
      (key) => Math.abs(position - key) < window && !(causal && key > position) && allows([...index, key]),
    );
    const keyHead = Math.floor((head * keyHeads) / q.shape[1]);
    const cached = (cache: PlainCache, key: number): number[] =>
      cache(pageAt(batch, Math.floor(key / pageSize)), key % pageSize, keyHead);
    const own = queryAt(...index);
    const scores = seen.map((key) =>
      scoreOf(dot(own, cached(keyAt, key)), [...index, key], { batch, head, query, key, position }),
    );
    return { scores: [...scores, ...sinksOf(head)], values: seen.map((key) => cached(valueAt, key)) };
  }

  if (call.logSumExp) write(byHead(call.logSumExp, call), (...index) => logSumExp(rowAt(...index).scores));
  const out = byHead(call.out, call);
  writeRows(out, (...index) => {
    const { scores, values } = rowAt(...index);
    return plainMixture(scores, values, out.shape[3]);
  });
}
