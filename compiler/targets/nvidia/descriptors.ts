/** The descriptors that tell `wgmma` and `tcgen05.mma` of an operand in shared memory: PTX ISA 9.7.15.5.1.2 and 9.7.16.4.1. */
import type { SharedOperand } from "../../gpu/instructions.js";
import type { BoxedLayout } from "../../layout/boxes.js";
import type { ThreadBuilder } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";
import { addSteps } from "../../thread/linear.js";
import { asWarpUniform } from "./assembly.js";

/** Where each kind of descriptor has its swizzling mode, and its other fixed bits, in its high word. */
const HIGH_WORDS = {
  wgmma: { 128: 1 << 30, 64: 2 << 30, 32: 3 << 30, 0: 0 },
  tcgen05: { 128: (2 << 29) | (1 << 14), 64: (4 << 29) | (1 << 14), 32: (6 << 29) | (1 << 14), 0: 1 << 14 },
} as const;

/** Its swizzle may also be 0, for none. */
type Described = Omit<SharedOperand, "swizzleBytes" | "transposed"> & Pick<BoxedLayout, "swizzleBytes">;

/** An address as a descriptor has it: within the block, in units of 16 bytes. A slot of a ring is converted by itself. */
function inUnits(b: ThreadBuilder, address: Register): Register {
  const sum = b.definitionOf(address);
  const slot = sum?.kind === "map" && sum.fn === "add" ? b.definitionOf(sum.args[1]) : undefined;
  if (!sum || slot?.kind !== "map" || slot.fn !== "mul" || Number(slot.args[1].constant) % 16 !== 0) {
    return b.map("shr", b.map("and", address, 0x3ffff), 4);
  }
  return b.map("add", inUnits(b, sum.args[0]), b.map("mul", slot.args[0], Number(slot.args[1].constant) / 16));
}

/**
 * The descriptor of the operand that starts at a position. `own` maps a thread's number to where its own part starts. With
 * `staysInPlace` the descriptors come from a shuffle, which nothing moves out of a loop.
 */
export function descriptorsOf(
  b: ThreadBuilder,
  kind: keyof typeof HIGH_WORDS,
  { address, offsetOf, swizzleBytes, leadingOffset, strideOffset }: Described,
  own?: { readonly thread: Register; readonly bases: readonly number[]; readonly staysInPlace?: boolean },
): (position: number) => Register {
  const ownUnits = own?.bases.map((base) => (offsetOf(base) - offsetOf(0)) >> 4) ?? [];
  const ownStart = own ? addSteps(b, own.thread, ownUnits) : b.int(0);
  const sum = b.map("add", inUnits(b, address.base), ownStart);
  const first = own?.staysInPlace ? asWarpUniform(b, sum, "ordered") : sum;
  const high = b.int(HIGH_WORDS[kind][swizzleBytes] | (strideOffset >> 4));
  return (position) => {
    const start = (address.offset + offsetOf(position)) >> 4;
    return b.reinterpret(b.pack([b.map("add", first, start + ((leadingOffset >> 4) << 16)), high]), "u64");
  };
}
