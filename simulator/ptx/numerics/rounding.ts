/** The rounding modes that JavaScript lacks. Each starts from the nearest value, and steps once if that is wrong. */
import { decodeFloat, encodeFloat, roundFloat } from "../../../core/floats.js";
import type { PtxType } from "../translate/types.js";
import { bitsOfDouble, doubleOfBits, floatOf, narrowFormat, wordOfFloat } from "./formats.js";

export const ROUNDINGS = ["rn", "rz", "rm", "rp"] as const;
export type Rounding = (typeof ROUNDINGS)[number];

export function nearest(type: PtxType, value: number): number {
  if (type === "f64") return value;
  return type === "f32" ? Math.fround(value) : roundFloat(narrowFormat(type), value);
}

/** The next value of the type, away from zero (1) or toward it (-1). */
export function neighbour(type: PtxType, value: number, outward: 1 | -1): number {
  if (type === "f64") return doubleOfBits(bitsOfDouble(value) + BigInt(outward));
  if (type === "f32") return floatOf(wordOfFloat(value) + outward);
  const format = narrowFormat(type);
  return decodeFloat(format, encodeFloat(format, value) + outward * (type === "tf32" ? 2 ** 13 : 1));
}

export const isNegative = (value: number): boolean => value < 0 || Object.is(value, -0);

/** `excess` has the sign of the exact result minus `closest`. */
export function redirect(type: PtxType, mode: Rounding, closest: number, excess: number): number {
  if (mode === "rn" || !(excess < 0 || excess > 0)) return closest;
  const negative = isNegative(closest);
  const wantsUp = mode === "rp" || (mode === "rz" && negative);
  if (excess > 0 !== wantsUp) return closest;
  return neighbour(type, closest, wantsUp === negative ? -1 : 1);
}

export function round(type: PtxType, mode: Rounding, value: number): number {
  const closest = nearest(type, value);
  return redirect(type, mode, closest, value - closest);
}

/** A finite double times 2^1074, which is an integer. */
function scaled(value: number): bigint {
  const bits = bitsOfDouble(Math.abs(value));
  const exponent = bits >> 52n;
  const magnitude = exponent === 0n ? bits : (BigInt.asUintN(52, bits) | (1n << 52n)) << (exponent - 1n);
  return value < 0 ? -magnitude : magnitude;
}

/** The sign of `a * b + c - d`, computed exactly. Only `d` may be infinite. */
export function signOfResidue(a: number, b: number, c: number, d: number): number {
  if (!Number.isFinite(d)) return -Math.sign(d);
  const residue = scaled(a) * scaled(b) + ((scaled(c) - scaled(d)) << 1074n);
  return residue > 0n ? 1 : residue < 0n ? -1 : 0;
}

/** `a + b` rounded to odd, so that rounding it again to a narrower type is as good as rounding once. */
export function sumToOdd(a: number, b: number): number {
  const sum = a + b;
  const share = sum - a;
  const lost = a - (sum - share) + (b - share);
  if (lost === 0 || lost !== lost || (bitsOfDouble(sum) & 1n) === 1n) return sum;
  return neighbour("f64", sum, lost > 0 === sum > 0 ? 1 : -1);
}

export function roundInteger(type: PtxType, mode: Rounding, value: bigint): number {
  const high = Number(value >> 32n) * 2 ** 32;
  const low = Number(BigInt.asUintN(32, value));
  const closest = type === "f64" ? high + low : nearest(type, sumToOdd(high, low));
  return redirect(type, mode, closest, value > closest ? 1 : value < closest ? -1 : 0);
}

export function roundHalfToEven(value: number): number {
  const rounded = Math.round(value);
  return rounded - value === 0.5 && rounded % 2 !== 0 ? rounded - 1 : rounded;
}
