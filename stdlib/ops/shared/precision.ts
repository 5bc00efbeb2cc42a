/** The dtypes that operators compute in. These work in kernels and on the host. */
import { dtypeNamed, f32, f64, i64, type DType, type Element } from "../../../compiler/api/dtypes.js";
import { arithmeticType, bytesOf, isBigInteger, isFloat, type DTypeName } from "../../../core/dtypes.js";
import type { Machine } from "../../registry/context.js";

/** What float arithmetic on this dtype is done in. */
export const floatFor = (dtype: DType<Element>): DType<number> => (dtype === f64 ? f64 : f32);

/** What a sum of this dtype is kept in. For the host only. */
export const sumFor = (dtype: DType<Element>): DType<number> => dtypeNamed(arithmeticType(dtype.name)) as DType<number>;

/** The dtype of a result that is a sum. An 8-bit dtype holds too little, and a narrow integer widens too. For the host. */
export const totalFor = (dtype: DType<Element>): DType<number> =>
  isFloat(dtype.name) && bytesOf(dtype.name) > 1 ? (dtype as DType<number>) : sumFor(dtype);

/**
 * What to sum `terms` in, so that nothing is lost that `result` could hold. For the host. No dtype is wide enough for
 * 64-bit integers with a float result: see `sumWithoutWrapping`.
 */
export function accumulatorFor(terms: DType<Element>, result: DType<Element>): DType<number> {
  if (isFloat(terms.name)) return floatFor(result === f64 ? result : terms);
  if (isBigInteger(terms.name)) return sumFor(terms);
  return isFloat(result.name) || isBigInteger(result.name) ? i64 : sumFor(terms);
}

/** Turing has no matrix instruction for `bf16`, and multiplies it as `f32`. */
export const isWidened = ({ target }: Machine, dtype: DTypeName): boolean => target === "sm_75" && dtype === "bf16";

export const isMultipliedNarrow = (machine: Machine, dtype: DTypeName): boolean =>
  bytesOf(dtype) <= 2 && !isWidened(machine, dtype);
