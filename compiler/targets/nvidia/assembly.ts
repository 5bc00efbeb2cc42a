/**
 * Spelling PTX. The text of a `native` instruction is PTX in which `$0`, `$1` ... are its results and then its
 * arguments, all scalars.
 */
import { bitsOf, isFloat, isSigned, type DTypeName } from "../../../core/dtypes.js";
import type { ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";
import type { Address } from "../../thread/tiles.js";

/** The block's dynamic shared memory. No kernel can have this name. */
export const SHARED_SYMBOL = "shared$memory";

export const isFp8 = (dtype: DTypeName): boolean => dtype === "f8e4m3" || dtype === "f8e5m2";

/** The inputs of `wgmma` and of `tcgen05.mma`. */
export const ASYNC_MMA_INPUTS: readonly DTypeName[] = ["f16", "bf16", "tf32", "f8e4m3", "f8e5m2", "i8", "u8"];

export function ptxType(dtype: DTypeName): string {
  if (dtype === "f8e8m0") return "ue8m0";
  if (isFloat(dtype)) return dtype.replace(/^f\d(?=e)/, "");
  return `${isSigned(dtype) ? "s" : "u"}${bitsOf(dtype)}`;
}

/** Lists of consecutive operands in braces, from `$0` on. */
export function operandLists(...lengths: number[]): string[] {
  let next = 0;
  return lengths.map((length) => `{${Array.from({ length }, () => `$${next++}`).join(", ")}}`);
}

/** The address whose register is operand `index`. */
export const addressText = (index: number, { offset }: Pick<Address, "offset">): string =>
  offset === 0 ? `[$${index}]` : `[$${index}+${offset}]`;

/** A value that is the same in every lane, in a form from which `ptxas` can tell so and use a uniform register. */
export function asWarpUniform(b: ThreadBuilder, value: Register, effect: "pure" | "ordered" = "pure"): Register {
  return b.native("shfl.sync.idx.b32 $0, $1, 0, 31, -1;", [value], [value], effect)[0];
}
