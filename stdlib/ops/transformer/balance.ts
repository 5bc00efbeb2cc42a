/**
 * Shares out a batch whose sequences differ in length, without the host knowing the lengths. The sequences are laid end
 * to end, and each worker takes an equal stretch of them, as stream-K does for a product:
 *
 *     sequences    | 0 |            1            | 2 |   3   |
 *     workers      |    0     |    1     |    2     |    3   |
 *
 * A worker finishes a sequence that it has to itself. Of any other it leaves a part, in the slot `worker + sequence`, so
 * the parts of a sequence lie side by side for a second kernel to merge. Every block works this plan out for itself.
 */
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { asPartials } from "../../../runtime/tuning/partials.js";
import * as t from "../../lang.js";
import type { Context } from "../../registry/context.js";
import { coordinatesOf } from "../shared/batches.js";
import { floatFor } from "../shared/precision.js";
import { powerOfTwoWithin } from "../shared/sizes.js";
import type { MergedResults, SplitResults } from "./splits.js";

/** Work is counted in grains of this many positions. */
const GRAIN = 64;
/** What it costs to load a sequence's queries, to fill the pipeline and to store a result, in grains. */
const SETUP = 2;
/** A shorter stretch is not worth a worker. */
const LEAST_SHARE = 4;

/** Every block holds all the lengths in a tile. */
export const MAX_BALANCED = 1024;

/** The extent of that tile. There are only two, so that a batch that grows seldom compiles a kernel. */
export const batchExtent = (batch: number): number => (batch <= 128 ? 128 : MAX_BALANCED);

/** What the plan is made of, beside the lengths. */
export interface Team {
  readonly workers: number;
  /** No block reads more positions of a sequence than this. */
  readonly reach: number;
}

/** What one worker does of one sequence. Its positions are counted from the first that the block's queries see. */
export interface Piece {
  readonly sequence: number;
  readonly slot: number;
  readonly from: number;
  readonly to: number;
  readonly isFirst: boolean;
  /** The last piece goes on to the sequence's end, whatever `to` is. */
  readonly isLast: boolean;
}

/** In a kernel. */
export class Balance {
  /** The grains of each worker. */
  private readonly share: number;
  /** The grains that every sequence is counted as if all are about as long, and otherwise 0. */
  private readonly uniform: number;
  /** The grains of each sequence, with zeros after the last. */
  private readonly costs: number;

  /** `extent` is at least the size of the batch. */
  constructor(
    private readonly lengths: Tensor,
    private readonly team: Team,
    private readonly extent: number,
  ) {
    const [batch] = lengths.shape;
    const exists = t.arange(extent) < batch;
    const grains = exists ? this.grainsFor(t.load(lengths, [0], [extent])) : 0;
    const longest = t.max(grains);
    const share = Math.max(t.cdiv(t.sum(grains), team.workers), LEAST_SHARE);
    // Workers that end where sequences do save setups and parts, which is worth an eighth more work.
    const each = t.floorDiv(team.workers, batch);
    const evenShare = each > 0 ? Math.max(t.cdiv(longest, each), LEAST_SHARE) : longest * t.cdiv(batch, team.workers);
    const isEven = evenShare <= share + (share >> 3) + SETUP;
    this.share = isEven ? evenShare : share;
    this.uniform = !isEven ? 0 : each > 0 ? t.cdiv(longest, evenShare) * evenShare : longest;
    this.costs = exists && isEven ? this.uniform : grains;
  }

  private grainsFor(length: number): number {
    return t.cdiv(t.clamp(length, 0, this.team.reach), GRAIN) + SETUP;
  }

  private costOf(sequence: number): number {
    return this.uniform > 0 ? this.uniform : this.grainsFor(t.load(this.lengths, [sequence], []));
  }

  private startOf(sequence: number): number {
    return t.sum(t.arange(this.extent) < sequence ? this.costs : 0);
  }

  forEachPiece(worker: number, visit: (piece: Piece) => void): void {
    const low = worker * this.share;
    const high = low + this.share;
    let sequence = t.sum(t.cumsum(this.costs) <= low ? 1 : 0);
    let start = this.startOf(sequence);
    for (; start < high && sequence < this.lengths.shape[0]; sequence++) {
      const end = start + this.costOf(sequence);
      const [from, to] = [low, high].map((grain) => t.clamp(grain - start - SETUP, 0, end - start) * GRAIN);
      visit({ sequence, slot: worker + sequence, from, to, isFirst: low <= start, isLast: end <= high });
      start = end;
    }
  }

  /** The slot of a sequence's first part, and the one after its last. */
  slotsOf(sequence: number): number[] {
    const start = this.startOf(sequence);
    return [t.floorDiv(start, this.share) + sequence, t.cdiv(start + this.costOf(sequence), this.share) + sequence];
  }
}

/** Merges all of `parts`, [slot, head, feature], into one tile of `out`, and gives the logarithms of its denominators. */
function mergeTile(
  parts: Tensor,
  weights: Tensor,
  out: Tensor,
  [i, j]: readonly number[],
  shape: readonly number[],
): number {
  const [slots, heads, width] = shape;
  let top = t.full([heads], -Infinity, parts.dtype);
  let total = t.zeros([heads], parts.dtype);
  let sum = t.zeros([heads, width], parts.dtype);
  for (let k = 0; k < t.cdiv(parts.shape[0], slots); k++) {
    // Most sequences need one trip.
    t.loopStages(1);
    const results = t.load(parts, [k, i, j], [slots, heads, width]);
    const logarithms = t.load(weights, [k, i], [slots, heads], { padding: -Infinity });
    const greatest = Math.max(top, t.max(logarithms, { axis: 0 }));
    const shift = greatest === -Infinity ? 0 : greatest;
    const shares = Math.exp(logarithms - shift);
    const fade = Math.exp(top - shift);
    total = total * fade + t.sum(shares, { axis: 0 });
    sum = sum * t.expandDims(fade, 1) + t.sum(results * t.expandDims(shares, 2), { axis: 0 });
    top = greatest;
  }
  t.store(out, [i, j], sum * t.expandDims(total === 0 ? 0 : 1 / total, 1));
  return top + Math.log(total);
}

/**
 * `out` is [batch, head, query, feature], and `parts` has a slot in place of the batch. The blocks along the grid's second
 * axis take turns at the tiles of a sequence, so that few blocks need to work out the plan.
 */
const mergeKernel = kernel(
  (
    parts: Tensor,
    weights: Tensor,
    out: Tensor,
    logSumExp: Tensor | undefined,
    lengths: Tensor,
    team: Team,
    { BATCH = 128, SLOTS = 4, HEADS = 4, WIDTH = 128 },
  ) => {
    const sequence = t.bid(0);
    const [first, end] = new Balance(lengths, team, BATCH).slotsOf(sequence);
    if (end - first === 1) return;

    const [, heads, queries, features] = out.shape;
    const extents = [queries, t.cdiv(heads, HEADS), Math.max(1, t.cdiv(features, WIDTH))];
    for (let tile = t.bid(1); tile < extents[0] * extents[1] * extents[2]; tile += t.numBlocks(1)) {
      const [query, i, j] = coordinatesOf(tile, extents);
      const [ownParts, ownWeights] = [parts, weights].map((x) => x.select(2, query).slice(0, first, end));
      const own = (x: Tensor): Tensor => x.select(0, sequence).select(1, query);
      const logarithms = mergeTile(ownParts, ownWeights, own(out), [i, j], [SLOTS, HEADS, WIDTH]);
      if (logSumExp && j === 0) t.store(own(logSumExp), [i], logarithms);
    }
  },
  { name: "merge_pieces" },
);

/** Has `launchWorkers` fill the results of whole sequences and the parts of the others, and merges those. */
export function balanceAndMerge(
  context: Context,
  { out, logSumExp }: MergedResults,
  [lengths, team]: readonly [Tensor, Team],
  launchWorkers: (results: SplitResults) => void,
): void {
  const [batch, heads, queries, features] = out.shape;
  const parts = asPartials(context.scratch([team.workers + batch, heads, queries, features], floatFor(out.dtype)));
  const weights = asPartials(context.scratch(parts.shape.slice(0, 3), parts.dtype));
  launchWorkers({ parts, weights });

  const elements = out.dtype.name === "f64" ? 4096 : 8192;
  const SLOTS = powerOfTwoWithin(team.workers / batch, 4, 64);
  const WIDTH = powerOfTwoWithin(features, 16, Math.min(512, elements / SLOTS));
  const wanted = (batch * heads * queries * cdiv(features, WIDTH)) / (2 * context.processors);
  const HEADS = powerOfTwoWithin(Math.min(heads, wanted), 1, elements / SLOTS / WIDTH);
  const tiles = cdiv(heads, HEADS) * queries * Math.max(1, cdiv(features, WIDTH));
  const grid = [batch, Math.min(Math.max(1, Math.floor((4 * context.processors) / batch)), tiles)];
  context.launch(mergeKernel, grid, [parts, weights, out, logSumExp, lengths, team], {
    constants: { BATCH: batchExtent(batch) },
    tiling: { SLOTS, HEADS, WIDTH, warps: 4 },
  });
}
