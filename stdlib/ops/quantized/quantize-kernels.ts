/** The quantiser's kernels, and which of them a block's size takes. */
import { f32 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { elementCount } from "../../../compiler/ir/tile.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context, Machine } from "../../registry/context.js";
import { coordinatesOf, matrixAt } from "../shared/batches.js";
import { lastSize, powerOfTwoFrom, powerOfTwoWithin } from "../shared/sizes.js";
import {
  codesOf,
  codesWith,
  floatScaleOf,
  GREATEST_NVFP4_SCALE,
  LEAST_SCALE,
  quantizeBlocks,
  type Recipe,
} from "./formats.js";
import { blockExtents, type QuantizedMatrix } from "./matrix.js";
import { ATOM_GROUPS, ATOM_ROWS, storeSwizzled } from "./scales.js";

export type MapTiles = Readonly<Record<"ROWS" | "WIDTH", number>>;

/** The batch of `x`, and then how many tiles cover each of its matrices. It works on the host too. */
export function tileCounts(x: Pick<Tensor, "shape">, { ROWS, WIDTH }: MapTiles): number[] {
  return [...x.shape.slice(0, -2), t.cdiv(lastSize(x, 2), ROWS), t.cdiv(lastSize(x), WIDTH)];
}

/** In a kernel: the tile at this position, among as many as `tileCounts` gives. */
export function tileAt(position: number, counts: readonly number[]): Record<"batch" | "index", number[]> {
  const place = coordinatesOf(position, counts);
  return { batch: place.slice(0, -2), index: place.slice(-2) };
}

/** The blocks take turns at the tiles, and each gives the greatest magnitude that it has seen. */
const maximaKernel = kernel(
  (x: Tensor, maxima: Tensor, tiles: number, { ROWS, WIDTH }: MapTiles) => {
    let top = t.zeros([ROWS, WIDTH], f32);
    for (let position = t.bid(0); position < tiles; position += t.numBlocks(0)) {
      const { batch, index } = tileAt(position, tileCounts(x, { ROWS, WIDTH }));
      top = Math.max(top, Math.abs(f32(t.load(matrixAt(x, batch), index, [ROWS, WIDTH]))));
    }
    t.store(maxima, [t.bid(0)], t.max(top));
  },
  { name: "quantize_maxima" },
);

/** No more blocks than this look for the greatest magnitude, so that one load brings all their results. */
const MOST_MAXIMA = 512;

/** The scale of the whole tensor is given, or follows from `maxima`. It is written to `out`. */
interface TensorScale {
  readonly given?: Tensor;
  readonly maxima?: Tensor;
  readonly out: Tensor;
}

function tensorScaleOf({ given, maxima, out }: TensorScale, greatest: number): number {
  const found = maxima ? floatScaleOf(t.max(t.load(maxima, [0], [MOST_MAXIMA])), greatest) : 1;
  const scale = given ? t.load(given, [0], []) : found;
  if (t.bid(0) === 0) t.store(out, [0], scale);
  return scale;
}

interface TensorConstants extends MapTiles {
  readonly RECIPE: Recipe;
}

const tensorKernel = kernel(
  (x: Tensor, values: Tensor, scale: TensorScale, { RECIPE, ROWS, WIDTH }: TensorConstants) => {
    const { batch, index } = tileAt(t.bid(0), tileCounts(x, { ROWS, WIDTH }));
    const elements = f32(t.load(matrixAt(x, batch), index, [ROWS, WIDTH]));
    const divisor = tensorScaleOf(scale, RECIPE.greatest);
    const codes = scale.given
      ? codesOf(divisor >= LEAST_SCALE ? elements / divisor : 0, RECIPE)
      : codesWith(elements, divisor, RECIPE);
    t.store(matrixAt(values, batch), index, codes);
  },
  { name: "quantize_tensor" },
);

interface BlockConstants extends TensorConstants {
  /** The extents of a block, which divide those of the tile. */
  readonly BLOCK: readonly number[];
  readonly SWIZZLED: boolean;
}

/** What the tiles cover. Swizzled scales are whole atoms, and their padding is written too. It works on the host too. */
function coveredBy(x: Tensor, scales: Tensor, isSwizzled: boolean): Pick<Tensor, "shape"> {
  return isSwizzled ? { shape: [scales.shape[0] * ATOM_ROWS, x.shape[1]] } : x;
}

/** For blocks that fit in a tile, so that `x` is read once. */
const blocksKernel = kernel(
  (
    x: Tensor,
    values: Tensor,
    scales: Tensor,
    scale: TensorScale | undefined,
    { RECIPE, BLOCK, SWIZZLED, ROWS, WIDTH }: BlockConstants,
  ) => {
    const { batch, index } = tileAt(t.bid(0), tileCounts(coveredBy(x, scales, SWIZZLED), { ROWS, WIDTH }));
    const down = ROWS / BLOCK[0];
    const across = WIDTH / BLOCK[1];
    const blocks = t.reshape(f32(t.load(matrixAt(x, batch), index, [ROWS, WIDTH])), [down, BLOCK[0], across, BLOCK[1]]);
    const tensorScale = scale ? tensorScaleOf(scale, RECIPE.greatest * GREATEST_NVFP4_SCALE) : 1;
    const top = t.max(Math.abs(blocks), { axis: [1, 3], keepDims: true });
    const quantized = quantizeBlocks(blocks, top, tensorScale, RECIPE);
    t.store(matrixAt(values, batch), index, t.reshape(quantized.codes, [ROWS, WIDTH]));
    const ofBlocks = t.reshape(quantized.scales, [down, across]);
    if (SWIZZLED) storeSwizzled(scales, index, ofBlocks);
    else t.store(matrixAt(scales, batch), index, ofBlocks);
  },
  { name: "quantize_blocks" },
);

/** For a block of any size. It is read twice, the second time mostly from the cache. */
const largeBlockKernel = kernel(
  (x: Tensor, values: Tensor, scales: Tensor, block: number[], { RECIPE, ROWS, WIDTH }: TensorConstants) => {
    const { batch, index } = tileAt(t.bid(0), scales.shape);
    const [from, to] = [x, values].map((whole) =>
      index.reduce((view, i, axis) => view.slice(axis, i * block[axis], (i + 1) * block[axis]), matrixAt(whole, batch)),
    );
    const counts = tileCounts(from, { ROWS, WIDTH });
    const load = (piece: number): number => f32(t.load(from, coordinatesOf(piece, counts), [ROWS, WIDTH]));
    let top = t.zeros([ROWS, WIDTH], f32);
    for (let piece = 0; piece < counts[0] * counts[1]; piece++) top = Math.max(top, Math.abs(load(piece)));
    const scale = floatScaleOf(t.max(top), RECIPE.greatest);
    t.store(matrixAt(scales, batch), index, scale);
    for (let piece = 0; piece < counts[0] * counts[1]; piece++) {
      t.store(to, coordinatesOf(piece, counts), codesWith(load(piece), scale, RECIPE));
    }
  },
  { name: "quantize_large_blocks" },
);

/** The elements of an ordinary tile, and of the largest block that a tile holds. */
function tileLimits({ deviceType }: Machine): Record<"usual" | "most", number> {
  if (deviceType === "cpu") return { usual: 4096, most: 32768 };
  return deviceType === "metal" ? { usual: 2048, most: 8192 } : { usual: 4096, most: 16384 };
}

/** A tile of whole blocks of at least these extents, which are powers of two. It is wide, unless `x` is transposed. */
export function mapTiling(
  machine: Machine,
  x: Tensor,
  [rows, columns]: readonly number[],
): MapTiles & { warps: number } {
  const elements = Math.max(tileLimits(machine).usual, rows * columns);
  const isTransposed = x.strides[x.strides.length - 2] === 1 && lastSize(x, 2) > 1 && x.strides.at(-1) !== 1;
  const widest = Math.max(columns, isTransposed ? 64 : elements);
  const WIDTH = powerOfTwoWithin(lastSize(x), columns, Math.min(widest, elements / rows));
  return { ROWS: elements / WIDTH, WIDTH, warps: elements > 4096 ? 8 : 4 };
}

/** Even an empty tensor has one block, which writes its scale. */
const blockCount = (x: Pick<Tensor, "shape">, tiles: MapTiles): number =>
  Math.max(1, elementCount(tileCounts(x, tiles)));

function tensorScaleFor(context: Context, x: Tensor, given: Tensor | undefined, result: Tensor): TensorScale {
  const out = result.reshape([1]);
  if (given) return { given, out };
  const tiling = mapTiling(context, x, [1, 1]);
  const tiles = blockCount(x, tiling);
  const maxima = context.scratch([Math.min(tiles, 3 * context.processors, MOST_MAXIMA)], f32);
  context.launch(maximaKernel, [maxima.shape[0]], [x, maxima, tiles], { tiling });
  return { maxima, out };
}

/** The tensors have two axes or more, and exactly two if the scales are swizzled. */
export function launchQuantize(
  context: Context,
  x: Tensor,
  given: Tensor | undefined,
  RECIPE: Recipe,
  { values, scales, block, tensorScale, swizzled = false }: QuantizedMatrix,
): void {
  if (block === "tensor") {
    const scale = tensorScaleFor(context, x, given, scales);
    const tiling = mapTiling(context, x, [1, 1]);
    return context.launch(tensorKernel, [blockCount(x, tiling)], [x, values, scale], { constants: { RECIPE }, tiling });
  }
  // A block that covers an axis may as well be longer. The groups of the microscaling formats keep their size.
  const sizes = x.shape.slice(-2);
  const BLOCK = blockExtents(block, sizes).map((extent, axis) =>
    RECIPE.scales === f32 && extent >= sizes[axis] ? powerOfTwoFrom(sizes[axis]) : extent,
  );
  const fitsTile = elementCount(BLOCK) <= tileLimits(context).most && lastSize(x) > 0;
  if (RECIPE.scales === f32 && !(fitsTile && BLOCK.every((extent) => extent === powerOfTwoFrom(extent)))) {
    const { usual } = tileLimits(context);
    const WIDTH = powerOfTwoWithin(BLOCK[1], 1, usual);
    const tiling = { ROWS: powerOfTwoWithin(BLOCK[0], 1, cdiv(usual, WIDTH)), WIDTH };
    const grid = [elementCount(scales.shape)];
    return context.launch(largeBlockKernel, grid, [x, values, scales, BLOCK], { constants: { RECIPE }, tiling });
  }
  const scale = tensorScale && tensorScaleFor(context, x, given, tensorScale);
  const tiling = mapTiling(context, x, [BLOCK[0], BLOCK[1] * (swizzled ? ATOM_GROUPS : 1)]);
  context.launch(blocksKernel, [blockCount(coveredBy(x, scales, swizzled), tiling)], [x, values, scales, scale], {
    constants: { RECIPE, BLOCK, SWIZZLED: swizzled },
    tiling,
  });
}
