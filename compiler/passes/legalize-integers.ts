/** Integer division and shifts, in the forms that hardware defines. Guards fold away where ranges make them needless. */
import { bitsOf, bytesOf, isSigned, unsignedOfSize } from "../../core/dtypes.js";
import type { MapOp, Value } from "../ir/tile.js";
import { exponentOf } from "./fold/arithmetic.js";
import type { Rewriter } from "./rewriter.js";

/** Divides by a divisor that is neither 0 nor -1. Unsigned division takes fewer instructions, where it is the same. */
function divideSafely(b: Rewriter, fn: "div" | "rem", x: Value, y: Value): Value {
  const isPlain = b.facts.of(x).min >= 0n && b.facts.of(y).min >= 0n && exponentOf(b.constantOf(y)) === undefined;
  const dtype = isPlain ? unsignedOfSize(bytesOf(x.dtype)) : x.dtype;
  return b.cast(b.map(fn, b.cast(x, dtype), b.cast(y, dtype)), x.dtype);
}

function divide(b: Rewriter, fn: "div" | "rem", x: Value, y: Value): Value {
  const isZero = b.apply("eq", y, 0);
  if (b.facts.of(y).min >= 0n) {
    const result = divideSafely(b, fn, x, b.apply("max", y, 1));
    return fn === "rem" ? result : b.apply("select", isZero, 0, result);
  }
  const isSpecial = b.map("or", isZero, b.apply("eq", y, -1));
  const result = divideSafely(b, fn, x, b.apply("select", isSpecial, 1, y));
  // By 0 and by -1, the quotient equals the product.
  return fn === "rem" ? result : b.map("select", isSpecial, b.map("mul", x, y), result);
}

function roundedQuotient(b: Rewriter, fn: "floorDiv" | "ceilDiv", x: Value, y: Value): Value {
  const count = (condition: Value): Value => b.cast(condition, x.dtype);
  const exponent = exponentOf(b.constantOf(y));
  if (exponent !== undefined) {
    const floor = b.apply("shr", x, exponent);
    return fn === "floorDiv"
      ? floor
      : b.map("add", floor, count(b.apply("ne", b.map("and", x, b.apply("sub", y, 1)), 0)));
  }
  const [quotient, remainder] = [divide(b, "div", x, y), divide(b, "rem", x, y)];
  const isNegative = isSigned(y.dtype) ? b.apply("lt", y, 0) : b.constant("bool", 0, y.shape);
  // It has the sign of the fraction that truncating dropped, and cannot wrap as it is smaller than the divisor.
  const dropped = b.map("select", isNegative, b.map("neg", remainder), remainder);
  return fn === "floorDiv"
    ? b.map("sub", quotient, count(b.apply("lt", dropped, 0)))
    : b.map("add", quotient, count(b.apply("lt", 0, dropped)));
}

export function legalizeInteger({ fn, args: [x, y] }: MapOp, b: Rewriter): Value | undefined {
  switch (fn) {
    case "div":
    case "rem":
      return divide(b, fn, x, y);
    case "floorDiv":
    case "ceilDiv":
      return roundedQuotient(b, fn, x, y);
    case "shl":
    case "shr":
      return b.map(fn, x, b.apply("and", y, bitsOf(x.dtype) - 1));
    default:
      return undefined;
  }
}
