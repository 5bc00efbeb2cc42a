/**
 * `max` and `min` that propagate NaN, on GPUs whose instructions ignore it. Each would take three instructions, so a
 * tree of them is computed as if there were no NaN, beside one flag that says whether a leaf is one.
 */
import { llvmConstant } from "../../llvm/function.js";
import type { ThreadPrinter } from "../../llvm/thread.js";
import type { Register } from "../../thread/ir.js";

/** Unlike `maxnum`, `maximumnum` takes -0 to be below 0. */
export const FIRST_WITH_MAXIMUMNUM = 21;

export class Extrema {
  private readonly known = new Map<Register, { readonly ignoringNan: string; readonly hasNan: string }>();

  /** The `select` of each inner node is dead code, which LLVM removes. */
  print(printer: ThreadPrinter, fn: "max" | "min", args: readonly Register[], result: Register): string {
    const { f } = printer;
    const leaves = args.filter((arg) => !this.known.has(arg)).map((leaf) => printer.value(leaf));
    const flags = args.flatMap((arg) => this.known.get(arg)?.hasNan ?? []);
    if (leaves.length > 0) flags.push(f.value(`fcmp uno float ${leaves[0]}, ${leaves[leaves.length - 1]}`));
    const hasNan = flags.reduce((a, b) => f.value(`or i1 ${a}, ${b}`));
    const operands = args.map((arg) => ["float", this.known.get(arg)?.ignoringNan ?? printer.value(arg)] as const);
    const ignoringNan = f.call("float", `llvm.${fn}imumnum.f32`, operands);
    this.known.set(result, { ignoringNan, hasNan });
    return f.value(`select i1 ${hasNan}, float ${llvmConstant("f32", NaN)}, float ${ignoringNan}`);
  }
}
