/** Joins tensors along an axis. Many go in one launch, and neither their number nor their sizes decide the kernel. */
import type { DType, Element } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { ALIGNMENT } from "../../../compiler/signature.js";
import { bytesOf } from "../../../core/dtypes.js";
import { isArray, show } from "../../../runtime/checks.js";
import { assumingOnly, type Assumed } from "../../../runtime/launch/arguments.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor, viewOf } from "../../../runtime/tensor/view.js";
import * as t from "../../lang.js";
import { checkAxis, type Checks } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { coordinatesOf } from "../shared/batches.js";
import { sumOver } from "../shared/plain.js";
import { lastSize } from "../shared/sizes.js";
import { mergeAxes, range, restrided } from "../shared/views.js";
import { isAligned as hasAlignedRuns } from "../matmul/problem.js";
import { copyPlainly } from "./copy.js";

interface ConcatConstants {
  readonly AXIS: number;
  /** It divides every offset. */
  readonly DIVISOR: number;
  readonly ROWS: number;
  readonly WIDTH: number;
}

/**
 * Each piece goes into `out` from its offset along `AXIS`. The blocks of a piece follow those of the one before, from
 * its number in `firstBlocks`. All axes but the last count as rows.
 */
const concatKernel = kernel(
  (
    pieces: Tensor[],
    out: Tensor,
    offsets: number[],
    firstBlocks: number[],
    { AXIS, DIVISOR, ROWS, WIDTH }: ConcatConstants,
  ) => {
    const position = firstBlocks.slice(1).reduce((count, first) => count + (first <= t.bid(0) ? 1 : 0), 0);
    const piece = pieces[position];
    const offset = t.assumeDivisibleBy(offsets[position], DIVISOR);
    const block = t.bid(0) - firstBlocks[position];
    const across = t.cdiv(lastSize(piece), WIDTH);
    const i = t.floorDiv(block, across);
    const j = block % across;
    const own = out.slice(AXIS, offset, offset + piece.shape[AXIS]);
    if (out.shape.length === 2) {
      // TMA would need a map for each of the pieces.
      const tile = t.load(piece, [i, j], [ROWS, WIDTH], { tma: false });
      return t.store(own, [i, j], t.cast(tile, out.dtype), { tma: false });
    }
    const rows = coordinatesOf(i * ROWS + t.expandDims(t.arange(ROWS), 1), piece.shape.slice(0, -1));
    const indices = [...rows, j * WIDTH + t.arange(WIDTH)];
    t.scatter(own, indices, t.cast(t.gather(piece, indices), out.dtype));
  },
  { name: "concat" },
);

/** A tensor to copy, as a view that the kernel takes, with the result as such a view too. */
interface Piece {
  readonly from: Tensor;
  readonly to: Tensor;
  readonly axis: number;
  readonly offset: number;
  readonly assumed: Assumed;
}

/** As a matrix whose rows hold `axis` and all after it, if such rows are contiguous and evenly spaced. */
function asMatrix(x: Tensor, axis: number): Tensor | undefined {
  const [outer, inner] = [range(axis), range(x.shape.length).slice(axis)].map((axes) => {
    const [shape, strides] = [x.shape, x.strides].map((all) => axes.map((each) => all[each]));
    return mergeAxes([restrided(x, shape, strides)])[0];
  });
  if (outer.shape.length > 1 || inner.shape.length > 1 || (inner.size > 1 && inner.strides[0] !== 1)) return undefined;
  return restrided(x, [outer.size, inner.size], [outer.size > 1 ? outer.strides[0] : 0, 1]);
}

/** `x` and `out` have their axes in the order in which `out` has them in memory. */
function pieceOf(x: Tensor, out: Tensor, axis: number, offset: number): Piece {
  const [from, to] = [x, out].map((each) => asMatrix(each, axis));
  if (!from || !to) {
    const [rows, results] = [x, out].map((each) => (x.shape.length > 1 ? each : each.unsqueeze(0)));
    return { from: rows, to: results, axis: x.shape.length > 1 ? axis : 1, offset, assumed: "nothing" };
  }
  const start = offset * (lastSize(to) / out.shape[axis]);
  const isAligned = [from, to].every(hasAlignedRuns) && (start * bytesOf(out.dtype.name)) % ALIGNMENT === 0;
  // Rows of one element may be neighbours, and a second stride of 1 would need another kernel.
  const assumed = isAligned ? "all" : from.strides[0] === 1 ? "nothing" : "unit strides";
  return { from, to, axis: 1, offset: start, assumed };
}

/** A list's length is compiled in. That of the longest fits in the 4 KiB of a GPU kernel's parameters, up to rank 4. */
const LIST_LENGTHS = { usual: 32, ofHighRank: 8 };
/** The widths of tiles. There are few, since each is a kernel. */
const WIDTHS = [8, 64, 512];
/** The elements of a block. A GPU's threads keep few addresses that are not those of vectors. */
const ELEMENTS = { vectors: 4096, scalars: 1024 };

/** The pieces share a dtype, a view of the result and what may be assumed of them. */
function launchPieces(context: Context, pieces: readonly Piece[], length: number): void {
  const [{ to, axis, assumed }] = pieces;
  const loosened = (x: Tensor): Tensor => assumingOnly(viewOf(x), assumed) as unknown as Tensor;
  const rowsOf = (x: Tensor): number => x.size / lastSize(x);
  const elements = assumed === "all" || context.deviceType === "cpu" ? ELEMENTS.vectors : ELEMENTS.scalars;
  const blocksOf = (x: Tensor, width: number): number =>
    t.cdiv(rowsOf(x), elements / width) * t.cdiv(lastSize(x), width);
  const blocksWith = (width: number): number => sumOver(pieces.length, (i) => blocksOf(pieces[i].from, width));
  const WIDTH = [...WIDTHS, elements].reduce((best, width) =>
    blocksWith(width) <= 1.25 * blocksWith(best) ? width : best,
  );

  const filler = loosened(pieces[0].from.slice(0, 0, 0));
  const firstBlocks = range(length).map((i) =>
    sumOver(Math.min(i, pieces.length), (j) => blocksOf(pieces[j].from, WIDTH)),
  );
  const list = range(length).map((i) => (i < pieces.length ? loosened(pieces[i].from) : filler));
  const offsets = range(length).map((i) => pieces[i]?.offset ?? 0);
  const DIVISOR = assumed === "all" ? ALIGNMENT / bytesOf(to.dtype.name) : 1;
  context.launch(concatKernel, blocksWith(WIDTH), [list, loosened(to), offsets, firstBlocks], {
    constants: { AXIS: axis, DIVISOR, ROWS: elements / WIDTH, WIDTH },
  });
}

/** A checked call of `concat`, as an implementation gets it. */
export interface ConcatCall {
  /** The tensors to join, in order. */
  readonly tensors: readonly Tensor[];
  /** The axis to join them along, counted from the first. */
  readonly axis: number;
  /** The tensor to fill, which may have another dtype. */
  readonly out: Tensor;
}

/** Where each tensor starts along the axis. */
function offsetsOf({ tensors, axis }: ConcatCall): number[] {
  let end = 0;
  return tensors.map(({ shape }) => (end += shape[axis]) - shape[axis]);
}

function launchConcat(call: ConcatCall, context: Context): void {
  const { strides } = call.out;
  const order = range(strides.length).sort((a, b) => strides[b] - strides[a]);
  const out = call.out.permute(order);
  const offsets = offsetsOf(call);
  const byKernel = new Map<string, Piece[]>();
  call.tensors.forEach((x, i) => {
    if (x.size === 0) return;
    const piece = pieceOf(x.permute(order), out, order.indexOf(call.axis), offsets[i]);
    const key = [piece.assumed, piece.axis, piece.to.shape, piece.to.strides, x.dtype.name].join(" ");
    const alike = byKernel.get(key) ?? [];
    alike.push(piece);
    byKernel.set(key, alike);
  });
  for (const pieces of byKernel.values()) {
    const length = pieces[0].from.shape.length <= 4 ? LIST_LENGTHS.usual : LIST_LENGTHS.ofHighRank;
    for (let i = 0; i < pieces.length; i += length) launchPieces(context, pieces.slice(i, i + length), length);
  }
}

/** The options of `concat`. */
export interface ConcatOptions {
  /** The axis to join along. By default the first. */
  readonly axis?: number;
  /** The dtype of the result, if there is no `out`. By default that of the tensors, which must then agree. */
  readonly dtype?: DType<Element>;
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor<Element>;
}

function checkConcat(check: Checks, given: readonly Tensor<Element>[], options: ConcatOptions = {}): ConcatCall {
  const { axis: named = 0, dtype, out } = check.options(options, ["axis", "dtype", "out"]);
  if (!isArray(given) || given.length === 0) {
    check.fail("bad-argument", `takes a list of one tensor or more, but got ${show(given)}`);
  }
  const first = check.input("tensors[0]", given[0], { shape: ["...", "n"] });
  const axis = checkAxis(check, first, named);
  const pattern = (first.shape as readonly (number | string)[]).with(axis, "n");
  const tensors = Array.from(given, (x, i) => check.input(`tensors[${i}]`, x, { shape: pattern }));
  const other = tensors.find((x) => x.dtype !== first.dtype);
  if (other && !dtype && !out) {
    const hint = "give a dtype or an out, to which each is cast";
    check.fail("dtype-mismatch", `got tensors of ${first.dtype.name} and of ${other.dtype.name}`, hint);
  }
  if (isTensor(out) && dtype && dtype !== out.dtype) {
    check.fail("dtype-mismatch", `got ${show(dtype)} as dtype, but not as out`);
  }
  const shape = first.shape.with(
    axis,
    sumOver(tensors.length, (i) => tensors[i].shape[axis]),
  );
  const rule = { shape, dtype: dtype ?? (isTensor(out) ? out.dtype : first.dtype) };
  return { tensors, axis, out: check.result("out", out, rule) };
}

const concatOperator = defineOperator({
  name: "concat",
  check: checkConcat,
  reference(call) {
    const { tensors, axis, out } = call;
    offsetsOf(call).forEach((offset, i) => {
      copyPlainly({ x: tensors[i], out: out.slice(axis, offset, offset + tensors[i].shape[axis]) });
    });
  },
  implementations: [{ name: "tiled", run: launchConcat }],
});

/** The tensors, one after another along an axis. All their other sizes agree. Elements convert as in `copy`. */
export const concat = concatOperator as WithResults<typeof concatOperator, "same">;
