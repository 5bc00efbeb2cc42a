/** Values at the edges of each dtype. */
import { integerRange, isFloat, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { asElement } from "./checks.js";

const FLOATS = [0, -0, 1, -1, 0.5, -0.5, 1.5, 2.5, -7, 2, 0.1, 1e-6, 300, -1e30, Infinity, NaN];

/** Sixteen values that the dtype holds. */
export function edgeValues(dtype: DTypeName): Scalar[] {
  if (dtype === "bool") return FLOATS.map((_, i) => i % 2);
  if (isFloat(dtype)) return FLOATS.map((x) => asElement(x, dtype));
  const [low, high] = integerRange(dtype);
  const small = [0n, 1n, -1n, 2n, -2n, 3n, 7n, -7n, 31n, 33n, 64n];
  return [...small, low, low + 1n, high, high / 3n, 0x9e3779b97f4a7c15n].map((x) => asElement(x, dtype));
}
