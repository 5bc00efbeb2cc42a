/** The default tile sizes on `cpu`, which `bench/cpu` measures. */
import type { DTypeName } from "../../core/dtypes.js";
import { secondCacheBytes } from "../../runtime/devices/cpu/caches.js";
import { cdiv } from "../../runtime/launch/grid.js";
import { powerOfTwoFrom, powerOfTwoWithin as clamp } from "./shared/sizes.js";

export interface ProductSizes {
  readonly batch: number;
  readonly m: number;
  readonly n: number;
  readonly k: number;
  readonly dtype: DTypeName;
  /** The neighbours of `b` in memory lie along the inner axis. */
  readonly isTransposed: boolean;
}

export type ProductTiles = Readonly<Record<"BM" | "BN" | "BK", number>>;

/**
 * A tile's length for an axis of `size`: at most `most`, and if possible a divisor, since a tile on an edge is copied.
 * Sizes share a few lengths, so that a new size seldom means a new kernel.
 */
function lengthFor(size: number, most: number, ragged = most): number {
  for (let length = most; length >= 64 && 2 * length >= Math.min(size, most); length -= 64) {
    if (size % length === 0) return length;
  }
  return clamp(size, 16, ragged);
}

/** Up to this many rows, the time goes into reading `b`, which is then not packed. */
const FEW_ROWS = 8;
/** Up to this many, packing `b` is a large part of the work. Its tile then fits the first cache, and is fetched ahead. */
const SOME_ROWS = 256;

function tilesBySize({ m, n, k, dtype, isTransposed }: ProductSizes): ProductTiles {
  if (m <= FEW_ROWS) {
    // A few long rows of b at a time, as they lie in memory.
    const BM = m <= 4 ? Math.max(m, 1) : FEW_ROWS;
    if (isTransposed) return { BM, BN: 32, BK: lengthFor(k, 4096, 256) };
    return m <= 4 ? { BM, BN: lengthFor(n, 2048, 512), BK: 8 } : { BM, BN: lengthFor(n, 512), BK: 16 };
  }
  if (n <= 4) return { BM: 32, BN: Math.max(n, 1), BK: lengthFor(k, 4096, 256) };
  // As many elements of the inner axis as fill this many packed lanes.
  const perLane = dtype === "bf16" || dtype === "i8" || dtype === "u8" ? 2 : dtype === "f64" ? 0.5 : 1;
  const depth = (lanes: number, ragged = lanes): number => lengthFor(k, lanes * perLane, ragged * perLane);
  if (m <= SOME_ROWS) {
    const [BN, lanes] = isTransposed ? [64, 128] : m <= 64 ? [256, 32] : [128, 64];
    return { BM: lengthFor(m, SOME_ROWS), BN: lengthFor(n, BN), BK: depth(lanes) };
  }
  // A tile of b is packed once for all the rows of a block, and fills half of the second cache.
  const lanes = secondCacheBytes() < 2 ** 20 ? 256 : 512;
  return { BM: lengthFor(m, 2 * lanes, m < 2048 ? 256 : 512), BN: lengthFor(n, 256), BK: depth(lanes, 256) };
}

export function cpuProductTiles(sizes: ProductSizes, threads: number): ProductTiles {
  const { batch, m, n } = sizes;
  const tiles = { ...tilesBySize(sizes) };
  // Each thread gets a few blocks, so that none waits long for the last. Columns split first: that repeats no packing.
  const blocks = (m <= FEW_ROWS ? 1 : 2) * threads;
  while (batch * cdiv(m, tiles.BM) * cdiv(n, tiles.BN) < blocks && (tiles.BN > 64 || tiles.BM > 64)) {
    const axis = tiles.BN > 64 ? "BN" : "BM";
    tiles[axis] = lengthFor(axis === "BN" ? n : m, powerOfTwoFrom(tiles[axis]) / 2);
  }
  return tiles;
}

export const cpuAttentionTiles = (queries: number): { BM: number; BN: number } => ({
  BM: Math.min(powerOfTwoFrom(queries), 256),
  BN: 128,
});

/** The widest row that is held whole, the piece of a wider one, and the elements that a block should have at least. */
export const CPU_ROWS = { widest: 32768, piece: 4096, elements: 2048 };

/** The elements of an element-wise block, and the side of one that transposes. */
export const CPU_MAP = { elements: 8192, side: 64 };
