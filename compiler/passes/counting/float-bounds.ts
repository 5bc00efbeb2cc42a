/** Turns the comparison of an integer with a float, as in `k < size / 64`, into one of two integers. */
import { bitsOf, integerRange, isFloat, type DTypeName } from "../../../core/dtypes.js";
import type { Value } from "../../ir/tile.js";
import type { Rewriter } from "../rewriter.js";

/** About the largest magnitude that a number can have. It looks through only a few operations. */
function magnitudeOf(b: Rewriter, value: Value, depth = 4): number {
  if (!isFloat(value.dtype)) return Math.max(-Number(b.facts.of(value).min), Number(b.facts.of(value).max));
  const op = b.definitionOf(value);
  if (op?.kind === "constant") return Math.abs(Number(op.value));
  if (op?.kind !== "map" || depth === 0) return Infinity;
  const [x, y] = op.args;
  const of = (operand: Value): number => magnitudeOf(b, operand, depth - 1);
  if (op.fn === "neg" || (op.fn === "cast" && !isFloat(x.dtype))) return of(x);
  if (op.fn === "mul") return of(x) * of(y);
  return op.fn === "div" || op.fn === "ratio" ? of(x) / Math.abs(Number(b.constantOf(y) ?? 0)) : Infinity;
}

/**
 * The integer `bound` for which `float(k) < limit` exactly if `k < bound`. It is within the range of `dtype`, which
 * is signed, and so is its negative.
 */
export function integerBound(b: Rewriter, limit: Value, dtype: DTypeName): Value {
  const largest = integerRange(dtype)[1];
  const edge = 2 ** (bitsOf(dtype) - 1);
  // The margin covers the roundings on the way to the limit.
  const magnitude = Math.ceil(magnitudeOf(b, limit) * (1 + 2 ** -20)) + 1;
  const reach = magnitude < edge ? BigInt(magnitude) : largest;
  const whole = b.map("ceil", limit);
  let bound = b.cast(whole, dtype);
  if (Number(reach) > (limit.dtype === "f32" ? 2 ** 24 : 2 ** 53)) {
    // Integers that large are rounded, and reach the limit from half way between it and the float before it.
    const bits = b.bitcast(whole, limit.dtype === "f32" ? "i32" : "i64");
    const towardsMinus = b.apply("select", b.apply("lt", 0, whole), b.like(bits, -1), b.like(bits, 1));
    const previous = b.bitcast(b.map("add", bits, towardsMinus), limit.dtype);
    const halfway = b.map("sub", bound, b.apply("shr", b.cast(b.map("sub", whole, previous), dtype), 1));
    bound = b.map("add", halfway, b.cast(b.map("lt", b.cast(halfway, limit.dtype), limit), dtype));
    if (reach === largest) bound = b.apply("select", b.apply("lt", edge, limit), largest, bound);
  }
  // No integer is below NaN.
  const isAboveSome = b.apply("lt", -edge, limit);
  return b.apply("min", b.apply("max", b.apply("select", isAboveSome, bound, -reach), -reach), reach);
}
