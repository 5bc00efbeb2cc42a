/** How kernels find the scales of a tile of a quantised matrix, which is [rows, k]. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";

/** As an extent of a block: all of the axis, whatever its size. */
export const WHOLE = 0;

/** Which elements share a scale, and how the scales lie. It is a constant of the kernels. */
export interface ScaleForm {
  /** The extents of a block, each of which may be `WHOLE`. */
  readonly rows: number;
  readonly depth: number;
  /** The scales are in the swizzled layout. */
  readonly isSwizzled?: boolean;
}

/** An extent that covers the axis is `WHOLE`, so that a new size means no new kernel. */
export const extentOf = (extent: number, size: number): number => (extent > 1 && extent >= size ? WHOLE : extent);

/**
 * The swizzled layout is that of cuBLAS, in atoms of 128 rows by 4 scales. As a tensor it is
 * [rows / 128, groups / 4, 32, 4, 4], and has row `r` and group `g` at [r / 128, g / 4, r % 32, r / 32 % 4, g % 4].
 */
export const ATOM_ROWS = 128;
export const ATOM_GROUPS = 4;
const LANES = 32;

export const swizzledShape = (rows: number, groups: number): number[] => [
  t.cdiv(rows, ATOM_ROWS),
  t.cdiv(groups, ATOM_GROUPS),
  LANES,
  ATOM_ROWS / LANES,
  ATOM_GROUPS,
];

/** For references. */
export const swizzledIndex = (row: number, group: number): number[] => [
  Math.floor(row / ATOM_ROWS),
  Math.floor(group / ATOM_GROUPS),
  row % LANES,
  Math.floor((row % ATOM_ROWS) / LANES),
  group % ATOM_GROUPS,
];

/** For the host: a view in which an atom is two rows of 256 bytes, which is how TMA can copy it. */
export const asAtoms = (scales: Tensor): Tensor => scales.reshape([...scales.shape.slice(0, 2), 2, 256]);

/** Where tile [i, k] of the scales lies in the swizzled layout. Its rows are a power of two. */
function swizzledPlace([i, k]: readonly number[], [rows, groups]: readonly number[]): Record<string, number[]> {
  const lanes = Math.min(rows, LANES);
  const quarters = Math.min(rows, ATOM_ROWS) / lanes;
  const inAtom = ATOM_ROWS / lanes / quarters;
  const part = i % inAtom;
  return {
    index: [t.floorDiv(i, inAtom), k, part % (LANES / lanes), t.floorDiv(part, LANES / lanes), 0],
    shape: [t.cdiv(rows, ATOM_ROWS), groups / ATOM_GROUPS, lanes, quarters, ATOM_GROUPS],
  };
}

/** It is its own inverse. */
const SWIZZLE = [0, 3, 2, 1, 4];

function loadSwizzled(scales: Tensor, tile: readonly number[], extents: readonly number[]): number {
  const { index, shape } = swizzledPlace(tile, extents);
  const loaded =
    scales.shape.length === 4
      ? t.reshape(t.load(scales, [...tile, 0, 0], [shape[0], shape[1], 2, 256]), shape)
      : t.load(scales, index, shape);
  return t.reshape(t.permute(loaded, SWIZZLE), extents);
}

export function storeSwizzled(scales: Tensor, tile: readonly number[], values: number): void {
  const { index, shape } = swizzledPlace(tile, t.shapeOf(values));
  const unswizzled = SWIZZLE.map((axis) => shape[axis]);
  t.store(scales, index, t.permute(t.reshape(values, unswizzled), SWIZZLE));
}

const greatestCommonDivisor = (a: number, b: number): number => (b === 0 ? a : greatestCommonDivisor(b, a % b));

/** How many elements along K are sure to share a scale, in a tile of this depth. It works on the host too. */
export const spanOf = ({ depth }: Pick<ScaleForm, "depth">, BK: number): number => greatestCommonDivisor(BK, depth);

const blockAt = (position: number, extent: number): number => (extent === WHOLE ? 0 : t.floorDiv(position, extent));

/**
 * The scales of tile [i, k] of a matrix, as [rows, depth / span]. If the tile's rows lie in one block, they have one
 * row. `scales` has a row for each row of blocks, unless it is swizzled.
 */
export function loadScales(
  scales: Tensor,
  form: ScaleForm,
  [i, k]: readonly number[],
  tile: readonly number[],
): number {
  const [rows, depth] = tile;
  const span = spanOf(form, depth);
  const groups = depth / span;
  if (form.isSwizzled) return loadSwizzled(scales, [i, k], [rows, groups]);

  // As a vector, they are seen to be contiguous.
  if (form.rows === 1 && form.depth === WHOLE) return t.expandDims(t.load(scales.select(1, 0), [i], [rows]), 1);

  const isShared = form.rows % rows === 0;
  if ((isShared || form.rows === 1) && (groups === 1 || span === form.depth)) {
    const index = [isShared ? blockAt(i, form.rows / rows) : i, groups === 1 ? blockAt(k, form.depth / depth) : k];
    return t.load(scales, index, [isShared ? 1 : rows, groups]);
  }
  const down = blockAt(i * rows + t.expandDims(t.arange(isShared ? 1 : rows), 1), form.rows);
  const across = blockAt(k * depth + span * t.arange(groups), form.depth);
  return t.broadcastTo(t.gather(scales, [down, across]), [isShared ? 1 : rows, groups]);
}

/** A matrix with each element repeated along the axis, which then has this extent. An extent of 1 is left to broadcast. */
export function repeatAlong(tile: number, axis: number, extent: number): number {
  const shape = t.shapeOf(tile);
  if (shape[axis] === 1 || shape[axis] === extent) return tile;
  const copies = t.broadcastTo(t.expandDims(tile, axis + 1), shape.toSpliced(axis + 1, 0, extent / shape[axis]));
  return t.reshape(copies, shape.with(axis, extent));
}
