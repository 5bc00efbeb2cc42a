/** Moves the data of a collective whose members have all arrived and agree. */
import { bytesOf, isBigInteger, isFloat, type DTypeName } from "../../core/dtypes.js";
import { internalError } from "../../core/errors.js";
import { decodeFloat, encodeFloat } from "../../core/floats.js";
import { bytesMoved, type Collective, type Exchange, type Reduction } from "../../core/ranks/model.js";
import type { Heap } from "./heap.js";

export type ExchangeCall = Extract<Collective, { name: Exchange }>;

type Combine<T> = (a: T, b: T) => T;

const ON_NUMBERS: Readonly<Record<Reduction, Combine<number>>> = {
  sum: (a, b) => a + b,
  prod: (a, b) => a * b,
  min: Math.min,
  max: Math.max,
  and: (a, b) => a & b,
  or: (a, b) => a | b,
  xor: (a, b) => a ^ b,
};

const ON_BIGINTS: Readonly<Record<Reduction, Combine<bigint>>> = {
  sum: (a, b) => a + b,
  prod: (a, b) => a * b,
  min: (a, b) => (a < b ? a : b),
  max: (a, b) => (a > b ? a : b),
  and: (a, b) => a & b,
  or: (a, b) => a | b,
  xor: (a, b) => a ^ b,
};

interface Elements<T> {
  readonly length: number;
  [index: number]: T;
}

type ArrayType<T> = new (buffer: ArrayBuffer) => Elements<T>;

const NUMBER_ARRAYS: Partial<Record<DTypeName, ArrayType<number>>> = {
  bool: Uint8Array,
  i8: Int8Array,
  i16: Int16Array,
  i32: Int32Array,
  u8: Uint8Array,
  u16: Uint16Array,
  u32: Uint32Array,
  f16: Uint16Array,
  bf16: Uint16Array,
  f32: Float32Array,
  f64: Float64Array,
};

/** Storing into the typed array wraps an integer and rounds a float, so each step is one operation of the dtype. */
function fold<T>(Type: ArrayType<T>, combine: Combine<T>, [first, ...rest]: readonly ArrayBuffer[]): Uint8Array {
  const total = new Type(first);
  for (const buffer of rest) {
    const next = new Type(buffer);
    for (let i = 0; i < total.length; i++) total[i] = combine(total[i], next[i]);
  }
  return new Uint8Array(first);
}

/** Combines the members' elements in the team's order, into the first buffer. */
function reduce({ dtype, reduction }: ExchangeCall, sources: readonly ArrayBuffer[]): Uint8Array {
  if (reduction && isBigInteger(dtype)) {
    return fold<bigint>(dtype === "i64" ? BigInt64Array : BigUint64Array, ON_BIGINTS[reduction], sources);
  }
  const Type = NUMBER_ARRAYS[dtype];
  if (!Type || !reduction) throw internalError(`there is no reduction "${reduction}" of ${dtype}`);
  // The product of two 32-bit integers may not fit a double.
  const combine = reduction === "prod" && !isFloat(dtype) ? Math.imul : ON_NUMBERS[reduction];
  if (dtype !== "f16" && dtype !== "bf16") return fold(Type, combine, sources);
  return fold(Type, (a, b) => encodeFloat(dtype, combine(decodeFloat(dtype, a), decodeFloat(dtype, b))), sources);
}

export function exchange(heap: Heap, call: ExchangeCall, members: readonly number[]): void {
  if (call.count === 0) return;
  const moved = bytesMoved(call, members.length);
  const partBytes = call.count * bytesOf(call.dtype);
  const part = (bytes: Uint8Array, i: number): Uint8Array => bytes.subarray(i * partBytes, (i + 1) * partBytes);
  const sources = members.map((rank) => heap.bytesAt(rank, call.from, moved.from));
  const targets = members.map((rank) => heap.bytesAt(rank, call.to, moved.to));
  const reduced = (): Uint8Array => {
    const copies = sources.map((bytes) => bytes.slice().buffer);
    return reduce(call, copies);
  };
  switch (call.name) {
    case "allReduce": {
      const total = reduced();
      return targets.forEach((target) => target.set(total));
    }
    case "reduceScatter": {
      const total = reduced();
      return targets.forEach((target, i) => target.set(part(total, i)));
    }
    case "broadcast":
      return targets.forEach((target) => target.set(sources[call.root ?? 0]));
    case "allGather":
      return targets.forEach((target) => sources.forEach((source, i) => part(target, i).set(source)));
    case "allToAll":
      return targets.forEach((target, j) => sources.forEach((source, i) => part(target, i).set(part(source, j))));
  }
}
