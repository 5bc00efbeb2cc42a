/** What layer norm and RMS norm share. They differ in whether a row is first centred on its mean. */
import { f16, f64 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { asPartials } from "../../../runtime/tuning/partials.js";
import * as t from "../../lang.js";
import type { Checks } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { isGpu, lanesOf } from "../shared/machines.js";
import { dot, indicesOf, readOr, readRows, sumOver, write, writeRows } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { tileRows } from "../shared/row-tilings.js";
import { RowBlock, rowBlocks, rowGrid, type Pieces } from "../shared/rows.js";
import { lastSize } from "../shared/sizes.js";
import { mergeAxes } from "../shared/views.js";

/** A tensor that the caller may leave out. */
type Optional = Tensor | undefined;

const DEFAULT_EPSILON = 1e-5;

/** Centred rows are taken at this scale, at which no difference of two elements overflows. */
const CENTERED_SCALE = 1 / 4;

/**
 * In a kernel: how far elements are from their row's first. A sum of these keeps the digits that a sum of large
 * elements would round away, and it is 0 for a constant row.
 */
function shiftedBy(rows: RowBlock, x: Tensor): (elements: number) => number {
  const scaled = (elements: number): number => t.cast(elements, floatFor(x.dtype)) * CENTERED_SCALE;
  const first = scaled(rows.loadColumn(x));
  return (elements) => scaled(elements) - first;
}

const sumInside = (rows: RowBlock, terms: Pieces): number =>
  rows.sum((piece) => (rows.isInside(piece) ? terms(piece) : 0));

/** The mean and the variance of `terms`. The variance is summed about the mean, as two large sums would lose it. */
function momentsOf(rows: RowBlock, terms: Pieces, centers: boolean) {
  if (!centers) return { mean: 0, variance: rows.sum((piece) => terms(piece) ** 2) / rows.width };
  const mean = sumInside(rows, terms) / rows.width;
  return { mean, variance: rows.sum((piece) => (rows.isInside(piece) ? terms(piece) - mean : 0) ** 2) / rows.width };
}

/** With `centers`, `mean` and `factor` are those of the shifted rows. `slope` is always that of `x`. */
function normalize(rows: RowBlock, x: Tensor, epsilon: number, centers: boolean) {
  const values = rows.read(x);
  const scale = centers ? CENTERED_SCALE : 1;
  const shifted = centers ? shiftedBy(rows, x) : (elements: number): number => elements;
  const terms = rows.keep((piece) => shifted(values(piece)));
  const usual = momentsOf(rows, terms, centers);
  let mean = usual.mean;
  let factor = t.rsqrt(usual.variance + epsilon * scale ** 2);
  // Sums that overflow would make the row all zeros, or NaN. Those of `f16` cannot.
  const isSound = usual.variance < Infinity;
  if (x.dtype !== f16 && t.any(!isSound)) {
    const shrink = x.dtype === f64 ? 2 ** -600 : 2 ** -80;
    const shrunk = momentsOf(rows, (piece) => terms(piece) * shrink, centers);
    if (centers) mean = isSound ? mean : shrunk.mean * (1 / shrink);
    factor = isSound ? factor : t.rsqrt(shrunk.variance) * shrink;
  }
  const normal: Pieces = (piece) => (centers ? terms(piece) - mean : terms(piece)) * factor;
  return { mean, factor, slope: factor * scale, normal };
}

const forwardKernel = kernel(
  (
    x: Tensor,
    weight: Optional,
    bias: Optional,
    out: Tensor,
    epsilon: number,
    { CENTERS = true, ROWS = 1, WIDTH = 1024, WHOLE = true },
  ) => {
    const rows = new RowBlock(x, ROWS, WIDTH, WHOLE);
    const { normal } = normalize(rows, x, epsilon, CENTERS);
    rows.write(out, (piece) => {
      const scaled = weight ? normal(piece) * t.load(weight, [piece], [WIDTH]) : normal(piece);
      return bias ? scaled + t.load(bias, [piece], [WIDTH]) : scaled;
    });
  },
  // With no occupancy given, `ptxas` spills a little to fit more blocks.
  { name: "norm", occupancy: 2 },
);

/** `moments` gets each row's mean and factor, for `parameterKernel`. */
const backwardKernel = kernel(
  (
    dy: Tensor,
    x: Tensor,
    weight: Optional,
    dx: Tensor,
    moments: Tensor,
    epsilon: number,
    { CENTERS = true, ROWS = 1, WIDTH = 1024, WHOLE = true },
  ) => {
    const rows = new RowBlock(x, ROWS, WIDTH, WHOLE);
    const { mean, factor, slope, normal } = normalize(rows, x, epsilon, CENTERS);
    const incoming = rows.read(dy);
    const gradient = rows.keep((piece) => incoming(piece) * (weight ? t.load(weight, [piece], [WIDTH]) : 1));
    const along: Pieces = (piece) => gradient(piece) * normal(piece);
    // Past the end of a centred row, `normal` may overflow.
    const stretch = (CENTERS ? sumInside(rows, along) : rows.sum(along)) / rows.width;
    const shift = CENTERS ? rows.sum(gradient) / rows.width : 0;
    rows.write(dx, (piece) => (gradient(piece) - shift - normal(piece) * stretch) * slope);
    rows.store(moments, 0, t.broadcastTo(mean, [ROWS, 1]));
    rows.store(moments, 1, factor);
  },
  { name: "norm_backward", occupancy: 1 },
);

/**
 * A block sums its columns over all rows, so the result needs no atomics and is the same on every run. With `n` blocks along
 * the grid's second axis, each takes every `n`th tile of rows, and the results are matrices with a row for each.
 */
const parameterKernel = kernel(
  (
    dy: Tensor,
    x: Tensor,
    moments: Tensor,
    dWeight: Tensor,
    dBias: Optional,
    { CENTERS = true, ROWS = 32, WIDTH = 32 },
  ) => {
    const piece = t.bid(0);
    let weighted = t.zeros([ROWS, WIDTH], moments.dtype);
    let plain = weighted;
    for (let block = t.bid(1); block < rowBlocks(x, ROWS); block += t.numBlocks(1)) {
      const rows = new RowBlock(x, ROWS, WIDTH, false, block);
      const gradient = rows.load(dy, piece);
      const terms = CENTERS ? shiftedBy(rows, x)(rows.load(x, piece)) : rows.load(x, piece);
      weighted += gradient * ((terms - rows.loadColumn(moments, 0)) * rows.loadColumn(moments, 1));
      plain += gradient;
    }
    const own = (sums: Tensor): Tensor => (sums.shape.length === 1 ? sums : sums.select(0, t.bid(1)));
    t.store(own(dWeight), [piece], t.sum(weighted, { axis: 0 }));
    if (dBias) t.store(own(dBias), [piece], t.sum(plain, { axis: 0 }));
  },
  { name: "norm_backward_parameters" },
);

/** The most blocks that share the rows in `parameterKernel`. */
const MOST_PARTS = 64;

const totalsKernel = kernel(
  (parts: Tensor[], totals: Tensor[], { WIDTH = 32 }) => {
    parts.forEach((each, i) =>
      t.store(totals[i], [t.bid(0)], t.sum(t.load(each, [0, t.bid(0)], [MOST_PARTS, WIDTH]), { axis: 0 })),
    );
  },
  { name: "norm_backward_totals" },
);

/** The options that `layerNorm`, `rmsNorm` and their backward passes share. */
export interface NormOptions {
  /** One factor for each column. */
  readonly weight?: Tensor;
  /** Is added to the variance. By default 1e-5. */
  readonly epsilon?: number;
}

interface NormInputs {
  readonly x: Tensor;
  readonly weight: Optional;
  readonly epsilon: number;
}

export interface NormCall extends NormInputs {
  readonly bias?: Tensor;
  readonly out: Tensor;
}

export interface NormBackwardCall extends NormInputs {
  readonly dy: Tensor;
  readonly out: { readonly dx: Tensor; readonly dWeight: Tensor; readonly dBias?: Tensor };
}

export function checkNormInputs(check: Checks, x: Tensor, { weight, epsilon }: NormOptions): NormInputs {
  return {
    x: check.input("x", x, { shape: ["...", "width"], dtype: "float" }),
    weight: check.optional("weight", weight, { shape: [lastSize(x)], dtype: "float" }),
    epsilon: check.number("epsilon", epsilon ?? DEFAULT_EPSILON, { min: 0 }),
  };
}

export function launchNorm(call: NormCall, context: Context, CENTERS: boolean): void {
  const [x, out] = mergeAxes([call.x, call.out], 1);
  const setup = tileRows(context, "norm", x, out, call.weight, call.bias);
  const args = [x, call.weight, call.bias, out, floatFor(x.dtype)(call.epsilon)] as const;
  context.launch(forwardKernel, rowGrid(x), args, { ...setup, constants: { ...setup.constants, CENTERS } });
}

export function launchNormBackward(call: NormBackwardCall, context: Context, CENTERS: boolean): void {
  const [dy, x, dx] = mergeAxes([call.dy, call.x, call.out.dx], 1);
  const moments = context.scratch(x.shape.with(-1, 2), floatFor(x.dtype));
  const setup = tileRows(context, "normBackward", x, dy, dx, call.weight);
  const args = [dy, x, call.weight, dx, moments, moments.dtype(call.epsilon)] as const;
  context.launch(backwardKernel, rowGrid(x), args, { ...setup, constants: { ...setup.constants, CENTERS } });

  launchParameters(context, [dy, x, moments], call.out, CENTERS);
}

/** A part is worth a block of its own from this many rows. */
const ROWS_PER_PART = 128;

function launchParameters(
  context: Context,
  [dy, x, moments]: readonly Tensor[],
  { dWeight, dBias }: NormBackwardCall["out"],
  CENTERS: boolean,
): void {
  const columns = ({ WIDTH }: { readonly WIDTH: number }): number => cdiv(lastSize(x), WIDTH);
  const wanted = Math.floor((8 * context.processors) / columns({ WIDTH: 128 }));
  const parts = isGpu(context) ? Math.min(wanted, Math.floor(rowBlocks(x, 1) / ROWS_PER_PART), MOST_PARTS) : 1;
  if (parts <= 1) {
    return context.launch(parameterKernel, columns, [dy, x, moments, dWeight, dBias], {
      constants: { CENTERS },
      tiling: context.deviceType === "cpu" ? { ROWS: 8, WIDTH: 256 } : { ROWS: 32, WIDTH: 32, warps: 4 },
      space: { cpu: { WIDTH: [64, 256, 1024] }, gpu: { ROWS: [32, 128], WIDTH: [16, 32, 64] } },
    });
  }
  const totals = dBias ? [dWeight, dBias] : [dWeight];
  const sums = totals.map(() => asPartials(context.scratch([parts, lastSize(x)], moments.dtype)));
  context.launch(parameterKernel, (tiles) => [columns(tiles), parts], [dy, x, moments, sums[0], sums.at(1)], {
    constants: { CENTERS },
    tiling: { ROWS: 8, WIDTH: 128, warps: 128 / lanesOf(context) },
    space: { gpu: { ROWS: [8, 16] } },
  });
  context.launch(totalsKernel, columns, [sums, totals], { tiling: { WIDTH: 32, warps: 4 } });
}

function normalizePlainly(row: number[], epsilon: number, centers: boolean): { normal: number[]; factor: number } {
  const atScale = (scale: number) => {
    const terms = row.map((value) => value * scale - (centers ? row[0] * scale : 0));
    const mean = centers ? sumOver(row.length, (i) => terms[i]) / row.length : 0;
    const variance = sumOver(row.length, (i) => (terms[i] - mean) ** 2) / row.length;
    const factor = 1 / Math.sqrt(variance + epsilon * scale * scale);
    return { variance, normal: terms.map((term) => (term - mean) * factor), factor: factor * scale };
  };
  const usual = atScale(1);
  return usual.variance < Infinity ? usual : atScale(2 ** -600);
}

export function normReference({ x, weight, bias, epsilon, out }: NormCall, centers: boolean): void {
  const rowAt = readRows(x);
  const weightAt = readOr(weight, 1);
  const biasAt = readOr(bias, 0);
  writeRows(out, (...index) =>
    normalizePlainly(rowAt(...index), epsilon, centers).normal.map((value, i) => value * weightAt(i) + biasAt(i)),
  );
}

export function normBackwardReference({ dy, x, weight, epsilon, out }: NormBackwardCall, centers: boolean): void {
  const incomingAt = readRows(dy);
  const rowAt = readRows(x);
  const weightAt = readOr(weight, 1);
  const width = lastSize(x);
  const rows = indicesOf(x.shape.slice(0, -1)).map((index) => ({
    incoming: incomingAt(...index),
    ...normalizePlainly(rowAt(...index), epsilon, centers),
  }));
  const gradients = rows.flatMap(({ incoming, normal, factor }) => {
    const gradient = incoming.map((value, i) => value * weightAt(i));
    const stretch = dot(gradient, normal);
    const shift = centers ? sumOver(width, (i) => gradient[i]) : 0;
    return gradient.map((value, i) => (value - (shift + normal[i] * stretch) / width) * factor);
  });
  out.dx.copyFrom(gradients);
  write(out.dWeight, (i) => sumOver(rows.length, (row) => rows[row].incoming[i] * rows[row].normal[i]));
  if (out.dBias) write(out.dBias, (i) => sumOver(rows.length, (row) => rows[row].incoming[i]));
}
