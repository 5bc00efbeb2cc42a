/** The dtypes that operators compute in. These work in kernels and on the host. */
import { dtypeNamed, f32, f64, type DType, type Element } from "../../../compiler/language/dtypes.js";
import { arithmeticType, bytesOf, type DTypeName } from "../../../core/dtypes.js";
import type { Machine } from "../registry/context.js";

/** What float arithmetic on this dtype is done in. */
export const floatFor = (dtype: DType<Element>): DType<number> => (dtype === f64 ? f64 : f32);

/** What a sum of this dtype is kept in. For the host only. */
export const sumFor = (dtype: DType<Element>): DType<number> => dtypeNamed(arithmeticType(dtype.name)) as DType<number>;

/** Turing has no matrix instruction for `bf16`, and multiplies it as `f32`. */
export const isWidened = ({ target }: Machine, dtype: DTypeName): boolean => target === "sm_75" && dtype === "bf16";

export const isMultipliedNarrow = (machine: Machine, dtype: DTypeName): boolean =>
  bytesOf(dtype) <= 2 && !isWidened(machine, dtype);
