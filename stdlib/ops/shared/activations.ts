/** Activations as plain functions, for epilogues, for element-wise operators and for kernels of one's own. */
import * as t from "../../lang.js";

const ROOT_OF_TWO_OVER_PI = Math.sqrt(2 / Math.PI);
const CUBIC_TERM = 0.044715;

export const relu = (x: number): number => Math.max(x, 0);

export const silu = (x: number): number => x * t.sigmoid(x);

export function siluSlope(x: number): number {
  const gate = t.sigmoid(x);
  return gate * (1 + x * (1 - gate));
}

/** The standard normal distribution's share below `x`. */
const normalShare = (x: number): number => 0.5 + 0.5 * t.erf(x * Math.SQRT1_2);

export const gelu = (x: number): number => x * normalShare(x);

export const geluSlope = (x: number): number => normalShare(x) + 0.5 * ROOT_OF_TWO_OVER_PI * x * Math.exp(-0.5 * x * x);

/** Hendrycks and Gimpel's approximation of `normalShare`, with `(1 + tanh(u)) / 2` written as `sigmoid(2u)`. */
const tanhShare = (x: number): number => t.sigmoid(2 * ROOT_OF_TWO_OVER_PI * x * (1 + CUBIC_TERM * x * x));

export const geluTanh = (x: number): number => x * tanhShare(x);

export function geluTanhSlope(x: number): number {
  const share = tanhShare(x);
  return share + x * share * (1 - share) * (2 * ROOT_OF_TWO_OVER_PI) * (1 + 3 * CUBIC_TERM * x * x);
}

/**
 * `relu`, `silu`, `gelu`, and `geluTanh`, which approximates `gelu` as GPT-2 does. Each is a plain function of one
 * element, for an epilogue, an element-wise operator, a kernel or the host.
 */
export const activations = Object.freeze({ relu, silu, gelu, geluTanh });
