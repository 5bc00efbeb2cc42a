/**
 * `weights @ tile`, summed over tiles, for weights that attention computes in `f32`. Matrix instructions take the
 * weights in a narrow dtype, where a small one becomes 0, though thousands of them together may outweigh all the rest.
 * So fp8 is multiplied as `f16`, and weights in `f16` are scaled towards the top of its range. These run in kernels.
 */
import { f16, f32, f8e4m3, f8e5m2, i32, type DType } from "../../../compiler/api/dtypes.js";
import * as t from "../../lang.js";
import { floatFor } from "../shared/precision.js";
import { ALONG_ROWS } from "../shared/rows.js";

/** The dtype in which weights multiply a tile of this dtype. It holds the tile exactly. */
export const weightDType = (dtype: DType<number>): DType<number> =>
  dtype === f8e4m3 || dtype === f8e5m2 ? f16 : dtype;

export function addWeighted(sum: number, weights: number, tile: number): number {
  const dtype = weightDType(t.dtypeOf(tile));
  return t.mma(t.cast(weights, dtype), t.cast(tile, dtype), sum);
}

/** Whether weights for tiles of this dtype have the short range of `f16`. */
export const hasShortRange = (dtype: DType<number>): boolean => weightDType(dtype) === f16;

const EXPONENT_BITS = 0x7f800000;
const BITS_OF_ONE = 127 << 23;
const BITS_OF_TWO_TO_THE_14 = (127 + 14) << 23;
const LEAST_UNIT = 2 ** -100;

/** For weights with no known bound. With `isScaled`, each row is scaled by its largest weight so far, which is exact. */
export class WeightedSum {
  private sum: number;
  /** Each row's largest weight so far, rounded down to a power of two. The sum is in 2^-14 of these. */
  private unit: number;

  /** `dtype` is that of the tiles. */
  constructor(
    rows: number,
    features: number,
    dtype: DType<number>,
    private readonly isScaled: boolean,
  ) {
    this.sum = t.zeros([rows, features], floatFor(dtype));
    this.unit = t.full([rows, 1], LEAST_UNIT, f32);
  }

  add(weights: number, tile: number): void {
    if (!this.isScaled) {
      this.sum = addWeighted(this.sum, weights, tile);
      return;
    }
    const bits = t.bitcast(Math.max(this.unit, t.max(Math.abs(weights), ALONG_ROWS)), i32) & EXPONENT_BITS;
    // Powers of two are divided by subtracting their exponents.
    const factor = t.bitcast(BITS_OF_TWO_TO_THE_14 - bits + BITS_OF_ONE, f32);
    this.sum = addWeighted(this.sum * (this.unit * factor * 2 ** -14), weights * factor, tile);
    this.unit = t.bitcast(bits, f32);
  }

  result(): number {
    return this.isScaled ? this.sum * (this.unit * 2 ** -14) : this.sum;
  }
}
