/** The text of one element. */
import { isFloat, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { isNarrowFloat, roundFloat } from "../../core/floats.js";

/** Rounding a number this short would mislead more than it saves: 0.75 of fp6 would be 0.8, and 448 of fp8 450. */
const EXACT_DIGITS = 4;
/** Nine digits tell any two values of `f32` apart. */
const MOST_DIGITS = 9;
/** Outside this range a float is written with an exponent. */
const POSITIONAL = { from: 1e-4, below: 1e9 };

/** The number with the fewest decimal digits that gives `value` again when it is cast to `dtype`. */
function shortestDecimal(value: number, dtype: DTypeName): number {
  const isWhole = Number.isInteger(value) && Math.abs(value) < POSITIONAL.below;
  if (dtype === "f64" || isWhole || Number(value.toPrecision(EXACT_DIGITS)) === value) return value;
  for (let digits = 1; digits <= MOST_DIGITS; digits++) {
    const decimal = Number(value.toPrecision(digits));
    if ((isNarrowFloat(dtype) ? roundFloat(dtype, decimal) : Math.fround(decimal)) === value) return decimal;
  }
  return value;
}

export function elementText(value: Scalar, dtype: DTypeName): string {
  if (dtype === "bool") return String(value !== 0);
  if (typeof value === "bigint" || !isFloat(dtype) || !Number.isFinite(value)) return String(value);
  if (value === 0) return Object.is(value, -0) ? "-0" : "0";
  const decimal = shortestDecimal(value, dtype);
  const magnitude = Math.abs(decimal);
  return magnitude >= POSITIONAL.from && magnitude < POSITIONAL.below ? String(decimal) : decimal.toExponential();
}
