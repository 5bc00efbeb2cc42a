/** The frame of the operators that work along the last axis, for any rank, strides and width. */
import { elementCount } from "../../../compiler/ir/tile.js";
import { f64, f8e4m3 } from "../../../compiler/api/dtypes.js";
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { viewOf } from "../../../runtime/tensor/view.js";
import * as t from "../../lang.js";
import { CPU_ROWS } from "../cpu-tilings.js";
import type { KernelSetup, Machine } from "../../registry/context.js";
import { coordinatesOf, matrixAt } from "./batches.js";
import { lanesOf } from "./machines.js";
import { floatFor } from "./precision.js";
import { lastSize, powerOfTwoFrom } from "./sizes.js";
import { mergeAxes, range } from "./views.js";

export const ALONG_ROWS = { axis: 1, keepDims: true };

/** A tile of [ROWS, WIDTH] for each piece of the rows. */
export type Pieces = (piece: number) => number;

/** Each row's maximum, and its sum of `exp(x - maximum)`, as [ROWS, 1]. */
export interface ExponentialSum {
  readonly top: number;
  readonly total: number;
}

/** Into how many parts rows can be cut, for blocks of this many of them. It works on the host too. */
export const mostParts = (rows: number): number => (rows <= 2 ? 128 : 32);

/** One block's `ROWS` rows, in pieces of `WIDTH` columns. With `WHOLE` there is one piece, and no loop over them. */
export class RowBlock {
  private readonly batch: readonly number[];
  private readonly tile: number;
  readonly width: number;
  readonly pieces: number;
  /** The pieces that this block sums and writes. */
  private first = 0;
  private end: number;

  /** `like` has the shape of the tensors, with two axes at least. */
  constructor(
    like: Tensor,
    readonly ROWS: number,
    readonly WIDTH: number,
    readonly WHOLE = false,
    block = t.bid(0),
  ) {
    const place = coordinatesOf(block, [...like.shape.slice(0, -2), t.cdiv(lastSize(like, 2), ROWS)]);
    this.batch = place.slice(0, -1);
    this.tile = place[place.length - 1];
    this.width = lastSize(like);
    this.pieces = WHOLE ? 1 : t.cdiv(this.width, WIDTH);
    this.end = this.pieces;
  }

  /** Leaves this block one part of its rows, of as many as the grid has blocks along its second axis. */
  ownPart(): this {
    const each = t.cdiv(this.pieces, t.numBlocks(1));
    this.first = t.bid(1) * each;
    this.end = Math.min(this.pieces, this.first + each);
    return this;
  }

  /** A number for each part of each row. */
  loadParts(x: Tensor, padding = 0): number {
    return t.load(matrixAt(x, this.batch), [this.tile, 0], [this.ROWS, mostParts(this.ROWS)], { padding });
  }

  columns(piece: number): number {
    return piece * this.WIDTH + t.arange(this.WIDTH);
  }

  /** Each row's row-major number among all those of `like`, as [ROWS, 1]. */
  numbers(like: Tensor): number {
    const matrix = this.batch.reduce((outer, coordinate, axis) => outer * like.shape[axis] + coordinate, 0);
    return matrix * lastSize(like, 2) + this.tile * this.ROWS + t.expandDims(t.arange(this.ROWS), 1);
  }

  isInside(piece: number): boolean {
    return this.columns(piece) < this.width;
  }

  load(x: Tensor, piece: number, padding = 0): number {
    return t.load(matrixAt(x, this.batch), [this.tile, piece], [this.ROWS, this.WIDTH], { padding });
  }

  /** Past the end of a row, its last element repeats. */
  loadClamped(x: Tensor, piece: number): number {
    return t.load(matrixAt(x, this.batch), [this.tile, piece], [this.ROWS, this.WIDTH], { edge: ["pad", "clamp"] });
  }

  /** The pieces of `x`, widened for arithmetic. Rows that are held whole are loaded once. */
  read(x: Tensor, padding = 0): Pieces {
    const widened = (piece: number): number => {
      // This dtype has no infinity to pad with.
      if (x.dtype === f8e4m3) return this.isInside(piece) ? this.load(x, piece) * 1 : padding;
      return t.cast(this.load(x, piece, padding), floatFor(x.dtype));
    };
    return this.keep(widened);
  }

  /** The same pieces, computed once if there is one. */
  keep(pieces: Pieces): Pieces {
    if (!this.WHOLE) return pieces;
    const only = pieces(0);
    return () => only;
  }

  /** One element of each row, as [ROWS, 1]. */
  loadColumn(x: Tensor, column = 0): number {
    return t.load(matrixAt(x, this.batch), [this.tile, column], [this.ROWS, 1]);
  }

  /** The elements of each row that `columns` names. */
  pick(x: Tensor, columns: number): number {
    return t.gather(matrixAt(x, this.batch), [this.tile * this.ROWS + t.expandDims(t.arange(this.ROWS), 1), columns]);
  }

  /** The reverse of `pick`. */
  place(x: Tensor, columns: number, tile: number, mask: boolean): void {
    const rows = this.tile * this.ROWS + t.expandDims(t.arange(this.ROWS), 1);
    t.scatter(matrixAt(x, this.batch), [rows, columns], tile, { mask });
  }

  /** `piece` counts tiles as wide as `tile`. */
  store(x: Tensor, piece: number, tile: number): void {
    t.store(matrixAt(x, this.batch), [this.tile, piece], tile);
  }

  write(x: Tensor, pieces: Pieces): void {
    if (this.WHOLE) this.store(x, 0, pieces(0));
    else for (let piece = this.first; piece < this.end; piece++) this.store(x, piece, pieces(piece));
  }

  /** Each row's sum, as [ROWS, 1]. The terms must be 0 outside the rows. */
  sum(terms: Pieces): number {
    if (this.WHOLE) return t.sum(terms(0), ALONG_ROWS);
    let partial = 0;
    for (let piece = this.first; piece < this.end; piece++) partial += terms(piece);
    return t.sum(partial, ALONG_ROWS);
  }

  /** In one pass (Milakov and Gimelshein). */
  exponentialSum(scores: Pieces): ExponentialSum {
    let top = -Infinity;
    let total = 0;
    const add = (piece: number): void => {
      const tile = scores(piece);
      const newTop = Math.max(top, t.max(tile, ALONG_ROWS));
      const shift = newTop === -Infinity ? 0 : newTop;
      total = total * Math.exp(top - shift) + t.sum(Math.exp(tile - shift), ALONG_ROWS);
      top = newTop;
    };
    if (this.WHOLE) add(0);
    else for (let piece = this.first; piece < this.end; piece++) add(piece);
    return { top, total };
  }
}

/** The number of blocks for tensors shaped like `x`. It works on the host too. */
export const rowBlocks = (x: Tensor, rows: number): number =>
  elementCount(x.shape.slice(0, -2)) * t.cdiv(lastSize(x, 2), rows);

export const rowGrid =
  (x: Tensor) =>
  ({ ROWS }: { readonly ROWS: number }): number =>
    rowBlocks(x, ROWS);

/** Eight warps hold `widest` elements in 32 registers each. */
const GPU_ROWS = { widest: 8192, piece: 2048, elements: 1024 };

export interface RowSetup extends KernelSetup {
  readonly constants: { readonly WIDTH: number; readonly WHOLE: boolean };
  readonly tiling: { readonly ROWS: number; readonly warps: number };
}

/** `live` is how many tiles the kernel keeps at once. */
export function rowSetup(machine: Machine, x: Tensor, live = 1): RowSetup {
  const { widest, piece, elements } = machine.deviceType === "cpu" ? CPU_ROWS : GPU_ROWS;
  const WHOLE = lastSize(x) * powerOfTwoFrom(live) * (x.dtype === f64 ? 2 : 1) <= widest;
  const WIDTH = WHOLE ? powerOfTwoFrom(lastSize(x)) : piece;
  const ROWS = cdiv(elements, WIDTH);
  return {
    constants: { WIDTH, WHOLE },
    tiling: { ROWS, warps: (WIDTH > 2048 ? 256 : 128) / lanesOf(machine) },
    space: {
      cpu: { ROWS: [ROWS, 2 * ROWS, 8 * ROWS] },
      gpu: { ROWS: [ROWS, 2 * ROWS], warps: [2, 4, 8, 16] },
      hip: { ROWS: [ROWS, 2 * ROWS], warps: [1, 2, 4, 8] },
      metal: { warps: [4, 8, 16] },
    },
  };
}

/** Whether it is the rows of `x` that are neighbours in memory, so that a tile should have many of them. */
export const isTall = (x: Tensor): boolean => x.strides[x.strides.length - 2] === 1 && lastSize(x, 2) > 1;

/** Whether every row is contiguous, and starts and ends at a multiple of 16 bytes. */
export function hasAlignedRows(x: Tensor): boolean {
  const { byteOffset, sizes, steps } = viewOf(x);
  const lengths = [lastSize(x), ...steps.slice(0, -1).filter((_, axis) => sizes[axis] > 1)];
  return (
    steps.at(-1) === 1 && byteOffset % 16 === 0 && lengths.every((each) => (each * bytesOf(x.dtype.name)) % 16 === 0)
  );
}

/** Views with few axes before the last. If the first tensor has its neighbours along one of those, that one is innermost. */
export function asRowBlocks(tensors: readonly Tensor[]): readonly Tensor[] {
  const { shape, strides } = tensors[0];
  const last = shape.length - 1;
  if (strides[last] === 1) return mergeAxes(tensors, 1);
  const order = [...range(last).sort((a, b) => (strides[b] || Infinity) - (strides[a] || Infinity) || a - b), last];
  return mergeAxes(
    tensors.map((x) => x.permute(order)),
    1,
  );
}

/** Tiles for a kernel that always loops. */
export function sweepTiling({ deviceType }: Machine, x: Tensor): { ROWS: number; WIDTH: number } {
  const { elements } = deviceType === "cpu" ? CPU_ROWS : GPU_ROWS;
  const WIDTH = Math.min(powerOfTwoFrom(lastSize(x)), isTall(x) ? 16 : elements);
  return { ROWS: elements / WIDTH, WIDTH };
}

/** A part of a row is worth a block of its own from this many pieces. */
const PIECES_PER_PART = 8;

/** Into how many parts to cut the rows, so that few long ones still keep the device busy. */
export function partsOfRows(machine: Machine, x: Tensor, { ROWS, WIDTH }: { ROWS: number; WIDTH: number }): number {
  const wanted = Math.floor((2 * machine.processors) / rowBlocks(x, ROWS));
  return Math.max(1, Math.min(wanted, Math.floor(lastSize(x) / (PIECES_PER_PART * WIDTH))));
}
