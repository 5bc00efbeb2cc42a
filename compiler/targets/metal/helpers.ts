/** Functions in the Metal Shading Language for what its own library does otherwise, or leaves undefined. */
import { call, type Expression } from "./expression.js";

const extremum = (name: string, comparison: string, bitwise: string): string => `\
// Unlike Metal's, it propagates NaN and takes -0 to be below 0.
inline float ${name}(float a, float b) {
  if (a == b) return as_type<float>(as_type<uint>(a) ${bitwise} as_type<uint>(b));
  return a ${comparison} b || isnan(a) ? a : b;
}`;

function saturation(type: string, bits: number, suffix: string): string {
  const isUnsigned = type.startsWith("u");
  const [held, magnitude] = isUnsigned ? [type, bits] : [`u${type}`, bits - 1];
  const limit = 2n ** BigInt(magnitude);
  const least = isUnsigned
    ? `if (x <= 0.0f) return 0${suffix};`
    : `if (x <= -${limit}.0f) return 0x${limit.toString(16)}${suffix};`;
  return `\
inline ${held} saturate_${type}(float x) {
  if (isnan(x)) return 0${suffix};
  ${least}
  return x >= ${limit}.0f ? 0x${(limit - 1n).toString(16)}${suffix} : ${isUnsigned ? `${type}(x)` : `${held}(${type}(x))`};
}`;
}

const HELPERS = {
  maximum: extremum("maximum", ">", "&"),
  minimum: extremum("minimum", "<", "|"),
  saturate_int: saturation("int", 32, "u"),
  saturate_uint: saturation("uint", 32, "u"),
  saturate_long: saturation("long", 64, "ul"),
  saturate_ulong: saturation("ulong", 64, "ul"),

  popcount_64: `\
inline ulong popcount_64(ulong x) { return ulong(popcount(uint(x)) + popcount(uint(x >> 32))); }`,

  clz_64: `\
inline ulong clz_64(ulong x) { return ulong(x >> 32 != 0ul ? clz(uint(x >> 32)) : 32u + clz(uint(x))); }`,

  mulhi_64: `\
inline ulong mulhi_64(ulong a, ulong b, bool is_signed) {
  const ulong a0 = a & 0xfffffffful, a1 = a >> 32, b0 = b & 0xfffffffful, b1 = b >> 32;
  const ulong low = a1 * b0 + (a0 * b0 >> 32);
  const ulong high = a1 * b1 + (low >> 32) + ((a0 * b1 + (low & 0xfffffffful)) >> 32);
  return is_signed ? high - (long(a) < 0 ? b : 0ul) - (long(b) < 0 ? a : 0ul) : high;
}`,

  compare_exchange: `\
// Metal has only the weak form, which may fail although the cell holds what is expected.
template <typename Cell>
inline uint compare_exchange(Cell cell, uint expected, uint desired) {
  uint seen = expected;
  while (seen == expected) {
    if (atomic_compare_exchange_weak_explicit(cell, &seen, desired, memory_order_relaxed, memory_order_relaxed)) break;
  }
  return seen;
}`,

  add_in_threadgroup: `\
// Threadgroup memory has no atomic floats.
inline float add_in_threadgroup(threadgroup atomic_uint* cell, float value) {
  uint seen = atomic_load_explicit(cell, memory_order_relaxed);
  while (true) {
    const uint sum = as_type<uint>(as_type<float>(seen) + value);
    if (atomic_compare_exchange_weak_explicit(cell, &seen, sum, memory_order_relaxed, memory_order_relaxed)) break;
  }
  return as_type<float>(seen);
}`,

  multiply_accumulate: `\
// c + a * b on 8x8 matrices, of which each lane of the SIMD group holds two elements.
inline float2 multiply_accumulate(float2 a, float2 b, float2 c) {
  simdgroup_float8x8 left, right, sum, result;
  reinterpret_cast<thread float2&>(left.thread_elements()) = a;
  reinterpret_cast<thread float2&>(right.thread_elements()) = b;
  reinterpret_cast<thread float2&>(sum.thread_elements()) = c;
  simdgroup_multiply_accumulate(result, left, right, sum);
  return reinterpret_cast<thread float2&>(result.thread_elements());
}`,
} as const;

export type HelperName = keyof typeof HELPERS;

/** The helpers that one kernel calls. */
export class Helpers {
  private readonly used = new Set<HelperName>();

  call(name: HelperName, ...args: readonly Expression[]): Expression {
    this.used.add(name);
    return call(name, ...args);
  }

  definitions(): string[] {
    return [...this.used].map((name) => HELPERS[name]);
  }
}
