/** Between the words of registers and the values that they hold. */
import { decodeFloat, encodeFloat, type NarrowFloat } from "../../../core/floats.js";
import type { Operand } from "../syntax/tree.js";
import { bitsOf, isInteger, type PtxType } from "../translate/types.js";

/** The NaN that f32 arithmetic gives on a GPU, whatever its inputs. */
export const CANONICAL_NAN = 0x7fffffff;

const scratchWords = new Int32Array(2);
const scratchFloat = new Float32Array(scratchWords.buffer);
const scratchDouble = new Float64Array(scratchWords.buffer);
const scratchSigned = new BigInt64Array(scratchWords.buffer);
const scratchUnsigned = new BigUint64Array(scratchWords.buffer);

export function floatOf(word: number): number {
  scratchWords[0] = word;
  return scratchFloat[0];
}

export function wordOfFloat(value: number): number {
  scratchFloat[0] = value;
  return value === value ? scratchWords[0] : CANONICAL_NAN;
}

export function doubleOf(low: number, high: number): number {
  scratchWords[0] = low;
  scratchWords[1] = high;
  return scratchDouble[0];
}

export function signedOf(low: number, high: number): bigint {
  scratchWords[0] = low;
  scratchWords[1] = high;
  return scratchSigned[0];
}

export function unsignedOf(low: number, high: number): bigint {
  scratchWords[0] = low;
  scratchWords[1] = high;
  return scratchUnsigned[0];
}

/** The high word goes `stride` words after the low one: by default, to the next row. */
export function storeDouble(words: Int32Array, at: number, value: number, stride = 32): void {
  scratchDouble[0] = value;
  words[at] = scratchWords[0];
  words[at + stride] = scratchWords[1];
}

export function storeBigInt(words: Int32Array, at: number, value: bigint, stride = 32): void {
  scratchSigned[0] = value;
  words[at] = scratchWords[0];
  words[at + stride] = scratchWords[1];
}

export function bitsOfDouble(value: number): bigint {
  scratchDouble[0] = value;
  return scratchUnsigned[0];
}

export function doubleOfBits(bits: bigint): number {
  scratchUnsigned[0] = bits;
  return scratchDouble[0];
}

export const narrowFormat = (type: PtxType): NarrowFloat => (type[0] === "e" ? `f8${type}` : type) as NarrowFloat;

const tables = new Map<PtxType, Float32Array>();

/** The value of every bit pattern of an 8-bit or 16-bit float. */
export function valuesOf(type: PtxType): Float32Array {
  let table = tables.get(type);
  if (table === undefined) {
    const format = narrowFormat(type);
    table = new Float32Array(2 ** bitsOf(type)).map((_, bits) => decodeFloat(format, bits));
    tables.set(type, table);
  }
  return table;
}

export const smallestNormal = (type: PtxType): number => 2 ** (type === "f64" ? -1022 : type === "f16" ? -14 : -126);

/** Zero, with the value's sign, if it is below `smallest`. */
export const flush = (value: number, smallest: number): number => (Math.abs(value) < smallest ? value * 0 : value);

export const flushHalf = (bits: number, type: PtxType): number =>
  (bits & (type === "f16" ? 0x7c00 : 0x7f80)) === 0 ? bits & 0x8000 : bits;

/** The bits that a constant has as an operand or initialiser of this type. */
export function literalBits(type: PtxType, literal: Operand & { kind: "integer" | "float" }): bigint {
  if (literal.kind === "integer" && type !== "f32" && type !== "f64") return literal.value;
  const exact = literal.kind === "float" ? literal.exact : undefined;
  if (exact !== undefined && (exact.width === bitsOf(type) || isInteger(type))) return exact.bits;
  const value = Number(literal.value);
  if (type === "f16" || type === "bf16") return BigInt(encodeFloat(type, value));
  return bitsOf(type) === 64 ? bitsOfDouble(value) : BigInt(wordOfFloat(value));
}
