/**
 * How a block's greatest magnitude becomes its scale, and its elements their codes. Each step is one operation in `f32`,
 * so every device gives the same bits. These functions run in kernels, and `plain-formats.ts` restates them.
 */
import { f32, f8e4m3, f8e5m2, f8e8m0, i32, i8, u8, type DType } from "../../../compiler/api/dtypes.js";
import type { DTypeName } from "../../../core/dtypes.js";
import * as t from "../../lang.js";

/** The greatest value of each dtype of codes. `i8` leaves out -128, so that it is symmetric. */
export const GREATEST: Readonly<Partial<Record<DTypeName, number>>> = {
  f8e4m3: 448,
  f8e5m2: 57344,
  i8: 127,
  f4e2m1: 6,
};

export const GREATEST_NVFP4_SCALE = 448;

/** The least normal `f32`. No scale of that dtype is less, so that a block of zeros divides by no zero. */
export const LEAST_SCALE = 2 ** -126;

export interface Recipe {
  /** That of the codes. */
  readonly dtype: DType<number>;
  /** The value of the code of the greatest magnitude. */
  readonly greatest: number;
  /** That of the scales: `f32`, or `f8e8m0` for MX, or `f8e4m3` for NVFP4. */
  readonly scales: DType<number>;
  /** For MX: the scale is the least power of two with which no element saturates. */
  readonly roundsUp: boolean;
}

/** The scale with which the magnitude `top` becomes `greatest`. It is NaN unless `top` is finite. */
export function floatScaleOf(top: number, greatest: number): number {
  return top < Infinity ? Math.max(t.div(top, greatest), LEAST_SCALE) : NaN;
}

const FRACTION_BITS = 23;
const BIAS = 127;
const NAN_CODE = 255;

export interface Quantized {
  readonly codes: number;
  readonly scales: number;
}

function quantizeToMx(blocks: number, top: number, recipe: Recipe): Quantized {
  const { greatest, roundsUp } = recipe;
  const greatestExponent = Math.floor(Math.log2(greatest));
  // With this added, a fraction above that of `greatest` carries into the exponent.
  const carry = roundsUp ? (2 - greatest / 2 ** greatestExponent) * 2 ** FRACTION_BITS - 1 : 0;
  const isFinite = top < Infinity;
  const code = Math.max(((t.bitcast(isFinite ? top : 0, i32) + carry) >> FRACTION_BITS) - greatestExponent, 0);
  const reciprocal = t.bitcast((2 * BIAS - code) << FRACTION_BITS, f32);
  return {
    codes: codesOf(isFinite ? blocks * reciprocal : 0, recipe),
    scales: t.bitcast(u8(isFinite ? code : NAN_CODE), f8e8m0),
  };
}

/** Rounds to nearest even, and saturates. */
export function codesOf(quotients: number, { dtype, greatest }: Recipe): number {
  if (dtype === i8) return i8(t.roundEven(t.clamp(quotients, -greatest, greatest)));
  return t.cast(dtype === f8e5m2 ? t.clamp(quotients, -greatest, greatest) : quotients, dtype);
}

/**
 * For a scale that was made for these elements, so that no quotient overflows. The product with the reciprocal, once
 * corrected by its remainder, is the correctly rounded quotient, and costs half as much as a division. A scale that is
 * NaN or all but 0 gives codes of 0.
 */
export function codesWith(elements: number, scale: number, recipe: Recipe): number {
  const reciprocal = t.div(1, scale);
  const estimate = t.mul(elements, reciprocal);
  const quotients = t.fma(-t.fma(estimate, scale, -elements), reciprocal, estimate);
  return codesOf(scale >= LEAST_SCALE ? quotients : 0, recipe);
}

/** `top` has the greatest magnitude of each block, and broadcasts to `blocks`. Only NVFP4 has a `tensorScale`. */
export function quantizeBlocks(blocks: number, top: number, tensorScale: number, recipe: Recipe): Quantized {
  if (recipe.scales === f8e8m0) return quantizeToMx(blocks, top, recipe);
  if (recipe.scales === f32) {
    const scales = floatScaleOf(top, recipe.greatest);
    return { codes: codesWith(blocks, scales, recipe), scales };
  }
  const wanted = top === 0 ? 0 : t.div(t.div(top, recipe.greatest), tensorScale);
  const scales = f8e4m3(top < Infinity ? wanted : NaN);
  return { codes: codesWith(blocks, t.mul(f32(scales), tensorScale), recipe), scales };
}
