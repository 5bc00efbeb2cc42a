/**
 * `RunningSoftmax` with its sum transposed: a row for each feature, and a column for each query. The largest matrix
 * instructions need 64 or 128 rows but only 16 columns, so this form suits few queries with many features.
 */
import type { DType } from "../../../compiler/api/dtypes.js";
import * as t from "../../lang.js";
import { floatFor } from "../shared/precision.js";
import { SHARE_BIAS } from "./running-softmax.js";
import { hasShortRange, weightDType } from "./weighted-sum.js";

/** The greatest score starts as this, so that it can be subtracted from minus infinity. */
const LEAST_F32 = -(2 - 2 ** -23) * 2 ** 127;

export class ColumnSoftmax {
  /** What brings a score to base 2. */
  private readonly unit: number;
  private readonly bias: number;
  /** The greatest score so far, less the bias. `totals` and `sum` are in units of its exponential. */
  private top: number;
  /** Parts of the denominators. The keys lie in different warps, so they are summed at the end. */
  private totals: number;
  private sum: number;

  /**
   * The scores have this `shape`, with the keys along `keyAxis`. They are to base e with `isNatural`, and otherwise to
   * base 2. `dtype` is that of the values.
   */
  constructor(
    shape: readonly number[],
    private readonly keyAxis: number,
    features: number,
    dtype: DType<number>,
    isNatural: boolean,
  ) {
    this.unit = isNatural ? Math.LOG2E : 1;
    this.bias = hasShortRange(dtype) ? SHARE_BIAS / this.unit : 0;
    this.top = t.full(shape.with(keyAxis, 1), LEAST_F32, floatFor(dtype));
    this.totals = t.zeros(keyAxis === 0 ? shape : [shape[0], shape[1] / 2], floatFor(dtype));
    this.sum = t.zeros([features, shape[1 - keyAxis]], floatFor(dtype));
  }

  private get alongKeys(): { axis: number; keepDims: true } {
    return { axis: this.keyAxis, keepDims: true };
  }

  /** A tile that goes with the scores, turned to go with the sum. */
  private inColumns(tile: number): number {
    return this.keyAxis === 0 ? tile : t.transpose(tile);
  }

  /** Rescales what has been summed for these greatest scores, and gives the function from a score to its share. */
  private raise(greatest: number): (scores: number) => number {
    const top = Math.max(this.top, greatest - this.bias);
    const shareOf = (scores: number): number => t.exp2(this.unit === 1 ? scores - top : (scores - top) * this.unit);
    const fade = shareOf(this.top);
    this.totals *= fade;
    this.sum *= this.inColumns(fade);
    this.top = top;
    return shareOf;
  }

  /** `values` gives a tile of [key, feature]. */
  add(scores: number, values: () => number): void {
    const shares = this.raise(t.max(scores, this.alongKeys))(scores);
    // A thread holds neighbouring columns, so adding those moves nothing and halves the registers of the totals.
    const [rows] = t.shapeOf(shares);
    this.totals += this.keyAxis === 0 ? shares : t.sum(t.reshape(shares, [rows, -1, 2]), { axis: 2 });
    const tile = values();
    const dtype = weightDType(t.dtypeOf(tile));
    this.sum = t.mma(t.transpose(t.cast(tile, dtype)), this.inColumns(t.cast(shares, dtype)), this.sum);
  }

  /** Adds a logit to base e that has no value, for each query. */
  addSink(logit: number): void {
    const score = t.cast(logit, t.dtypeOf(this.top)) * (Math.LOG2E / this.unit);
    const share = this.raise(score)(score);
    const key = t.expandDims(t.arange(t.shapeOf(this.totals)[this.keyAxis]), 1 - this.keyAxis);
    this.totals += key === 0 ? share : 0;
  }

  /** As [query, feature], with 0 for a query that saw no key. */
  result(): number {
    const total = t.sum(this.totals, this.alongKeys);
    return t.transpose(this.sum * this.inColumns(total === 0 ? 0 : 1 / total));
  }

  /** To base e, with an extent of 1 along the keys. */
  logSumExp(): number {
    return this.top * (this.unit === 1 ? Math.LN2 : 1) + Math.log2(t.sum(this.totals, this.alongKeys)) * Math.LN2;
  }
}
