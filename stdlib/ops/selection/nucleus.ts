/**
 * Which tokens of a row may be drawn, and the draw. This runs in kernels.
 *
 * Top-k and top-p each keep the first tokens in the order of `topk`, so each is a cut: a key, and how many of the tokens
 * with exactly that key are kept. A search finds the key four bits at a time. Each of its steps counts or weighs the
 * tokens that reach each of 16 thresholds, which blocks can do for their own parts of the row. Nothing is sorted.
 */
import { f32, i32, type DType } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { keyBits, Keys } from "../shared/keys.js";
import { floatFor } from "../shared/precision.js";

const DIGIT_BITS = 4;
export const THRESHOLDS = 2 ** DIGIT_BITS;

/** The steps of one search. It works on the host too. */
export const stepsOfSearch = (dtype: DType<number>): number => keyBits(dtype) / DIGIT_BITS;

/** One number for all rows, or a tensor of [rows, 1]. */
export type PerRow = number | Tensor;

export const valueAt = (setting: PerRow, row: number): number =>
  typeof setting === "number" ? setting : t.load(setting, [row, 0], []);

/** A filter that is absent costs nothing. */
export interface Filters {
  readonly temperature: PerRow;
  readonly topK?: PerRow;
  readonly topP?: PerRow;
  readonly minP: PerRow;
}

/** A search as it passes from one launch to the next. Each tensor is [rows, its number of values]. */
export interface SavedSearch {
  /** Three keys. */
  readonly keys: Tensor;
  /** Three floats. */
  readonly amounts: Tensor;
}

/**
 * The last position with a weight that starts at or before `target`, or -1. So rounding can pick a neighbour of the
 * right position, but never one without weight.
 */
export function positionAt(weights: number, target: number): { position: number; before: number } {
  const starts = t.cumsum(weights) - weights;
  const positions = i32(t.arange(t.shapeOf(weights)[0]));
  const position = t.max(weights > 0 && starts <= target ? positions : -1);
  return { position, before: t.sum(positions === position ? starts : 0) };
}

export class Nucleus {
  private readonly coding: Keys;
  private readonly float: DType<number>;
  private readonly scale: number;
  private readonly isGreedy: boolean;
  private readonly minP: number;
  /** These are 0 and 1 for a row that they do not limit. */
  private readonly topK: number;
  private readonly topP: number;
  /** The search for top-k takes the first steps, and that for top-p the others. */
  private readonly countingSteps: number;
  private readonly stepsOfEach: number;
  readonly steps: number;

  /** The cut so far: the tokens with a greater key are kept, and the first `ties` of those with this one. */
  private cut: number;
  private ties: number;
  /** The bits of the next cut that are known. */
  private prefix: number;
  /** The count or the weight of the tokens whose keys are above all with that prefix, and that which is to be kept. */
  private above: number;
  private wanted: number;

  /** `top` is the row's greatest key. */
  constructor(
    logits: Tensor,
    { temperature, topK, topP, minP }: Filters,
    private readonly row: number,
    private top: number,
  ) {
    this.coding = new Keys(logits.dtype);
    this.float = floatFor(logits.dtype);
    const heat = this.float(valueAt(temperature, row));
    this.isGreedy = !(heat > 0);
    this.scale = Math.LOG2E / heat;
    this.minP = Math.min(this.float(valueAt(minP, row)), 1);
    const k = topK === undefined ? 0 : valueAt(topK, row);
    this.topK = this.float(k > 0 && k < logits.shape[1] ? k : 0);
    this.topP = this.float(topP === undefined ? 1 : valueAt(topP, row));
    this.stepsOfEach = stepsOfSearch(logits.dtype);
    this.countingSteps = topK === undefined ? 0 : this.stepsOfEach;
    this.steps = this.countingSteps + (topP === undefined ? 0 : this.stepsOfEach);
    this.cut = this.isGreedy ? top : this.coding.least;
    this.ties = this.float(this.isGreedy);
    this.prefix = this.coding.least;
    this.above = this.float(0);
    this.wanted = this.float(0);
  }

  save({ keys, amounts }: SavedSearch): void {
    [this.top, this.cut, this.prefix].forEach((key, i) => t.store(keys, [this.row, i], key));
    [this.ties, this.above, this.wanted].forEach((amount, i) => t.store(amounts, [this.row, i], amount));
  }

  restore({ keys, amounts }: SavedSearch): void {
    [this.top, this.cut, this.prefix] = [0, 1, 2].map((i) => t.load(keys, [this.row, i], []));
    [this.ties, this.above, this.wanted] = [0, 1, 2].map((i) => t.load(amounts, [this.row, i], []));
  }

  /** Whether this row needs the step. */
  takes(step: number): boolean {
    return !this.isGreedy && (step < this.countingSteps ? this.topK > 0 : this.topP < 1);
  }

  /**
   * What the tokens with each column of these keys add to each threshold's total in this step, as [THRESHOLDS, columns]. All
   * count for the first threshold.
   */
  measure(step: number, keys: number): number {
    let amounts = t.full(t.shapeOf(keys), 1, this.float);
    if (step >= this.countingSteps) amounts = keys > this.cut ? this.weightOf(keys) : 0;
    // Digits are compared as floats, since GPUs have more units for those.
    const prefix = this.prefixAt(step);
    const digits = f32((Math.max(keys, prefix) - prefix) >>> this.shiftAt(step));
    const reached = t.expandDims(digits, 0) >= t.reshape(f32(t.arange(THRESHOLDS)), [THRESHOLDS, 1, 1]);
    return t.sum(this.float(reached) * t.expandDims(amounts, 0), { axis: 1 });
  }

  /** Takes the step, from the sum of `measure` over the row. */
  advance(step: number, measured: number): void {
    const weighs = step >= this.countingSteps;
    const digits = i32(t.arange(THRESHOLDS));
    const tiedWeight = weighs ? this.ties * this.weightOf(this.cut) : 0;
    const totals = measured + (this.thresholds(step) <= this.cut ? tiedWeight : 0);
    if (step % this.stepsOfEach === 0) {
      // The first token weighs 1, so any amount up to that keeps it alone.
      this.wanted = weighs ? Math.max(this.topP * t.max(totals), 1) : this.topK;
      this.prefix = this.coding.least;
      this.above = this.float(0);
    }
    const digit = t.max(totals >= this.wanted ? digits : 0);
    this.above = Math.max(this.above, t.max(digits > digit ? totals : 0));
    this.prefix += this.coding.dtype(digit) << this.shiftAt(step);
    if (this.shiftAt(step) > 0) return;
    const needed = Math.ceil((this.wanted - this.above) / (weighs ? this.weightOf(this.prefix) : 1));
    this.ties = this.prefix === this.cut ? Math.min(this.ties, needed) : needed;
    this.cut = this.prefix;
  }

  /** For each column of these keys: the weight of the tokens above the cut that are kept, and the number of those on it. */
  tally(keys: number): number[] {
    const terms = [keys > this.cut ? this.keptWeightOf(keys) : 0, this.float(keys === this.cut)];
    return terms.map((each) => t.sum(each, { axis: 0 }));
  }

  /** The weight of each part of the row, from the tallies of all. */
  weightsOfParts(weights: number, ties: number): number {
    const kept = Math.min(Math.max(this.ties - (t.cumsum(ties) - ties), 0), ties);
    return weights + kept * this.keptWeightOf(this.cut);
  }

  /** The weight of each token, or 0 if it is not kept. `tiesBefore` tokens on the cut come before these. */
  weightsOfTokens(keys: number, tiesBefore: number): number {
    const isKeptTie = keys === this.cut && tiesBefore + t.cumsum(this.float(keys === this.cut)) <= this.ties;
    return keys > this.cut || isKeptTie ? this.keptWeightOf(keys) : 0;
  }

  private shiftAt(step: number): number {
    return i32((this.stepsOfEach - 1 - (step % this.stepsOfEach)) * DIGIT_BITS);
  }

  private prefixAt(step: number): number {
    return step % this.stepsOfEach === 0 ? this.coding.least : this.prefix;
  }

  private thresholds(step: number): number {
    return this.prefixAt(step) + (this.coding.dtype(t.arange(THRESHOLDS)) << this.shiftAt(step));
  }

  /** Relative to the first token's. What fills a tile, and all that is below a NaN or an infinity, weighs 0. */
  private weightOf(keys: number): number {
    const { coding } = this;
    const weights = t.exp2((coding.floatOf(keys) - coding.floatOf(this.top)) * this.scale);
    return keys === this.top ? 1 : weights > 0 && keys !== coding.least ? weights : 0;
  }

  private keptWeightOf(keys: number): number {
    const weights = this.weightOf(keys);
    return weights < this.minP ? 0 : weights;
  }
}
