/**
 * Elements as signed integers of the same order, in which NaN is the greatest value and `-0` equals `0`. A key has no
 * more bits than its dtype needs, so a search that finds one bit at a time is short. These work in kernels.
 */
import { f32, f64, i32, i64, u32, u64, type DType } from "../../../compiler/api/dtypes.js";
import * as t from "../../lang.js";

/** The bits of a key, rounded up to a multiple of 4. A narrow float's are the leading ones of its `f32`. */
const NARROW_BITS: Readonly<Record<string, number | undefined>> = {
  bool: 4,
  i8: 8,
  u8: 12,
  f8e4m3: 12,
  f8e5m2: 12,
  i16: 16,
  bf16: 16,
  u16: 20,
  f16: 20,
};

const isLong = (dtype: DType<number>): boolean => dtype === i64 || dtype === u64 || dtype === f64;

/** It works on the host too. */
export const keyDType = (dtype: DType<number>): DType<number> => (isLong(dtype) ? i64 : i32);

/** It works on the host too. */
export const keyBits = (dtype: DType<number>): number => NARROW_BITS[dtype.name] ?? (isLong(dtype) ? 64 : 32);

export class Keys {
  readonly dtype: DType<number>;
  readonly bits: number;
  /** No key is less. It is the key of no float. */
  readonly least: number;
  private readonly wide: DType<number>;
  private readonly droppedBits: number;

  constructor(private readonly source: DType<number>) {
    this.dtype = keyDType(source);
    this.bits = keyBits(source);
    this.least = this.dtype(-1) << (this.bits - 1);
    this.wide = isLong(source) ? f64 : f32;
    this.droppedBits = (isLong(source) ? 64 : 32) - this.bits;
  }

  /** Without `largest` the order is the opposite, so that the elements that are wanted first have the greatest keys. */
  of(elements: number, largest = true): number {
    return largest ? this.ascending(elements) : ~this.ascending(elements);
  }

  /** The float that has this key, but for the sign of a zero. */
  floatOf(key: number): number {
    const magnitude = t.bitcast(Math.abs(key) << this.droppedBits, this.wide);
    return key < 0 ? -magnitude : magnitude;
  }

  private ascending(elements: number): number {
    const { source, dtype, least } = this;
    if (source === u32 || source === u64) return t.bitcast(elements, dtype) ^ least;
    if (!source.name.includes("f")) return t.cast(elements, dtype);
    const floats = t.cast(elements, this.wide);
    const magnitude = t.bitcast(Math.abs(floats), dtype) >> this.droppedBits;
    return floats !== floats ? ~least : floats < 0 ? -magnitude : magnitude;
  }
}
