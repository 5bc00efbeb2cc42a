/** Lowers what the threads of a thread kernel ask about themselves and their warp. */
import { log2 } from "../../layout/bits.js";
import type { Register } from "../../thread/ir.js";
import type { Lowering } from "../context.js";

/** This thread's number in the block, with x varying fastest. */
export function linearThread({ b, analysis }: Lowering): Register {
  const extents = analysis.program.options.threads ?? [Infinity];
  return extents.reduceRight(
    (sum, extent, axis) =>
      axis === extents.length - 1 ? sum : b.map("add", b.map("mul", sum, extent), b.index("thread", axis)),
    b.index("thread", extents.length - 1),
  );
}

export const laneIndex = (context: Lowering): Register =>
  context.b.map("and", linearThread(context), context.target.waveSize - 1);

export const warpIndex = (context: Lowering): Register =>
  context.b.map("shr", linearThread(context), log2(context.target.waveSize));

export function syncBlock({ b }: Lowering): void {
  b.emit({ kind: "barrier", args: [], global: true });
}

export function shuffleLanes(
  context: Lowering,
  mode: "lane" | "xor" | "up" | "down",
  value: Register,
  operand: Register,
): Register {
  const { b, target } = context;
  if (mode === "lane" || mode === "xor") return b.shuffle(mode, [value], b.map("and", operand, target.waveSize - 1))[0];
  const own = laneIndex(context);
  const other = b.map(mode === "up" ? "sub" : "add", own, operand);
  const exists = b.map("lt", b.cast(other, "u32"), target.waveSize);
  return b.shuffle("lane", [value], b.map("select", exists, other, own))[0];
}

/** By a butterfly of shuffles, for a target with no instruction of its own. */
export function ballotByShuffles(context: Lowering, condition: Register): Register {
  const { b, target } = context;
  const dtype = target.waveSize === 64 ? "u64" : "u32";
  let bits = b.map("shl", b.cast(condition, dtype), b.cast(laneIndex(context), dtype));
  for (let distance = 1; distance < target.waveSize; distance *= 2)
    bits = b.map("or", bits, b.shuffle("xor", [bits], b.int(distance))[0]);
  return b.cast(bits, "u64");
}
