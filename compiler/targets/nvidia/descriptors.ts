/** The descriptors that tell `wgmma` and `tcgen05.mma` of an operand in shared memory: PTX ISA 9.7.15.5.1.2 and 9.7.16.4.1. */
import type { Lowering } from "../../gpu/context.js";
import type { SharedTile } from "../../gpu/tiles.js";
import { apply, bitCount, singleBits } from "../../layout/bits.js";
import { PATTERN_ROWS, swizzle, SWIZZLES, type SwizzleBytes } from "../../layout/boxes.js";
import type { Register } from "../../thread/ir.js";

/** What one matrix instruction takes along K, whatever the dtype. */
export const INSTRUCTION_K_BYTES = 32;

/** How a matrix instruction finds its operand in a shared tile. */
export interface OperandMatrix {
  readonly tile: SharedTile;
  readonly swizzleBytes: SwizzleBytes;
  /** Whether it is contiguous along M or N, and not along K. */
  readonly transposed: boolean;
  readonly leadingOffset: number;
  readonly strideOffset: number;
}

/** `extent` is one instruction's along M or N, and the steps are what one row and one K add to a position. */
export function findOperandMatrix(
  tile: SharedTile,
  extent: number,
  rowStep: number,
  kStep: number,
): OperandMatrix | undefined {
  const { elementBytes, bases } = tile.layout;
  for (const swizzleBytes of tile.term ? [] : SWIZZLES) {
    const plain = bases.map((base) => swizzle(base, swizzleBytes));
    const offsets = (count: number, step: number): number[] =>
      singleBits(count - 1).map((bit) => apply(plain, bit * step));
    const doubles = (run: readonly number[], first: number): boolean => run.every((offset, i) => offset === first << i);
    const [rows, depth] = [offsets(extent, rowStep), offsets(INSTRUCTION_K_BYTES / elementBytes, kStep)];
    const transposed = depth[0] !== elementBytes;
    const [inner, outer] = transposed ? [rows, depth] : [depth, rows];
    const inRow = transposed ? bitCount(swizzleBytes / elementBytes - 1) : inner.length;
    const [leading, strides] = [inner.slice(inRow), outer.slice(3)];
    const fits =
      plain.every((offset) => bitCount(offset) === 1) &&
      (!transposed || (elementBytes === 2 && inner.length >= inRow)) &&
      doubles(inner.slice(0, inRow), elementBytes) &&
      doubles(outer.slice(0, 3), swizzleBytes) &&
      [leading, strides].every((run) => doubles(run, run[0]));
    if (fits) {
      const strideOffset = strides[0] ?? PATTERN_ROWS * swizzleBytes;
      return { tile, swizzleBytes, transposed, leadingOffset: leading[0] ?? 16, strideOffset };
    }
  }
  return undefined;
}

/** Where each kind of descriptor has its swizzling mode, and its other fixed bits, in its high word. */
const HIGH_WORDS = {
  wgmma: { 128: 1 << 30, 64: 2 << 30, 32: 3 << 30 },
  tcgen05: { 128: (2 << 29) | (1 << 14), 64: (4 << 29) | (1 << 14), 32: (6 << 29) | (1 << 14) },
} as const;

/** An address as a descriptor has it: within the block, in units of 16 bytes. A slot of a ring is converted by itself. */
function inUnits(context: Lowering, address: Register): Register {
  const { b } = context;
  const sum = b.definitionOf(address);
  const slot = sum?.kind === "map" && sum.fn === "add" ? b.definitionOf(sum.args[1]) : undefined;
  if (!sum || slot?.kind !== "map" || slot.fn !== "mul" || Number(slot.args[1].constant) % 16 !== 0) {
    return b.map("shr", b.map("and", address, 0x3ffff), 4);
  }
  return b.map("add", inUnits(context, sum.args[0]), b.map("mul", slot.args[0], Number(slot.args[1].constant) / 16));
}

/** The descriptor of the operand that starts at a position. `threadBases` say where each thread's own operand starts. */
export function descriptorsOf(
  context: Lowering,
  kind: keyof typeof HIGH_WORDS,
  { tile, swizzleBytes, leadingOffset, strideOffset }: OperandMatrix,
  threadBases: readonly number[] = [],
): (position: number) => Register {
  const { b } = context;
  const unitsOf = (offset: number): number => swizzle(offset, swizzleBytes) >> 4;
  const own = context.threadPart(threadBases.map((base) => unitsOf(apply(tile.layout.bases, base))));
  const first = b.map("add", inUnits(context, tile.address.base), own);
  const high = b.int(HIGH_WORDS[kind][swizzleBytes] | (strideOffset >> 4));
  return (position) => {
    const start = (tile.address.offset >> 4) + unitsOf(apply(tile.layout.bases, position) ^ tile.flip);
    return b.reinterpret(b.pack([b.map("add", first, start + ((leadingOffset >> 4) << 16)), high]), "u64");
  };
}
