/** For how many trips a comparison holds. A count is an `i32` or an `i64`, and less than 1 stands for none. */
import { bitsOf, bytesOf, integerRange, isSigned, unsignedOfSize } from "../../../core/dtypes.js";
import type { Value } from "../../ir/tile.js";
import { fits } from "../integer-facts.js";
import type { Rewriter } from "../rewriter.js";
import type { Comparison } from "./comparisons.js";

/** The count for a test that never fails: as many trips as the dtype of `count` holds. */
const endless = (b: Rewriter, count: Value): Value => b.like(count, integerRange(count.dtype)[1]);

/** An unsigned number as a count. */
function asCount(b: Rewriter, value: Value): Value {
  if (b.facts.of(value).max <= integerRange("i32")[1]) return b.cast(value, "i32");
  return b.cast(bytesOf(value.dtype) === 8 ? b.apply("min", value, integerRange("i64")[1]) : value, "i64");
}

/** The step towards the bound. */
export const strideOf = (b: Rewriter, { moving, isUpper }: Comparison): Value =>
  isUpper ? moving.step : b.map("neg", moving.step);

export function isPositive(b: Rewriter, stride: Value): boolean {
  const { min, max } = b.facts.of(stride);
  return min >= 1n && fits(bytesOf(stride.dtype) === 8 ? "i64" : "i32", min, max);
}

/** The comparison on the first trip. */
export function firstOutcome(b: Rewriter, { moving: { start }, relation, bound, isUpper }: Comparison): Value {
  return isUpper ? b.map(relation, start, bound) : b.map(relation, bound, start);
}

/** How many of `low`, `low + stride`, ... are below `high`, or with `le` not above it. */
function countSteps(b: Rewriter, low: Value, high: Value, stride: Value, test: "lt" | "le"): Value {
  const { dtype } = low;
  const from = b.facts.of(low);
  const to = b.facts.of(high);
  const distance = b.map("sub", high, low);
  const longest = to.max - from.min + (test === "le" ? 1n : 0n);
  if (isSigned(dtype) && fits(dtype, to.min - from.max, longest)) {
    return test === "lt" ? b.map("ceilDiv", distance, stride) : b.apply("add", b.map("floorDiv", distance, stride), 1);
  }
  // Once the loop is entered, the distance is exact as an unsigned number.
  const unsigned = unsignedOfSize(bytesOf(dtype));
  const last = b.apply("sub", b.cast(distance, unsigned), test === "lt" ? 1 : 0);
  const reach = (counted: "i32" | "i64"): bigint => integerRange(counted)[1] * b.facts.of(stride).min;
  // One trip too many is no reason for 64 bits: only `0 <= k <= 2^31 - 1` has it, and that loop never ends.
  const counted = bytesOf(dtype) === 4 && longest <= reach("i32") + 1n ? "i32" : "i64";
  const steps = b.map("div", last, b.cast(stride, unsigned));
  const held = longest > reach(counted) ? b.apply("min", steps, integerRange(counted)[1] - 1n) : steps;
  const trips = b.apply("add", b.cast(held, counted), 1);
  return b.apply("select", b.map(test, low, high), trips, 0);
}

/** For a signed stride that may lead away from the bound. Then the counter goes on until it would wrap. */
function countEitherWay(b: Rewriter, comparison: Comparison): Value {
  const { moving, relation, bound, isUpper } = comparison;
  const stride = strideOf(b, comparison);
  const unsigned = (value: Value): Value => b.cast(value, unsignedOfSize(bytesOf(value.dtype)));
  const ahead = (from: Value, to: Value): Value => (isUpper ? b.map("sub", to, from) : b.map("sub", from, to));
  const farEnd = b.like(bound, integerRange(bound.dtype)[isUpper ? 0 : 1]);
  const toBound = b.apply("sub", ahead(moving.start, bound), relation === "lt" ? 1 : 0);
  const room = b.map("select", b.apply("lt", 0, stride), toBound, ahead(farEnd, moving.start));
  const trips = oneMore(b, asCount(b, b.map("div", unsigned(room), unsigned(b.map("abs", stride)))));
  const ifEntered = b.map("select", b.apply("eq", stride, 0), endless(b, trips), trips);
  return b.apply("select", firstOutcome(b, comparison), ifEntered, 0);
}

/** The inverse of an odd number modulo `2^bits`, by Newton's method, which doubles the correct bits each time. */
function inverseOf(odd: bigint, bits: number): bigint {
  let inverse = 1n;
  for (let correct = 1; correct < bits; correct *= 2) inverse = BigInt.asUintN(bits, inverse * (2n - odd * inverse));
  return inverse;
}

/** Solves `start + trips * step = bound` in arithmetic that wraps, for a constant step. */
function countUntilEqual(b: Rewriter, { moving: { start, step }, bound }: Comparison): Value | undefined {
  const bits = bitsOf(step.dtype);
  const signed = BigInt.asIntN(bits, BigInt(b.constantOf(step) ?? 0));
  if (signed === 0n) return undefined;
  const stride = signed < 0n ? -signed : signed;
  const distance = signed < 0n ? b.map("sub", start, bound) : b.map("sub", bound, start);
  const unsigned = b.cast(distance, unsignedOfSize(bits / 8));
  const power = stride & -stride;
  const trips = asCount(b, b.apply("div", b.apply("mul", unsigned, inverseOf(stride / power, bits)), power));
  return b.map("select", b.apply("eq", b.apply("rem", unsigned, power), 0), trips, endless(b, trips));
}

/** The trips before the first on which the comparison fails. A value that would wrap instead fails there. */
export function countPasses(b: Rewriter, comparison: Comparison): Value | undefined {
  const { moving, relation, bound, isUpper } = comparison;
  if (relation === "ne") return countUntilEqual(b, comparison);
  const stride = strideOf(b, comparison);
  const [low, high] = isUpper ? [moving.start, bound] : [bound, moving.start];
  if (isPositive(b, stride)) return countSteps(b, low, high, stride, relation);
  return isSigned(stride.dtype) && b.facts.of(stride).max > 0n ? countEitherWay(b, comparison) : undefined;
}

/** Whether the value may wrap on its way past the bound, and so not fail the comparison. */
export function mayWrap(b: Rewriter, comparison: Comparison): boolean {
  const { relation, bound, isUpper } = comparison;
  const { min, max } = b.facts.of(bound);
  const overshoot = b.facts.of(strideOf(b, comparison)).max - (relation === "lt" ? 1n : 0n);
  return (
    relation !== "ne" && !(isUpper ? fits(bound.dtype, min, max + overshoot) : fits(bound.dtype, min - overshoot, max))
  );
}

/** `count`, or no end if the value has wrapped by then, and the comparison still holds. */
export function unlessWrapped(b: Rewriter, comparison: Comparison, count: Value): Value {
  const { start, step } = comparison.moving;
  const last = b.map("add", start, b.map("mul", b.cast(b.apply("max", count, 0), step.dtype), step));
  const holds = firstOutcome(b, { ...comparison, moving: { start: last, step } });
  return b.map("select", holds, endless(b, count), count);
}

export const oneMore = (b: Rewriter, count: Value): Value =>
  b.apply("add", b.apply("min", b.apply("max", count, 0), integerRange(count.dtype)[1] - 1n), 1);

export function leastOf(b: Rewriter, counts: readonly Value[]): Value {
  const isMixed = counts.some(({ dtype }) => dtype !== counts[0].dtype);
  const alike = isMixed ? counts.map((count) => b.cast(b.apply("max", count, 0), "i64")) : counts;
  const least = alike.reduce((x, y) => b.map("min", x, y));
  return isMixed ? b.cast(least, "i32") : least;
}
