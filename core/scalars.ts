/** What a cast and a bitcast of one element mean. Constant folding, `ref` and host tensors all use these. */
import { bitsOf, integerRange, isBigInteger, isFloat, isSigned, type DTypeName, type Scalar } from "./dtypes.js";
import { decodeFloat, encodeFloat, isNarrowFloat, roundFloat } from "./floats.js";

/** Reduces an integer modulo the dtype's width. */
export function wrapInteger(dtype: DTypeName, value: Scalar): Scalar {
  const bits = bitsOf(dtype);
  if (typeof value === "bigint" || bits === 64) {
    const wrapped = isSigned(dtype) ? BigInt.asIntN(bits, BigInt(value)) : BigInt.asUintN(bits, BigInt(value));
    return bits === 64 ? wrapped : Number(wrapped);
  }
  const spare = 32 - bits;
  return isSigned(dtype) ? (value << spare) >> spare : (value << spare) >>> spare;
}

/** The nearest value of a float dtype, ties to even. */
export function roundTo(dtype: DTypeName, value: number): number {
  if (dtype === "f32") return Math.fround(value);
  return isNarrowFloat(dtype) ? roundFloat(dtype, value) : value;
}

/** A double that rounds to every narrower float as `value` does: the bits that it drops stick to its last one. */
function roundToOdd(value: bigint): number {
  const magnitude = value < 0n ? -value : value;
  if (magnitude < 1n << 53n) return Number(value);
  const kept = (magnitude >> 11n) | (magnitude & 0x7ffn ? 1n : 0n);
  return Number(value < 0n ? -kept : kept) * 2048;
}

function saturate(dtype: DTypeName, value: number): Scalar {
  const [low, high] = integerRange(dtype);
  let whole = 0n;
  if (value <= low) whole = low;
  else if (value >= high) whole = high;
  else if (value === value) whole = BigInt(Math.trunc(value));
  return isBigInteger(dtype) ? whole : Number(whole);
}

/** Integers wrap; floats truncate and saturate to integers, and round once to floats; `bool` is JavaScript's truth. */
export function castScalar(value: Scalar, from: DTypeName, to: DTypeName): Scalar {
  if (to === "bool") return value ? 1 : 0;
  if (!isFloat(to)) return isFloat(from) ? saturate(to, Number(value)) : wrapInteger(to, value);
  if (typeof value === "number") return roundTo(to, value);
  return to === "f64" ? Number(value) : roundTo(to, roundToOdd(value));
}

const scratch = new DataView(new ArrayBuffer(8));

/** An element's bits, as the unsigned integer of its size. */
export function toBits(dtype: DTypeName, value: Scalar): Scalar {
  if (typeof value === "bigint") return BigInt.asUintN(64, value);
  if (isNarrowFloat(dtype)) return encodeFloat(dtype, value);
  if (dtype === "f64") {
    scratch.setFloat64(0, value);
    return scratch.getBigUint64(0);
  }
  if (dtype === "f32") {
    scratch.setFloat32(0, value);
    return scratch.getUint32(0);
  }
  const spare = 32 - bitsOf(dtype);
  return (value << spare) >>> spare;
}

export function fromBits(dtype: DTypeName, bits: Scalar): Scalar {
  if (isNarrowFloat(dtype)) return decodeFloat(dtype, Number(bits));
  if (dtype === "f64") {
    scratch.setBigUint64(0, BigInt(bits));
    return scratch.getFloat64(0);
  }
  if (dtype === "f32") {
    scratch.setUint32(0, Number(bits));
    return scratch.getFloat32(0);
  }
  return dtype === "bool" ? (bits ? 1 : 0) : wrapInteger(dtype, bits);
}
