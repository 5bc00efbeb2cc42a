/** Instructions on the bytes and the halves of a word. Every operand and result is a `u32`. */
import { toBits } from "../../../core/scalars.js";
import { scalar, type ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";

export type Half = "f16" | "bf16";
export type Arithmetic = "add" | "sub" | "mul";

export function wordOf(b: ThreadBuilder, instruction: string, ...operands: (Register | number)[]): Register {
  const args = operands.map((operand) => (typeof operand === "number" ? b.constant("u32", operand) : operand));
  const text = `${instruction} $0, ${args.map((_, i) => `$${i + 1}`).join(", ")};`;
  return b.native(text, args, [scalar("u32")], "pure")[0];
}

/** `(word & mask) ^ flip`. Given the two operations, `ptxas` would spend an instruction on each constant. */
export function maskAndFlip(b: ThreadBuilder, word: Register, mask: number, flip: number): Register {
  const args = [word, b.constant("u32", mask), b.constant("u32", flip)];
  return b.native("lop3.b32 $0, $1, $2, $3, 0x6a;", args, [scalar("u32")], "pure")[0];
}

/** The word that holds these two numbers, which `dtype` must be able to. */
export function constantPair(b: ThreadBuilder, dtype: Half, low: number, high = low): Register {
  return b.constant("u32", Number(toBits(dtype, low)) + Number(toBits(dtype, high)) * 2 ** 16);
}

/** One correctly rounded operation on each half. Before sm_90, `bf16` has only `fma`. */
export function pairArithmetic(b: ThreadBuilder, dtype: Half, fn: Arithmetic, x: Register, y: Register): Register {
  if (dtype === "f16") return wordOf(b, `${fn}.rn.f16x2`, x, y);
  if (fn === "mul") return wordOf(b, "fma.rn.bf16x2", x, y, constantPair(b, dtype, -0));
  return wordOf(b, "fma.rn.bf16x2", y, constantPair(b, dtype, fn === "add" ? 1 : -1), x);
}
