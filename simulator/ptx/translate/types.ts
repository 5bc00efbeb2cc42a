import { TilecError } from "../../../core/errors.js";

export const UNSIGNED = ["u16", "u32", "u64"] as const;
export const SIGNED = ["s16", "s32", "s64"] as const;
export const INTEGERS = [...UNSIGNED, ...SIGNED] as const;
export const UNTYPED = ["b16", "b32", "b64"] as const;
export const HALVES = ["f16", "bf16", "f16x2", "bf16x2"] as const;

// prettier-ignore
const BITS = {
  pred: 1,
  b8: 8, u8: 8, s8: 8, e4m3: 8, e5m2: 8,
  b16: 16, u16: 16, s16: 16, f16: 16, bf16: 16, e4m3x2: 16, e5m2x2: 16,
  b32: 32, u32: 32, s32: 32, f32: 32, tf32: 32, f16x2: 32, bf16x2: 32, u16x2: 32, s16x2: 32,
  b64: 64, u64: 64, s64: 64, f64: 64, f32x2: 64,
  b128: 128,
} as const;

export type PtxType = keyof typeof BITS;

export const bitsOf = (type: PtxType): number => BITS[type];
export const isSigned = (type: PtxType): boolean => type[0] === "s";
export const isInteger = (type: PtxType): boolean => /^[bus]\d/.test(type);
export const isPacked = (type: PtxType): boolean => type.endsWith("x2");

/** The type of each half of a packed type. Any other type is its own element. */
export const elementOf = (type: PtxType): PtxType => (isPacked(type) ? (type.slice(0, -2) as PtxType) : type);

export function declaredType(name: string): PtxType {
  if (!Object.hasOwn(BITS, name)) throw new TilecError("unsupported-ptx", `the type .${name} is not simulated`);
  return name as PtxType;
}
