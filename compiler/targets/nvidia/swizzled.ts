/**
 * The layouts in shared memory that TMA writes and that `wgmma` and `tcgen05.mma` read, and the descriptors that tell
 * those about them. See PTX ISA 9.7.15.5.1.2, "Shared Memory Matrix Layout", and 9.7.16.4.1.
 */
import type { Lowering } from "../../gpu/context.js";
import type { SharedTile } from "../../gpu/tiles.js";
import type { Shape } from "../../ir/tile.js";
import { apply, bitCount, singleBits } from "../../layout/bits.js";
import { axisMask, axisStep, positionMask } from "../../layout/position.js";
import type { SharedLayout } from "../../layout/swizzle.js";
import type { Register } from "../../thread/ir.js";

export type SwizzleBytes = 32 | 64 | 128;
const SWIZZLES: readonly SwizzleBytes[] = [128, 64, 32];
/** A swizzle repeats after this many rows. */
const PATTERN_ROWS = 8;
const MAX_BOX_EXTENT = 256;
/** What one matrix instruction takes along K, whatever the dtype. */
export const INSTRUCTION_K_BYTES = 32;

/** XORs the number of an offset's line into the number of its 16 bytes. It is its own inverse. */
const swizzle = (offset: number, bytes: SwizzleBytes): number => offset ^ ((offset >> 3) & (bytes - 16));

export interface SwizzledLayout extends SharedLayout {
  readonly swizzleBytes: SwizzleBytes;
  /** The extents of the piece that one TMA copy moves. The pieces lie one after another. */
  readonly box: Shape;
}

/** For a tile that is contiguous along `axis`, unless its rows are too short or too few. */
export function swizzledLayout(tile: { shape: Shape; axis: number; elementBytes: number }): SwizzledLayout | undefined {
  const { shape, axis, elementBytes } = tile;
  const swizzleBytes = SWIZZLES.find((bytes) => bytes <= shape[axis] * elementBytes);
  if (!swizzleBytes || positionMask(shape) + 1 < PATTERN_ROWS * shape[axis]) return undefined;
  const box = shape.map((extent, i) => (i === axis ? swizzleBytes / elementBytes : Math.min(extent, MAX_BOX_EXTENT)));
  const inBox = (i: number): number => (box[i] - 1) * axisStep(shape, i);
  const boxBits = boxOrder(shape.length, axis).flatMap((i) => singleBits(inBox(i)));
  const order = [...new Set([...boxBits, ...singleBits(axisMask(shape, axis)), ...singleBits(positionMask(shape))])];
  const bases = singleBits(positionMask(shape)).map((bit) => swizzle(elementBytes << order.indexOf(bit), swizzleBytes));
  return { elementBytes, bases, swizzleBytes, box };
}

/** A tile's axes from the one that varies fastest within a box. */
export function boxOrder(rank: number, axis: number): number[] {
  return [axis, ...Array.from({ length: rank }, (_, i) => rank - 1 - i).filter((i) => i !== axis)];
}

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
