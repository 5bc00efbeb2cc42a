/** The divisions of integers that legalising builds from primitives. */
import type { Scalar } from "../../../core/dtypes.js";
import { wrapInteger } from "../../../core/scalars.js";
import type { ElementOp } from "./record.js";

/** An integer quotient, rounded down if `direction` is -1 and up if it is 1. Dividing by zero gives 0. */
const roundedQuotient = (direction: bigint): ElementOp => ({
  arity: 2,
  domain: "integer",
  meaning: (dtype) => (dividend, divisor) => {
    const a = BigInt(dividend);
    const b = BigInt(divisor);
    if (b === 0n) return divisor;
    // Bigint division truncates. The dropped fraction has the sign of the remainder times the divisor.
    const fallsShort = (a % b) * b * direction > 0n;
    return wrapInteger(dtype, a / b + (fallsShort ? direction : 0n));
  },
});

/** The `f32` nearest to the quotient of two integers. */
function ratio(dividend: Scalar, divisor: Scalar): number {
  const estimate = Number(dividend) / Number(divisor);
  // The exact quotient lies between these bounds. If both round to the same `f32`, so does it.
  const smaller = Math.fround(estimate * (1 - 2 ** -50));
  const larger = Math.fround(estimate * (1 + 2 ** -50));
  if (Object.is(smaller, larger)) return smaller;
  // Otherwise compare it with the midpoint exactly. Scaling by 2^128 makes the midpoint a whole number.
  const halfway = (smaller + larger) / 2;
  const excess = (BigInt(dividend) << 128n) - BigInt(halfway * 2 ** 128) * BigInt(divisor);
  if (excess === 0n) return Math.fround(halfway);
  const isPastHalfway = dividend > 0 ? excess > 0n : excess < 0n;
  return isPastHalfway ? larger : smaller;
}

export const QUOTIENTS = {
  floorDiv: roundedQuotient(-1n),
  ceilDiv: roundedQuotient(1n),
  /** JavaScript's `/` on integers, rounded once. */
  ratio: { arity: 2, domain: "integer", result: "f32", meaning: () => ratio },
} as const satisfies Record<string, ElementOp>;
