/** What a block of `pagedAttention` or `latentAttention` does: a tile of queries attends to a piece of its sequence. */
import { f32, i32, type DType } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { floatFor } from "../shared/precision.js";
import { ALONG_ROWS } from "../shared/rows.js";
import { Balance, type Team } from "./balance.js";
import { ColumnSoftmax } from "./column-softmax.js";
import { runsOver, type Run, type Runs } from "./page-runs.js";
import { QueryRows } from "./paged-rows.js";
import { RunningSoftmax } from "./running-softmax.js";
import { Scorer, type ScoreArguments, type ScoreForm } from "./scores.js";
import { SequenceBlock, Span, type Division, type SequenceOptions } from "./sequences.js";
import { Band } from "./visibility.js";

/** A number for the whole cache, or a tensor with one for each of its heads. */
interface Scale {
  readonly number?: number;
  readonly byHead?: Tensor;
}

/** What the kernels take after the tensors that every call has. */
export interface PagedArguments {
  readonly scoring: ScoreArguments;
  readonly sequences: SequenceOptions;
  readonly window?: number;
  readonly keyScale?: Scale;
  readonly valueScale?: Scale;
  /** If the grid's blocks are the workers of a `Balance`: where a sequence goes that needs no merge. */
  readonly balanced?: { readonly team: Team; readonly out: Tensor; readonly logSumExp?: Tensor };
}

/** What the kernels know at compile time about a call, whatever their tiles. */
export interface PagedForm {
  readonly scores: ScoreForm;
  /** A model has few values of these, and a block that divides by constants starts its loads sooner. */
  readonly keyHeads: number;
  readonly group: number;
  readonly isOneQuery: boolean;
  readonly isCausal: boolean;
  /** Whether the queries are scaled into the range of the dtype that they are multiplied in. */
  readonly rescalesQueries: boolean;
  /**
   * A share of 0 does not hide a value that is NaN or infinite. So where a tile's queries see different keys, a second
   * launch, with this set, computes again each tile whose result has a NaN, and keeps such values out of its products.
   */
  readonly isGuarded: boolean;
  /** For a `Balance`, and 0 if there is none. */
  readonly batchExtent: number;
}

export const PLAIN_FORM: PagedForm = {
  scores: {},
  keyHeads: 1,
  group: 1,
  isOneQuery: true,
  isCausal: true,
  rescalesQueries: false,
  isGuarded: false,
  batchExtent: 0,
};

/** All that the two kernels differ in or are given. */
export interface PagedKernel extends PagedArguments, PagedForm {
  /** The parts of the queries' features, each as [batch, head, query, feature], and the extents of their tiles. */
  readonly queries: readonly (readonly [x: Tensor, features: number])[];
  /** Gives a tile of keys for each part of the queries, and the function that gives the tile of values. */
  read(run: Run, keyHead: number): { readonly keys: readonly number[]; readonly values: () => number };
  readonly valueFeatures: number;
  readonly pageTable: Tensor;
  readonly lengths: Tensor;
  /** As `splitAndMerge` or `balanceAndMerge` gives them. */
  readonly parts: Tensor;
  readonly weights: Tensor | undefined;
  readonly dtype: DType<number>;
  readonly pageSize: number;
  readonly height: number;
  readonly step: number;
  /** Whether the queries are the columns of each product for which they are too few to be the rows. */
  readonly isTransposed: boolean;
}

/** It works on the host too. */
export function divisionOf({ keyHeads, group }: PagedForm, rows: number): Division {
  return { over: "queries", rows, heads: keyHeads, rowsPerPosition: group };
}

const EXPONENT_BITS = 0x7f800000;
const BITS_OF_ONE = 127 << 23;
const LEAST_UNIT = 2 ** -100;
const GREATEST_UNIT = 2 ** 126;

/**
 * Brings the largest element of each row near 2^14 by a power of two, so that `f16` holds the elements of any `bf16` row
 * that matter. It gives the new tiles, and what each row's products must be multiplied by.
 */
function rescaled(tiles: readonly number[]): { tiles: number[]; factor: number } {
  const largest = tiles.reduce((most, tile) => Math.max(most, t.max(Math.abs(f32(tile)), ALONG_ROWS)), LEAST_UNIT);
  const bits = t.bitcast(Math.min(largest, GREATEST_UNIT), i32) & EXPONENT_BITS;
  // Powers of two are divided by subtracting their exponents.
  const inverse = t.bitcast(BITS_OF_ONE - bits + BITS_OF_ONE, f32) * 2 ** 14;
  return { tiles: tiles.map((tile) => tile * inverse), factor: t.bitcast(bits, f32) * 2 ** -14 };
}

/** What the values that are not finite add to the rows that see them: an infinity, or NaN if there are both or a NaN. */
function unboundedSum(seen: number, values: number): number {
  const meets = (isOfKind: boolean): boolean => t.mma(seen, t.cast(isOfKind ? 1 : 0, t.dtypeOf(seen))) > 0;
  return (meets(!(values < Infinity)) ? Infinity : 0) + (meets(!(values > -Infinity)) ? -Infinity : 0);
}

/** From this many scores on, a test of the whole tile costs less than its mask. */
const LARGE_TILE = 8192;

/** One tile of queries, with the positions that any of them sees. */
class QueryTile {
  readonly block: SequenceBlock;
  readonly rows: QueryRows;
  readonly runs: Runs;
  /** The first position that it sees. */
  readonly start: number;
  private readonly band: Band;
  private readonly scorer: Scorer;
  /** The axis of the scores along which the queries lie. As rows they need fewer registers and exchanges. */
  private readonly axis: number;

  /** `number` is its place in a grid of `sequenceBlocks`. */
  constructor(
    private readonly k: PagedKernel,
    number: number,
  ) {
    const { pageTable, pageSize, window } = k;
    const [[q]] = k.queries;
    const block = new SequenceBlock([q, q], k.sequences, divisionOf(k, k.height), { isReversed: true, block: number });
    const rows = new QueryRows(block, k.group, k.height, k.isOneQuery);
    const length = t.clamp(t.load(k.lengths, [block.number], []), 0, pageTable.shape[1] * pageSize);
    const queries = k.isOneQuery ? 1 : block.queries.length;
    const lead = length - queries;
    const beyond = k.isCausal ? 1 : window;
    const isAllSeen = k.isOneQuery || beyond === undefined;
    const end = isAllSeen ? length : t.clamp(lead + rows.last + beyond, 0, length);
    const start = window === undefined ? 0 : t.clamp(lead + rows.first - window + 1, 0, length);
    const pages = pageTable.select(0, block.number);
    this.runs = runsOver({ pages, pageSize, start, end: k.isOneQuery || rows.first <= rows.last ? end : 0 }, k.step);
    this.band = Band.ofQueries(queries, length, k.isCausal, window);
    const keys = new Span(0, length, length, true, false);
    const sequence = { number: block.number, batch: block.batch, queries: block.queries, keys };
    this.scorer = new Scorer(k.scoring, k.scores, sequence);
    this.axis = k.isTransposed && k.height < 64 ? 1 : 0;
    this.block = block;
    this.rows = rows;
    this.start = start;
  }

  /** Of the scores. */
  private get shape(): number[] {
    return [this.k.step, this.k.step].with(this.axis, this.k.height);
  }

  private scaleOf({ number, byHead }: Scale): number {
    return byHead ? t.cast(t.load(byHead, [this.block.head], []), floatFor(this.k.dtype)) : (number as number);
  }

  /** The tiles of the queries, and what their products with the keys must be multiplied by, if anything. */
  private loadQueries(): { tiles: number[]; factor: number | undefined } {
    const { k } = this;
    const given = k.queries.map(([x, features]) => this.rows.load(this.block.inBatch(x), features));
    const keyScale = k.keyScale && this.scaleOf(k.keyScale);
    if (!k.rescalesQueries) return { tiles: given.map((tile) => t.cast(tile, k.dtype)), factor: keyScale };
    const { tiles, factor } = rescaled(given);
    const byQuery = this.axis === 1 ? t.transpose(factor) : factor;
    return { tiles: tiles.map((tile) => t.cast(tile, k.dtype)), factor: byQuery * (keyScale ?? 1) };
  }

  private productsOf(queries: readonly number[], keys: readonly number[]): number {
    const { dtype } = this.k;
    let sum = t.zeros(this.shape, floatFor(dtype));
    for (const [i, query] of queries.entries()) {
      const key = t.cast(keys[i], dtype);
      sum = this.axis === 1 ? t.mma(key, t.transpose(query), sum) : t.mma(query, t.transpose(key), sum);
    }
    return sum;
  }

  /** Which of a run's positions each query sees. */
  private sees(run: Run): boolean {
    const [head, query] = this.rows.places(this.axis);
    const offsets = t.expandDims(t.arange(this.k.step), this.axis);
    const key = run.first + offsets;
    // The runs of a tile with one query hold only what that sees.
    const isInBand = run.holds(offsets) && (this.rows.isPlain || this.band.holds(query, key));
    return isInBand && this.scorer.at(head, query, key).isAllowed();
  }

  /** Adds the values that the guard left out. In the main loop, they would take more registers than a wide row leaves. */
  private withUnbounded(sum: number, begin: number, end: number): number {
    const { k } = this;
    for (let number = begin; number < end; number++) {
      const run = this.runs.at(number);
      const seen = t.broadcastTo(t.cast(this.sees(run) ? 1 : 0, k.dtype), this.shape);
      sum += unboundedSum(seen, t.cast(k.read(run, this.block.head).values(), k.dtype));
    }
    return sum;
  }

  /** The result as [row, feature], and the logarithms of the denominators. Of a sequence's pieces, one counts the sinks. */
  attend(begin: number, end: number, countsSinks: boolean): number[] {
    const { k, rows, scorer, band } = this;
    const { tiles, factor } = this.loadQueries();
    const plainFactor = (factor ?? 1) * ((k.scoring.scale as number) * Math.LOG2E);
    const [head, query] = rows.places(this.axis);
    const offsets = t.expandDims(t.arange(k.step), this.axis);
    const softmax = k.isTransposed
      ? new ColumnSoftmax(this.shape, 1 - this.axis, k.valueFeatures, k.dtype, !scorer.isPlain)
      : new RunningSoftmax(k.height, k.valueFeatures, k.dtype, !scorer.isPlain);
    const skipsMasks = k.height * k.step >= LARGE_TILE && !scorer.hasMask;
    for (let number = begin; number < end; number++) {
      const run = this.runs.at(number);
      const { keys, values } = k.read(run, this.block.head);
      const products = this.productsOf(tiles, keys);
      const tile = scorer.at(head, query, run.first + offsets);
      let scores = scorer.isPlain ? products * plainFactor : tile.scores(products * (factor ?? 1));
      const isSeenByAll = (): boolean =>
        run.isWhole && band.holds(rows.first, run.first + k.step - 1) && band.holds(rows.last, run.first);
      if (!skipsMasks || !isSeenByAll()) scores = this.sees(run) ? scores : -Infinity;
      if (k.isGuarded) {
        const own = t.cast(values(), k.dtype);
        softmax.add(scores, () => (Number.isFinite(own) ? own : 0));
      } else {
        softmax.add(scores, () => t.cast(values(), k.dtype));
      }
    }
    const sinks = scorer.sinks(head);
    if (sinks !== undefined) softmax.addSink(countsSinks ? sinks : -Infinity);

    const sum = k.isGuarded ? this.withUnbounded(softmax.result(), begin, end) : softmax.result();
    const result = k.valueScale ? sum * this.scaleOf(k.valueScale) : sum;
    const { queries } = this.block;
    return [queries.holds(rows.places(0)[1]) ? result : 0, queries.holds(query) ? softmax.logSumExp() : -Infinity];
  }

  /** `out` and `logSumExp` are those of its sequence. */
  store([result, logarithms]: readonly number[], out: Tensor, logSumExp: Tensor | undefined): void {
    this.rows.store(out, result);
    if (logSumExp) this.rows.storeEach(logSumExp, logarithms, this.axis);
  }
}

/** The grid is [tile of queries, split]. */
function attendToSplit(k: PagedKernel): void {
  const [splits] = k.parts.shape;
  const split = t.bid(1);
  const tile = new QueryTile(k, t.bid(0));
  const own = (x: Tensor): Tensor => tile.block.inBatch(x.select(0, split));
  const { begin, end } = tile.runs;
  const share = t.cdiv(end - begin, splits);
  const results = tile.attend(begin + split * share, Math.min(end, begin + (split + 1) * share), split === 0);
  tile.store(results, own(k.parts), k.weights && own(k.weights));
}

/** The grid is [tile of the queries of one sequence, worker]. */
function attendToPieces(k: PagedKernel, { team, out, logSumExp }: NonNullable<PagedArguments["balanced"]>): void {
  new Balance(k.lengths, team, k.batchExtent).forEachPiece(t.bid(1), (piece) => {
    const tile = new QueryTile(k, piece.sequence * t.numBlocks(0) + t.bid(0));
    const { runs, start } = tile;
    const end = piece.isLast ? runs.end : Math.min(runs.end, runs.near(start + piece.to));
    const results = tile.attend(runs.near(start + piece.from), end, piece.isFirst);
    if (piece.isFirst && piece.isLast) {
      tile.store(results, out.select(0, piece.sequence), logSumExp?.select(0, piece.sequence));
    } else {
      tile.store(results, k.parts.select(0, piece.slot), k.weights?.select(0, piece.slot));
    }
  });
}

/** The grid has a block for each tile of queries, and `parts` is the result of the launch before. */
function repair(k: PagedKernel): void {
  const tile = new QueryTile(k, t.bid(0));
  const out = tile.block.inBatch(k.parts.select(0, 0));
  const given = tile.rows.load(out, k.valueFeatures);
  tile.rows.store(out, t.any(Number.isNaN(given)) ? tile.attend(tile.runs.begin, tile.runs.end, true)[0] : given);
}

/** The body of both kernels. */
export function attendToPages(k: PagedKernel): void {
  if (k.isGuarded) repair(k);
  else if (k.balanced) attendToPieces(k, k.balanced);
  else attendToSplit(k);
}
