/** The element-wise operations that every back end prints itself. The dtype says whether an operation is signed. */
import { bitsOf, isBigInteger, isFloat, type DTypeName, type Scalar } from "../../../core/dtypes.js";
import { fma32, fma64 } from "../../../core/fma.js";
import { castScalar, fromBits, toBits, wrapInteger } from "../../../core/scalars.js";
import type { ElementOp, ScalarFunction } from "./record.js";

type Meaning = ElementOp["meaning"];

/** JavaScript's operators work on two bigints as on two numbers, which its types cannot say. */
const onNumbersOrBigints = (f: (a: number, b: number) => Scalar): ScalarFunction => f as ScalarFunction;

/** Computes `f`, and then rounds or wraps the result into the dtype. */
function narrowed(f: (a: number, b: number) => Scalar): Meaning {
  const exact = onNumbersOrBigints(f);
  return (dtype) => {
    if (dtype === "f64") return exact;
    if (dtype === "f32") return (a, b) => Math.fround(exact(a, b) as number);
    if (dtype === "i32") return (a, b) => (exact(a, b) as number) | 0;
    return (a, b) => wrapInteger(dtype, exact(a, b));
  };
}

/** Computes on bigints, where a double would lose bits. */
function onBigints(f: (a: bigint, b: bigint, bits: bigint) => bigint): Meaning {
  return (dtype) => (a, b) => wrapInteger(dtype, f(BigInt(a), BigInt(b ?? 0), BigInt(bitsOf(dtype))));
}

/** Picks one meaning for integers, and another for floats. */
const integerOrFloat =
  (integer: Meaning, float: Meaning): Meaning =>
  (dtype, result) =>
    (isFloat(dtype) ? float : integer)(dtype, result);

/** Picks one meaning for integers of up to 32 bits, and another for those of 64, which are bigints. */
const shortOrLong =
  (short: Meaning, long: Meaning): Meaning =>
  (dtype, result) =>
    (isBigInteger(dtype) ? long : short)(dtype, result);

const floatFunction = (f: (x: number) => number): ElementOp => ({ arity: 1, domain: "float", meaning: narrowed(f) });

const comparison = (f: (a: number, b: number) => boolean, commutative = false): ElementOp => ({
  arity: 2,
  domain: "comparable",
  result: "bool",
  commutative,
  meaning: () => onNumbersOrBigints((a, b) => (f(a, b) ? 1 : 0)),
});

const bitwise = (f: (a: number, b: number) => number): ElementOp => ({
  arity: 2,
  domain: "bits",
  commutative: true,
  meaning: narrowed(f),
});

const extremum = (integer: (a: number, b: number) => number, float: typeof Math.min): ElementOp => ({
  arity: 2,
  domain: "number",
  commutative: true,
  meaning: integerOrFloat(narrowed(integer), narrowed(float)),
});

function roundHalfEven(x: number): number {
  const nearest = Math.round(x);
  return nearest - x === 0.5 && nearest % 2 !== 0 ? nearest - 1 : nearest;
}

const isNegative = (x: number): boolean => x < 0 || Object.is(x, -0);
const binaryDigits = (a: bigint, bits: bigint): string => BigInt.asUintN(Number(bits), a).toString(2);
const multiply = narrowed((a, b) => a * b);
const complement = narrowed((a) => ~a);

export const PRIMITIVES = {
  add: { arity: 2, domain: "number", commutative: true, meaning: narrowed((a, b) => a + b) },
  sub: { arity: 2, domain: "number", meaning: narrowed((a, b) => a - b) },
  mul: {
    arity: 2,
    domain: "number",
    commutative: true,
    meaning: integerOrFloat(shortOrLong(narrowed(Math.imul), multiply), multiply),
  },
  /**
   * On integers it truncates, and dividing by zero gives 0. After legalising, an integer divisor is never 0, and a
   * signed one is never -1.
   */
  div: {
    arity: 2,
    domain: "number",
    meaning: integerOrFloat(
      narrowed((a, b) => (b ? a / b : b)),
      narrowed((a, b) => a / b),
    ),
  },
  /** The result has the dividend's sign, and is 0 for a divisor of 0. Legalising guards the divisor as for `div`. */
  rem: { arity: 2, domain: "integer", meaning: narrowed((a, b) => (b ? a % b : b)) },
  neg: { arity: 1, domain: "number", meaning: narrowed((a) => -a) },
  abs: {
    arity: 1,
    domain: "number",
    meaning: integerOrFloat(
      narrowed((a) => (a < 0 ? -a : a)),
      narrowed(Math.abs),
    ),
  },
  /** Floats: NaN propagates, and -0 is below 0. */
  min: extremum((a, b) => (a < b ? a : b), Math.min),
  max: extremum((a, b) => (a > b ? a : b), Math.max),
  /** The high half of the full product. */
  mulHi: { arity: 2, domain: "integer", commutative: true, meaning: onBigints((a, b, bits) => (a * b) >> bits) },

  and: bitwise((a, b) => a & b),
  or: bitwise((a, b) => a | b),
  xor: bitwise((a, b) => a ^ b),
  not: {
    arity: 1,
    domain: "bits",
    meaning: (dtype: DTypeName) => (dtype === "bool" ? (a: Scalar) => (a ? 0 : 1) : complement(dtype, dtype)),
  },
  /** The count is taken modulo the width. After legalising it is in range. */
  shl: {
    arity: 2,
    domain: "integer",
    meaning: shortOrLong(
      narrowed((a, b) => a << b),
      onBigints((a, b) => a << (b & 63n)),
    ),
  },
  shr: {
    arity: 2,
    domain: "integer",
    meaning: shortOrLong(
      narrowed((a, b) => (a < 0 ? a >> b : a >>> b)),
      onBigints((a, b) => a >> (b & 63n)),
    ),
  },
  popcount: {
    arity: 1,
    domain: "integer",
    meaning: onBigints((a, _, bits) => BigInt(binaryDigits(a, bits).replaceAll("0", "").length)),
  },
  /** Counts the leading zero bits. For 0 that is the width of the dtype. */
  clz: {
    arity: 1,
    domain: "integer",
    meaning: onBigints((a, _, bits) => (a ? bits - BigInt(binaryDigits(a, bits).length) : bits)),
  },

  eq: comparison((a, b) => a === b, true),
  /** True where either side is NaN, unlike the other comparisons. */
  ne: comparison((a, b) => a !== b, true),
  lt: comparison((a, b) => a < b),
  le: comparison((a, b) => a <= b),

  /** Rounds once. Back ends fuse nothing by themselves. */
  fma: {
    arity: 3,
    domain: "float",
    meaning: (dtype: DTypeName) => (dtype === "f64" ? fma64 : fma32) as ScalarFunction,
  },
  sqrt: floatFunction(Math.sqrt),
  floor: floatFunction(Math.floor),
  ceil: floatFunction(Math.ceil),
  trunc: floatFunction(Math.trunc),
  roundEven: floatFunction((x) => (x === -0.5 ? -0 : roundHalfEven(x))),
  copySign: { arity: 2, domain: "float", meaning: narrowed((a, b) => (isNegative(b) ? -Math.abs(a) : Math.abs(a))) },

  select: { arity: 3, domain: "any", meaning: () => (condition: Scalar, a: Scalar, b: Scalar) => (condition ? a : b) },
  /**
   * Converts as `castScalar` does. After legalising, a back end meets only these casts:
   *
   * - between any two of the integers and `bool`;
   * - between any two of `i32`, `u32`, `i64`, `u64`, `f32` and `f64`;
   * - between `f32` and a narrow float, if the target's `isNative` accepts the pair.
   */
  cast: {
    arity: 1,
    domain: "any",
    result: "stated",
    meaning: (from: DTypeName, to: DTypeName) => (a: Scalar) => castScalar(a, from, to),
  },
  /** Reads the same bits as another dtype of the same size. Neither may be `bool`. */
  bitcast: {
    arity: 1,
    domain: "any",
    result: "stated",
    meaning: (from: DTypeName, to: DTypeName) => (a: Scalar) => fromBits(to, toBits(from, a)),
  },
} as const satisfies Record<string, ElementOp>;

export type PrimitiveName = keyof typeof PRIMITIVES;
