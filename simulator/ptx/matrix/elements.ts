/** The element types of tensor cores, and the product itself. */
import { encodeFloat } from "../../../core/floats.js";
import { fma64 } from "../../../core/fma.js";
import { floatOf, valuesOf, wordOfFloat } from "../numerics/formats.js";

export type ElementName = "f16" | "bf16" | "tf32" | "e4m3" | "e5m2" | "s8" | "u8" | "s4" | "u4" | "f32" | "s32" | "f64";

export interface Element {
  readonly name: ElementName;
  readonly bits: number;
  /** For types narrower than a word, the value of every bit pattern. */
  readonly values: Float32Array | undefined;
}

export function elementNamed(name: ElementName): Element {
  const bits = name[0] === "e" ? 8 : Number(name.replace(/\D+/, ""));
  if (name === "f16" || name === "bf16" || name === "e4m3" || name === "e5m2")
    return { name, bits, values: valuesOf(name) };
  if (bits >= 32) return { name, bits, values: undefined };
  const size = 2 ** bits;
  const values = new Float32Array(size).map((_, pattern) =>
    name[0] === "s" && 2 * pattern >= size ? pattern - size : pattern,
  );
  return { name, bits, values };
}

/** Element `index` of a word. Tensor cores ignore the low 13 bits of a tf32. */
export function decodeElement({ name, bits, values }: Element, word: number, index: number): number {
  if (values !== undefined) return values[(word >>> (index * bits)) & (values.length - 1)];
  return name === "s32" ? word : floatOf(name === "tf32" ? word & ~0x1fff : word);
}

/** The bits of an accumulator. */
export function encodeAccumulator({ name }: Element, value: number, saturates: boolean): number {
  if (name === "f32") return wordOfFloat(value);
  if (name === "f16") return encodeFloat(name, value);
  return (saturates ? Math.max(-(2 ** 31), Math.min(2 ** 31 - 1, value)) : value) | 0;
}

/** The operands of the instruction that is executing. A is M by K and B is N by K, both with K adjacent; D is M by N. */
export const A = new Float64Array(128 * 32);
export const B = new Float64Array(256 * 32);
export const D = new Float64Array(128 * 256);

/**
 * `D += sign * A * B`, summed in doubles and so rounded once, when it is stored. The ISA leaves the order and the
 * rounding open. M and N are even.
 */
export function multiplyAccumulate(m: number, n: number, k: number, sign = 1): void {
  const [a, b, d] = [A, B, D];
  for (let i = 0; i < m; i += 2) {
    for (let j = 0; j < n; j += 2) {
      let [d00, d01, d10, d11] = [0, 0, 0, 0];
      for (let x = i * k, y = j * k, end = x + k; x < end; x++, y++) {
        const a0 = a[x];
        const a1 = a[x + k];
        const b0 = b[y];
        const b1 = b[y + k];
        d00 += a0 * b0;
        d01 += a0 * b1;
        d10 += a1 * b0;
        d11 += a1 * b1;
      }
      const at = i * n + j;
      d[at] += sign * d00;
      d[at + 1] += sign * d01;
      d[at + n] += sign * d10;
      d[at + n + 1] += sign * d11;
    }
  }
}

/** For f64, which the ISA gives the precision of fused multiply-adds. */
export function multiplyAccumulateFused(m: number, n: number, k: number): void {
  for (let i = 0; i < m; i++) {
    for (let j = 0; j < n; j++) {
      for (let x = 0; x < k; x++) D[i * n + j] = fma64(A[i * k + x], B[j * k + x], D[i * n + j]);
    }
  }
}
