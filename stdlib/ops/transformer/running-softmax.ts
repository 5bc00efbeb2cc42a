/** The core of every attention kernel: `softmax(scores) @ values`, over keys that arrive a tile at a time. */
import { f32, i32, type DType } from "../../../compiler/api/dtypes.js";
import * as t from "../../lang.js";
import { floatFor } from "../shared/precision.js";
import { ALONG_ROWS } from "../shared/rows.js";
import { addWeighted, hasShortRange } from "./weighted-sum.js";

/**
 * The power of two that shares in `f16` are multiplied by. It is taken off the greatest score, and where that is huge
 * the subtraction may round to twice as much, which must still fit.
 */
export const SHARE_BIAS = 7;

/** From here on `f32` holds no fractions, so rounding has already decided between scores that are close. */
const HUGE_SCORE = 2 ** 23;

const powerOfTwoBelow = (x: number): number => t.bitcast(t.bitcast(x, i32) & 0x7f800000, f32);

/** By default scores are logarithms to base 2, whose exponential is one instruction. */
export class RunningSoftmax {
  /** What brings a score to base 2. */
  private readonly unit: number;
  private readonly bias: number;
  /** The greatest score so far, less the bias. `total` and `sum` are in units of its exponential. */
  private top: number;
  /** For `addScaled`: the greatest product so far. */
  private peak: number;
  private total: number;
  private sum: number;

  /**
   * `dtype` is that of the values. With `isNatural` the scores are to base e. They are then brought to base 2 after the
   * greatest is taken off, so that a bias of the least float does not overflow.
   */
  constructor(rows: number, features: number, dtype: DType<number>, isNatural = false) {
    this.unit = isNatural ? Math.LOG2E : 1;
    this.bias = hasShortRange(dtype) ? SHARE_BIAS / this.unit : 0;
    this.top = t.full([rows, 1], -Infinity, floatFor(dtype));
    this.peak = this.top;
    this.total = t.zeros([rows, 1], floatFor(dtype));
    this.sum = t.zeros([rows, features], floatFor(dtype));
  }

  private exponential(x: number): number {
    return t.exp2(this.unit === 1 ? x : x * this.unit);
  }

  /** `values` is asked for when it is needed, which keeps it out of registers until then. */
  add(scores: number, values: () => number): void {
    const top = Math.max(this.top, t.max(scores, ALONG_ROWS) - this.bias);
    const shift = top === -Infinity ? 0 : top;
    this.accumulate(top, shift, this.exponential(scores - shift), values);
  }

  /**
   * As `add(products * scale, values)`, with one instruction less for each product: it is scaled and shifted in one. It is
   * for `f32` to base 2, with one scale above 0 for every tile.
   */
  addScaled(products: number, scale: number, values: () => number): void {
    this.peak = Math.max(this.peak, t.max(products, ALONG_ROWS));
    const top = this.peak * scale - this.bias;
    // The shift is rounded and the product is not. For a huge score that would overflow, so it gets an exact factor.
    const factor = Math.abs(top) < HUGE_SCORE ? scale : powerOfTwoBelow(scale);
    // A score that overflows must give NaN, as in `add`. An offset of minus infinity would give shares of 0.
    const offset = top === -Infinity ? 0 : top === Infinity ? NaN : this.bias - this.peak * factor;
    this.accumulate(top, top === -Infinity ? 0 : top, t.exp2(t.fma(products, factor, offset)), values);
  }

  private accumulate(top: number, shift: number, shares: number, values: () => number): void {
    const fade = this.exponential(this.top - shift);
    this.total = this.total * fade + t.sum(shares, ALONG_ROWS);
    const tile = values();
    this.sum = addWeighted(this.sum * fade, shares, tile);
    this.top = top;
  }

  /** Adds a logit that has no value: one for each row, or one for all. It is to base e, whatever the scores are. */
  addSink(logit: number): void {
    const score = t.cast(logit, t.dtypeOf(this.top)) * (Math.LOG2E / this.unit);
    const top = Math.max(this.top, score - this.bias);
    const shift = top === -Infinity ? 0 : top;
    const fade = this.exponential(this.top - shift);
    this.total = this.total * fade + this.exponential(score - shift);
    this.sum *= fade;
    this.top = top;
  }

  /** 0 for a row that saw no key. */
  result(): number {
    return this.sum * (this.total === 0 ? 0 : 1 / this.total);
  }

  /** To base e, as [rows, 1]. */
  logSumExp(): number {
    if (this.unit !== 1) return this.top + Math.log2(this.total) * Math.LN2;
    return (this.top + Math.log2(this.total)) * Math.LN2;
  }
}
