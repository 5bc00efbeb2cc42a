/**
 * Divides many `f32` by one, correctly rounded, with one reciprocal. With `r` the rounded `1 / d`:
 *
 *     x / d    becomes    q = x * r; q - (q * d - x) * r, in two fused multiply-adds
 *
 * That is exact unless a step overflows or underflows (Brisebarre, Muller and Raina, "Accelerating Correctly Rounded
 * Floating-Point Division when the Divisor Is Known in Advance", 2004). A thread that finds such a dividend divides in
 * the ordinary way, in a loop, which keeps that rare path short.
 */
import type { ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";

/** Fewer quotients do not repay the reciprocal and the tests. */
const MIN_DIVIDENDS = 8;
/** How many share one test. The loop's time grows with the square of this. */
const MAX_DIVIDENDS = 16;

/** Within 2 to the power of plus or minus this, the reciprocal and the quotient are normal numbers, with room to spare. */
const MAX_EXPONENT = 124;
/** From here up, the remainder's last bit is not below that of a subnormal. */
const MIN_DIVIDEND = 2 ** -100;

/** Whether the reciprocal gives the right quotient of each dividend. */
function areInRange(b: ThreadBuilder, dividends: readonly Register[], divisor: Register): Register {
  const size = b.map("abs", divisor);
  const least = b.map("max", b.map("mul", size, 2 ** -MAX_EXPONENT), MIN_DIVIDEND);
  const greatest = b.map("mul", b.map("min", size, 8), 2 ** MAX_EXPONENT);
  // Without their signs, the bits of floats are in the order of their sizes. A zero is in range if the divisor is
  // positive, which gives its quotient the right sign. Subtracting 1 then takes it to the top of that order.
  const rotation = b.map("select", b.map("lt", 0, divisor), b.constant("u32", -1), b.constant("u32", 0));
  const rankOf = (x: Register): Register => b.map("add", b.map("shl", b.reinterpret(x, "u32"), 1), rotation);
  const lowest = dividends.map(rankOf).reduce((x, y) => b.map("min", x, y));
  const largest = dividends.map((x) => b.map("abs", x)).reduce((x, y) => b.map("max", x, y));
  return b.all([
    b.map("le", 2 ** -MAX_EXPONENT, size),
    b.map("le", size, 2 ** MAX_EXPONENT),
    b.map("le", rankOf(least), lowest),
    b.map("le", largest, greatest),
  ]);
}

function divideByOne(b: ThreadBuilder, dividends: readonly Register[], divisor: Register): readonly Register[] {
  const reciprocal = b.map("div", 1, divisor);
  function byReciprocal(x: Register): Register {
    const estimate = b.map("mul", x, reciprocal);
    const excess = b.map("fma", estimate, divisor, b.map("neg", x));
    return b.map("fma", b.map("neg", excess), reciprocal, estimate);
  }
  // Registers cannot be indexed, so each trip divides the first and moves it to the end.
  const oneByOne = (): readonly Register[] =>
    b.repeat(b.int(0), b.int(dividends.length), dividends, (_, [x, ...rest]) => [...rest, b.map("div", x, divisor)]);
  return b.if(areInRange(b, dividends, divisor), () => dividends.map(byReciprocal), oneByOne);
}

/** The quotient of each dividend and the divisor at the same index. */
export function divideAll(b: ThreadBuilder, dividends: readonly Register[], divisors: readonly Register[]): Register[] {
  const byDivisor = new Map<Register, Map<Register, Register | undefined>>();
  divisors.forEach((divisor, i) =>
    byDivisor.set(divisor, (byDivisor.get(divisor) ?? new Map()).set(dividends[i], undefined)),
  );
  for (const [divisor, quotients] of byDivisor) {
    const left = [...quotients.keys()];
    while (left.length >= MIN_DIVIDENDS) {
      const some = left.splice(0, MAX_DIVIDENDS);
      divideByOne(b, some, divisor).forEach((quotient, i) => quotients.set(some[i], quotient));
    }
  }
  return dividends.map((x, i) => byDivisor.get(divisors[i])?.get(x) ?? b.map("div", x, divisors[i]));
}
