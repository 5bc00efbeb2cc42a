import { markAsLibrary } from "../compiler/frontend/builtins/define.js";
import { staticAssert } from "../compiler/frontend/builtins/debug.js";
import { arange, zeros } from "../compiler/frontend/builtins/grid.js";
import { mma } from "../compiler/frontend/builtins/matrix.js";
import { broadcastTo, expandDims, reshape, shapeOf, slice } from "../compiler/frontend/builtins/shapes.js";
import { f16, f32, i32, type Tile } from "../compiler/api/dtypes.js";
import { requireIntegers } from "./integers.js";

/** The options of `histogram`. */
export interface HistogramOptions {
  /** Only the elements for which it holds are counted. */
  readonly mask?: boolean;
}

/** The elements of the larger operand of one product, which bounds the registers and the shared memory that it needs. */
const OPERAND_ELEMENTS = 4096;

/**
 * How many elements of an integer tile equal 0, 1, ..., `bins - 1`, as `i32`. Other values are not counted.
 *
 * Each value is split into a high and a low digit. The product of the two digits' one-hot matrices counts every pair
 * of digits, so an element costs twice the square root of `bins` in comparisons, and the sums run on tensor cores.
 */
export function histogram(tile: Tile, bins: number, { mask = true }: HistogramOptions = {}): i32 {
  requireIntegers(tile, "the tile of histogram()");
  staticAssert(Number.isInteger(bins) && bins >= 1, `histogram() needs a whole number of bins, not ${bins}`);
  const counted = mask && tile >= 0 && tile < bins;
  const values = reshape(broadcastTo(counted ? i32(tile) : -1, shapeOf(tile)), [-1]);
  const [length] = shapeOf(values);
  const lowBits = Math.ceil(Math.log2(bins) / 2);
  const rows = Math.ceil(bins / 2 ** lowBits);
  const columns = 2 ** lowBits;
  const step = Math.min(Math.max(OPERAND_ELEMENTS / columns, 16), 256);

  let counts = zeros([rows, columns], f32);
  for (const start of Array.from({ length: Math.ceil(length / step) }, (_, i) => i * step)) {
    const part = slice(values, 0, start, Math.min(start + step, length));
    const high = f16(part >> lowBits === expandDims(arange(rows), 1));
    const low = f16(expandDims(part & (columns - 1), 1) === arange(columns));
    counts = mma(high, low, counts);
  }
  return i32(slice(reshape(counts, [-1]), 0, 0, bins));
}

markAsLibrary(histogram);
