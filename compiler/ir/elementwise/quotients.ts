/** The divisions of integers that legalising builds from primitives. */
import type { Scalar } from "../../../core/dtypes.js";
import { wrapInteger } from "../../../core/scalars.js";
import type { ElementOp } from "./record.js";

/** An integer quotient, rounded down (-1) or up (1). By zero it is 0. */
const roundedQuotient = (direction: bigint): ElementOp => ({
  arity: 2,
  domain: "integer",
  meaning: (dtype) => (dividend, divisor) => {
    const a = BigInt(dividend);
    const b = BigInt(divisor);
    if (b === 0n) return divisor;
    const fallsShort = (a % b) * b * direction > 0n;
    return wrapInteger(dtype, a / b + (fallsShort ? direction : 0n));
  },
});

/** The `f32` nearest to the quotient of two integers. */
function ratio(dividend: Scalar, divisor: Scalar): number {
  const estimate = Number(dividend) / Number(divisor);
  const [below, above] = [estimate * (1 - 2 ** -50), estimate * (1 + 2 ** -50)].map(Math.fround);
  if (Object.is(below, above)) return below;
  // The estimate is too close to halfway between them to tell.
  const halfway = (below + above) / 2;
  const excess = (BigInt(dividend) << 128n) - BigInt(halfway * 2 ** 128) * BigInt(divisor);
  return excess === 0n ? Math.fround(halfway) : excess > 0n === dividend > 0 ? above : below;
}

export const QUOTIENTS = {
  floorDiv: roundedQuotient(-1n),
  ceilDiv: roundedQuotient(1n),
  /** JavaScript's `/` on integers, rounded once. */
  ratio: { arity: 2, domain: "integer", result: "f32", meaning: () => ratio },
} as const satisfies Record<string, ElementOp>;
