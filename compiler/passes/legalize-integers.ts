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
  const quotient = divide(b, "div", x, y);
  const remainder = divide(b, "rem", x, y);
  const isNegative = isSigned(y.dtype) ? b.apply("lt", y, 0) : b.constant("bool", 0, y.shape);
  // It has the sign of the fraction that truncating dropped, and cannot wrap as it is smaller than the divisor.
  const dropped = b.map("select", isNegative, b.map("neg", remainder), remainder);
  return fn === "floorDiv"
    ? b.map("sub", quotient, count(b.apply("lt", dropped, 0)))
    : b.map("add", quotient, count(b.apply("lt", 0, dropped)));
}

/** The bits of a quotient that `ratio` works out: two more than an `f32` holds, which is enough to round it. */
const RATIO_BITS = 26;

/** `x * 2^RATIO_BITS / y`, to within less than 1, for two `u32` whose top bits are set. */
function scaledQuotient(b: Rewriter, x: Value, y: Value): Value {
  const inverse = b.apply("div", 1, b.cast(y, "f32"));
  const over = (value: Value, exponent: number): Value =>
    b.map("mul", b.cast(value, "f32"), b.apply("mul", inverse, 2 ** exponent));
  const estimate = b.cast(over(x, RATIO_BITS), "u32");
  // The estimate is within 2^6, so the remainder has under 40 bits, and 32 once its lowest 8 are dropped.
  const product = b.map("mul", b.cast(estimate, "u64"), b.cast(y, "u64"));
  const remainder = b.map("sub", b.apply("shl", b.cast(x, "u64"), RATIO_BITS), product);
  const correction = b.map("roundEven", over(b.cast(b.apply("shr", remainder, 8), "i32"), 8));
  return b.map("add", b.cast(estimate, "i32"), b.cast(correction, "i32"));
}

/** Divides with one rounding, and with no `f64`, which Metal lacks and most GPUs are slow at. */
function ratio(b: Rewriter, x: Value, y: Value): Value {
  const bits = bitsOf(x.dtype);
  const unsigned = unsignedOfSize(bytesOf(x.dtype));
  const [top, bottom] = [x, y].map((value) => {
    const magnitude = b.cast(b.map("abs", value), unsigned);
    const zeros = b.map("clz", magnitude);
    const normal = b.map("shl", magnitude, b.apply("and", zeros, bits - 1));
    return { zeros: b.cast(zeros, "i32"), normal, high: b.cast(b.apply("shr", normal, bits - 32), "u32") };
  });
  const quotient = scaledQuotient(b, top.high, bottom.high);

  // A last bit says on which side the exact quotient lies, by a comparison at twice the width.
  const factors = [b.cast(quotient, unsigned), bottom.normal];
  const product = [b.map("mulHi", ...factors), b.map("mul", ...factors)];
  const dividend = [b.apply("shr", top.normal, bits - RATIO_BITS), b.apply("shl", top.normal, RATIO_BITS)];
  const less = ([high, low]: Value[], [otherHigh, otherLow]: Value[]): Value =>
    b.cast(
      b.map("select", b.map("eq", high, otherHigh), b.map("lt", low, otherLow), b.map("lt", high, otherHigh)),
      "i32",
    );
  const side = b.map("sub", less(product, dividend), less(dividend, product));
  const rounded = b.cast(b.map("add", b.apply("shl", quotient, 1), side), "f32");

  const biasedExponent = b.apply("add", b.map("sub", bottom.zeros, top.zeros), 127 - RATIO_BITS - 1);
  const size = b.map("mul", rounded, b.bitcast(b.apply("shl", biasedExponent, 23), "f32"));
  const signed = b.map("select", b.apply("lt", b.map("xor", x, y), 0), b.map("neg", size), size);
  return b.map("select", b.apply("eq", y, 0), b.apply("mul", b.cast(x, "f32"), Infinity), signed);
}

export function legalizeInteger({ fn, args: [x, y] }: MapOp, b: Rewriter): Value | undefined {
  switch (fn) {
    case "div":
    case "rem":
      return divide(b, fn, x, y);
    case "floorDiv":
    case "ceilDiv":
      return roundedQuotient(b, fn, x, y);
    case "ratio":
      return ratio(b, x, y);
    case "shl":
    case "shr":
      return b.map(fn, x, b.apply("and", y, bitsOf(x.dtype) - 1));
    default:
      return undefined;
  }
}
