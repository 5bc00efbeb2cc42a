/** The bit formats of the floats that JavaScript has no typed array for. */

export type NarrowFloat = "f8e4m3" | "f8e5m2" | "f16" | "bf16" | "tf32";

interface Format {
  readonly exponentBits: number;
  readonly fractionBits: number;
  /** e4m3 spends its top exponent on finite values, so what overflows saturates at 448 (OCP FP8, "SAT" mode). */
  readonly hasInfinity: boolean;
  /** Zero bits below the fraction, in memory. */
  readonly paddingBits: number;
}

export const FLOAT_FORMATS: Record<NarrowFloat, Format> = {
  f8e4m3: { exponentBits: 4, fractionBits: 3, hasInfinity: false, paddingBits: 0 },
  f8e5m2: { exponentBits: 5, fractionBits: 2, hasInfinity: true, paddingBits: 0 },
  f16: { exponentBits: 5, fractionBits: 10, hasInfinity: true, paddingBits: 0 },
  bf16: { exponentBits: 8, fractionBits: 7, hasInfinity: true, paddingBits: 0 },
  tf32: { exponentBits: 8, fractionBits: 10, hasInfinity: true, paddingBits: 13 },
};

export const isNarrowFloat = (dtype: string): dtype is NarrowFloat => Object.hasOwn(FLOAT_FORMATS, dtype);

const scratch = new DataView(new ArrayBuffer(8));
const POWERS_OF_TWO = Float64Array.from({ length: 512 }, (_, i) => 2 ** (i - 256));
const powerOfTwo = (exponent: number): number => POWERS_OF_TWO[exponent + 256];

/** Adding and subtracting this rounds a small non-negative double to an integer, ties to even. */
const ROUNDER = 2 ** 52;

/** The bits of the nearest value of the format, ties to even, in one rounding from the double. */
export function encodeFloat(dtype: NarrowFloat, value: number): number {
  const { exponentBits, fractionBits, hasInfinity, paddingBits } = FLOAT_FORMATS[dtype];
  const magnitudeBits = exponentBits + fractionBits;
  const nan = (1 << magnitudeBits) - 1;
  if (value !== value) return (nan << paddingBits) >>> 0;

  scratch.setFloat64(0, value);
  const high = scratch.getUint32(0);
  const bias = (1 << (exponentBits - 1)) - 1;
  const overflow = hasInfinity ? ((1 << exponentBits) - 1) << fractionBits : nan - 1;
  const exponent = Math.max(((high >>> 20) & 0x7ff) - 1023, 1 - bias);
  let magnitude = overflow;
  if (exponent <= bias + 1) {
    const significand = Math.abs(value) * powerOfTwo(fractionBits - exponent) + ROUNDER - ROUNDER;
    // The significand's leading bit, and any carry out of it, add themselves to the exponent field.
    magnitude = Math.min(((exponent + bias - 1) << fractionBits) + significand, overflow);
  }
  return ((((high >>> 31) << magnitudeBits) | magnitude) << paddingBits) >>> 0;
}

export function decodeFloat(dtype: NarrowFloat, stored: number): number {
  const { exponentBits, fractionBits, hasInfinity, paddingBits } = FLOAT_FORMATS[dtype];
  const bits = stored >>> paddingBits;
  const topExponent = (1 << exponentBits) - 1;
  const fractionMask = (1 << fractionBits) - 1;
  const exponent = (bits >>> fractionBits) & topExponent;
  const fraction = bits & fractionMask;
  const sign = (bits >>> (exponentBits + fractionBits)) & 1 ? -1 : 1;
  if (exponent === topExponent) {
    if (hasInfinity) return fraction === 0 ? sign * Infinity : NaN;
    if (fraction === fractionMask) return NaN;
  }
  const significand = exponent === 0 ? fraction : fraction + fractionMask + 1;
  return sign * significand * powerOfTwo(Math.max(exponent, 1) - (topExponent >> 1) - fractionBits);
}

export const roundFloat = (dtype: NarrowFloat, value: number): number => decodeFloat(dtype, encodeFloat(dtype, value));
