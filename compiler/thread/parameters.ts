/** The space that a kernel's parameters take. */
import { bytesOf } from "../../core/dtypes.js";
import type { ThreadProgram } from "./ir.js";

export const TENSOR_MAP = { size: 128, alignment: 64 };

/** The parameters lie in order, each at its natural alignment. */
export function parameterBytes({ params }: ThreadProgram): number {
  return params.reduce((end, { register, parameter }) => {
    const bytes = bytesOf(register.dtype);
    const { size, alignment } = parameter.kind === "tensorMap" ? TENSOR_MAP : { size: bytes, alignment: bytes };
    return Math.ceil(end / alignment) * alignment + size;
  }, 0);
}
