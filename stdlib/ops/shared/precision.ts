/** The dtypes that operators compute in. These work in kernels and on the host. */
import { dtypeNamed, f32, f64, type DType, type Element } from "../../../compiler/language/dtypes.js";
import { arithmeticType } from "../../../core/dtypes.js";

/** What float arithmetic on this dtype is done in. */
export const floatFor = (dtype: DType<Element>): DType<number> => (dtype === f64 ? f64 : f32);

/** What a sum of this dtype is kept in. For the host only. */
export const sumFor = (dtype: DType<Element>): DType<number> => dtypeNamed(arithmeticType(dtype.name)) as DType<number>;
