/** The kernels of `attention`: one pass over the keys (Dao's FlashAttention-2), by one block or split among several. */
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { ALONG_ROWS } from "../shared/rows.js";
import { lastSize } from "../shared/sizes.js";
import { groupOf } from "./attention-inputs.js";
import { GroupRows, HeadRows, type QueryRows } from "./query-rows.js";
import { RunningSoftmax } from "./running-softmax.js";
import { Scorer, type ScoreArguments, type ScoreForm } from "./scores.js";
import { SequenceBlock, tilesOfHead, type Division, type SequenceOptions } from "./sequences.js";
import { Sweep } from "./sweep.js";
import { Band } from "./visibility.js";

const PLAIN: ScoreForm = {};

export interface Extras {
  readonly scoring: ScoreArguments;
  readonly sequences: SequenceOptions;
  /**
   * [...batch, head, position]. With it, the guarded pass is left to `repairKernel`, and this gets the total of each row of
   * the result.
   */
  readonly totals?: Tensor;
  /** For `interleaved`, where the tiles differ in length. */
  readonly headsAtOnce?: number;
}

interface Tensors {
  readonly q: Tensor;
  readonly k: Tensor;
  readonly v: Tensor;
  readonly out: Tensor;
  readonly logSumExp: Tensor | undefined;
}

interface Settings {
  /** It includes log2(e). */
  readonly scale: number;
  readonly window: number | undefined;
  readonly scoring: ScoreArguments;
  /** Which of how many parts of the keys this block takes. */
  readonly part?: readonly [split: number, splits: number];
  /** Whether the last tile may hold what follows the sequence's keys, in place of zeros. That too may spoil a row. */
  readonly readsOn?: boolean;
  /** At least the features of a key and of a value. */
  readonly D: number;
  readonly DV: number;
  readonly CAUSAL: boolean;
  /** Whether the scores are plain and the scale is one that `addScaled` takes. */
  readonly FUSED: boolean;
  readonly FORM: ScoreForm;
}

/**
 * The features of a key as one or two tiles, each `[index, width]`. A tile is padded to a power of two in shared memory, so
 * from 129 to 192 features take a quarter less of it in two.
 */
const piecesOf = (features: number): number[][] =>
  features > 128 && features <= 192
    ? [
        [0, 128],
        [2, 64],
      ]
    : [[0, features]];

/**
 * The block that runs at this place in the grid, if `heads` heads at a time go through their tiles together. The longest
 * tiles of them all then start first, and the shortest fill the last wave.
 */
function interleaved(place: number, tiles: number, heads: number): number {
  const first = t.floorDiv(place, heads * tiles) * heads;
  const together = Math.min(heads, t.floorDiv(t.numBlocks(0), tiles) - first);
  const offset = place - first * tiles;
  return (first + (offset % together)) * tiles + t.floorDiv(offset, together);
}

/** With no more rows than this, a split is bound by memory. */
const STREAMING_ROWS = 64;

/** The attention of one block's rows. */
class Attender {
  private readonly keys: Tensor;
  private readonly values: Tensor;
  private readonly scorer: Scorer;

  constructor(
    private readonly rows: QueryRows,
    private readonly tensors: Tensors,
    private readonly settings: Settings,
  ) {
    const { block, keyHead } = rows;
    const own = (x: Tensor): Tensor => (settings.readsOn ? block.keys.onwardIn(x) : block.keys.of(x));
    this.keys = own(block.of(tensors.k, keyHead));
    this.values = own(block.of(tensors.v, keyHead));
    this.scorer = new Scorer(settings.scoring, settings.FORM, block);
  }

  /** The pass with no guard, over tiles of `width` keys. */
  sweep(width: number): Sweep {
    const { rows, scorer } = this;
    const { CAUSAL, window, part } = this.settings;
    const { queries, keys, tile } = rows.block;
    const band = rows.bandIn(Band.ofQueries(queries.length, keys.length, CAUSAL, window));
    const sweep = new Sweep(band, tile, rows.height, width);
    const mask = scorer.hasMask ? (j: number, extent: number) => rows.scores(scorer, j, extent).isAllowed() : undefined;
    return sweep.within({ mask, columns: part ? sweep.columnsOfPart(part[0], part[1]) : undefined });
  }

  /** A tile for each piece of the features. */
  query(): number[] {
    return piecesOf(this.settings.D).map(([j, width]) => this.rows.load(this.tensors.q, j, width));
  }

  private products(query: readonly number[], j: number, width: number): number {
    const keys = piecesOf(this.settings.D).map(([n, depth]) => t.load(this.keys, [j, n], [width, depth]));
    const first = t.mma(query[0], t.transpose(keys[0]));
    return keys.length === 1 ? first : t.mma(query[1], t.transpose(keys[1]), first);
  }

  /** Gives the result. The values have no part in the denominator, so the pass with no guard stores that. */
  attend(query: readonly number[], sweep: Sweep): number {
    const { rows, scorer, values } = this;
    const { scale, part, DV, FUSED } = this.settings;
    const { width } = sweep;
    const isStreaming = part !== undefined && rows.height <= STREAMING_ROWS;
    const softmax = new RunningSoftmax(rows.height, DV, values.dtype, !scorer.isPlain);
    sweep.forEachTile((j, isCut) => {
      const products = this.products(query, j, width);
      const load = (): number => sweep.guard(t.load(values, [j, 0], [width, DV]), j);
      if (FUSED) {
        softmax.addScaled(sweep.shows(j, isCut) ? products : -Infinity, scale, load);
      } else {
        const scores = scorer.isPlain ? products * scale : rows.scores(scorer, j, width).scores(products);
        softmax.add(sweep.shows(j, isCut) ? scores : -Infinity, load);
      }
    }, isStreaming);
    const sinks = scorer.sinks(rows.head);
    if (sinks !== undefined) softmax.addSink(!part || part[0] === 0 ? sinks * 1 : -Infinity);
    const { logSumExp } = this.tensors;
    if (logSumExp && !sweep.isGuarded) rows.storeColumn(logSumExp, rows.isLive ? softmax.logSumExp() : -Infinity);
    const result = sweep.restore(softmax.result(), values);
    return rows.isLive ? result : 0;
  }

  /** Both passes, the second only if it is needed. */
  run(width: number, guardedWidth: number): void {
    const query = this.query();
    const sweep = this.sweep(width);
    const result = this.attend(query, sweep);
    const sound = sweep.mustRepeat(result) ? this.attend(query, sweep.guarded(guardedWidth)) : result;
    this.rows.store(this.tensors.out, sound);
  }
}

/** A block has `BM` queries of one head, and takes the keys `BN` at a time. */
export const attentionKernel = kernel(
  (
    q: Tensor,
    k: Tensor,
    v: Tensor,
    out: Tensor,
    logSumExp: Tensor | undefined,
    scale: number,
    window: number | undefined,
    { scoring, sequences, totals, headsAtOnce }: Extras,
    {
      BM = 128,
      BN = 64,
      GUARDED_BN = 16,
      D = 64,
      DV = 64,
      CAUSAL = false,
      FUSED = false,
      IN_PLACE = false,
      FORM = PLAIN,
    },
  ) => {
    const division = { over: "queries", rows: BM } as const;
    const tiles = tilesOfHead(q, sequences.queryOffsets, division);
    const place = headsAtOnce === undefined ? t.bid(0) : interleaved(t.bid(0), tiles, headsAtOnce);
    // The last rows see the most keys, so they start first.
    const block = new SequenceBlock([q, k], sequences, division, { isReversed: true, block: place });
    const rows = new HeadRows(block, BM, groupOf(q, k));
    const settings = { scale, window, scoring, readsOn: totals !== undefined, D, DV, CAUSAL, FUSED, FORM };
    const attender = new Attender(rows, { q, k, v, out, logSumExp }, settings);
    if (!totals) return attender.run(BN, GUARDED_BN);

    const result = attender.attend(attender.query(), attender.sweep(BN));
    const total = t.sum(result, ALONG_ROWS);
    rows.storeColumn(totals, total);
    // In place, a row that must be computed again keeps its query.
    rows.store(out, result, IN_PLACE ? Number.isFinite(total) : undefined);
  },
  { name: "attention" },
);

/** The totals that a block of `repairKernel` reads at once. */
const TOTALS_AT_ONCE = 4096;

/**
 * The guarded pass, for the rows whose totals are not finite. In `attentionKernel` a reduction would decide whether it
 * runs, so no warp could load ahead for the main loop. A block has `share` successive tiles of the `tiles` in all, and
 * usually ends as soon as it has read the totals of their heads. `flatTotals` is `totals` as a vector.
 */
export const repairKernel = kernel(
  (
    q: Tensor,
    k: Tensor,
    v: Tensor,
    out: Tensor,
    scale: number,
    window: number | undefined,
    { scoring, sequences, totals }: Extras & { readonly totals: Tensor },
    { flatTotals, tiles, share }: { flatTotals: Tensor; tiles: number; share: number },
    { BM = 64, BN = 16, D = 64, DV = 64, CAUSAL = false, FUSED = false, FORM = PLAIN },
  ) => {
    const division = { over: "queries", rows: BM } as const;
    const first = t.bid(0) * share;
    const end = Math.min(first + share, tiles);
    const positions = lastSize(totals);
    const perHead = tilesOfHead(q, sequences.queryOffsets, division);
    const own = flatTotals.slice(0, t.floorDiv(first, perHead) * positions, t.cdiv(end, perHead) * positions);
    let sums = t.zeros([TOTALS_AT_ONCE], totals.dtype);
    for (let n = 0; n < t.cdiv(own.size, TOTALS_AT_ONCE); n++) sums += t.load(own, [n], [TOTALS_AT_ONCE]);
    if (Number.isFinite(t.sum(sums))) return;

    for (let tile = first; tile < end; tile++) {
      const block = new SequenceBlock([q, k], sequences, division, { block: tile });
      const rows = new HeadRows(block, BM, groupOf(q, k));
      const isSpoiled = !Number.isFinite(rows.loadColumn(totals));
      if (!t.any(isSpoiled)) continue;
      const settings = { scale, window, scoring, D, DV, CAUSAL, FUSED, FORM };
      const attender = new Attender(rows, { q, k, v, out, logSumExp: undefined }, settings);
      rows.store(out, attender.attend(attender.query(), attender.sweep(BN).guarded(BN)), isSpoiled);
    }
  },
  { name: "attention_repair" },
);

/** It works on the host too. */
export const groupDivision = (q: Tensor, k: Tensor, rows: number): Division => ({
  over: "queries",
  rows,
  heads: lastSize(k, 3),
  rowsPerPosition: groupOf(q, k),
});

/** A block has `BM` rows of `GroupRows`, and one split of their keys. `parts` and `weights` have an axis of splits first. */
export const splitKernel = kernel(
  (
    q: Tensor,
    k: Tensor,
    v: Tensor,
    parts: Tensor,
    weights: Tensor | undefined,
    scale: number,
    window: number | undefined,
    { scoring, sequences }: Extras,
    { BM = 16, BN = 64, GUARDED_BN = 16, D = 64, DV = 64, CAUSAL = false, FUSED = false, FORM = PLAIN },
  ) => {
    const [splits] = parts.shape;
    const split = t.bid(0) % splits;
    const order = { isReversed: true, block: t.floorDiv(t.bid(0), splits) };
    const block = new SequenceBlock([q, k], sequences, groupDivision(q, k, BM), order);
    const tensors = { q, k, v, out: parts.select(0, split), logSumExp: weights?.select(0, split) };
    const settings = { scale, window, scoring, part: [split, splits] as const, D, DV, CAUSAL, FUSED, FORM };
    new Attender(new GroupRows(block, BM, groupOf(q, k)), tensors, settings).run(BN, GUARDED_BN);
  },
  { name: "attention_split" },
);
