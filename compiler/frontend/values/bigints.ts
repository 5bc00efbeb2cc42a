/** The operators in which a `bigint` differs from a number. Each gives the low 64 bits of JavaScript's result. */
import { isSigned } from "../../../core/dtypes.js";
import type { Value } from "../../ir/tile.js";
import type { Tracer } from "../tracer.js";
import { commonShape, dtypeOf, promoted, splat, valueAs } from "./convert.js";
import { raise } from "./operators.js";
import { BigIntQuotient, Quotient, Tile, type Numeric } from "./terms.js";

const WIDTH = 64n;

function refuseConstant(t: Tracer, message: string): never {
  t.fail("type-mismatch", message, "this fails in plain JavaScript too");
}

export function divideBigInts(t: Tracer, a: Numeric, b: Numeric): Tile {
  const { dtype } = promoted(t, [a, b], "arithmetic");
  const shape = commonShape(t, [a, b]);
  const [dividend, divisor] = [a, b].map((each) => valueAs(t, each, dtype, shape));
  const exact = new Quotient(new Tile(dividend), new Tile(divisor));
  return new BigIntQuotient(t.map("div", dividend, divisor), exact);
}

/** Applies an operator whose result has the dtype of its left side. The right side keeps its own. */
function withLeftType(t: Tracer, a: Numeric, b: Numeric, build: (left: Value, right: Value) => Value): Tile {
  const shape = commonShape(t, [a, b]);
  const [left, right] = [a, b].map((each) => valueAs(t, each, promoted(t, [each], "arithmetic").dtype, shape));
  return new Tile(build(left, right), false, undefined, "bigint");
}

const isNegative = (t: Tracer, x: Value): Value => t.map("lt", x, splat(t, 0, x));

/** Multiplies the squares that the exponent's bits pick. A negative exponent, at which JavaScript throws, gives 0. */
function raiseAtRunTime(t: Tracer, base: Value, exponent: Value): Value {
  let product = splat(t, 1, base);
  let square = base;
  for (let bit = 0n; bit < WIDTH; bit++) {
    const picked = t.map("and", exponent, splat(t, 1n << bit, exponent));
    const isSet = t.map("ne", picked, splat(t, 0, exponent));
    product = t.map("mul", product, t.map("select", isSet, square, splat(t, 1, base)));
    t.wraps.bigints.add(product);
    square = t.map("mul", square, square);
  }
  return t.map("select", isNegative(t, exponent), splat(t, 0, base), product);
}

export function raiseBigInt(t: Tracer, base: Numeric, exponent: Numeric): Tile {
  if (typeof exponent !== "bigint") return withLeftType(t, base, exponent, (x, n) => raiseAtRunTime(t, x, n));
  if (exponent < 0n) refuseConstant(t, "a bigint cannot be raised to a negative power");
  const first = t.ops.length;
  const result = withLeftType(t, base, exponent, (x) => raise(t, x, exponent));
  for (const op of t.ops.slice(first)) t.wraps.bigints.add(op.results[0]);
  return result;
}

/** `count` has the dtype of `x`, and is from 0 to the width. The hardware would take it modulo the width. */
function shiftBy(t: Tracer, fn: "shl" | "shr", x: Value, count: Value): Value {
  const shifted = t.map(fn, x, t.map("min", count, splat(t, WIDTH - 1n, x)));
  if (fn === "shl") t.wraps.bigints.add(shifted);
  if (fn === "shr" && isSigned(x.dtype)) return shifted;
  return t.map("select", t.map("lt", count, splat(t, WIDTH, x)), shifted, splat(t, 0, x));
}

/** A count of 64 or more shifts every bit out, and a negative one shifts the other way. */
export function shiftBigInt(t: Tracer, operator: "<<" | ">>", a: Numeric, b: Numeric): Tile {
  const [forwards, backwards] = operator === "<<" ? (["shl", "shr"] as const) : (["shr", "shl"] as const);
  if (typeof b === "bigint") {
    const fn = b < 0n ? backwards : forwards;
    const distance = b < 0n ? -b : b;
    return withLeftType(t, a, 0n, (x) => {
      if (distance >= WIDTH) return shiftBy(t, fn, x, splat(t, WIDTH, x));
      const shifted = t.map(fn, x, splat(t, distance, x));
      if (fn === "shl") t.wraps.bigints.add(shifted);
      return shifted;
    });
  }
  return withLeftType(t, a, b, (x, given) => {
    const count = t.map("min", given, splat(t, WIDTH, given));
    if (dtypeOf(b) === "u64") return shiftBy(t, forwards, x, t.cast(count, x.dtype));
    const zero = splat(t, 0, count);
    const ahead = t.map("max", count, zero);
    const back = t.map("neg", t.map("max", t.map("min", count, zero), splat(t, -WIDTH, count)));
    // At most one of the two distances is not 0.
    return shiftBy(t, backwards, shiftBy(t, forwards, x, t.cast(ahead, x.dtype)), t.cast(back, x.dtype));
  });
}
