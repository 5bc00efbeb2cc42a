import type { DType, Element } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { isBigInteger, isFloat, type Scalar } from "../../../core/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { BOOLEAN, checkAxis, checkTypedResult } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { plus, readRowsExactly, writeRows } from "../shared/plain.js";
import { accumulatorFor, totalFor } from "../shared/precision.js";
import { ALONG_ROWS, asRowBlocks, RowBlock, rowBlocks } from "../shared/rows.js";
import { withAxisLast, withRankAtLeast } from "../shared/views.js";
import { sweepOver } from "./sweeps.js";
import { sumWithoutWrapping, termOf } from "./wide-sums.js";

interface ScanConstants {
  DTYPE: DType<number>;
  REVERSE: boolean;
  /** Sums the high halves of 64-bit integers. */
  HIGH: boolean;
  ROWS: number;
  WIDTH: number;
}

/** Visits this block's part of the rows, which the grid's second axis counts in the direction of the sum. */
function forEachPieceOfPart(rows: RowBlock, reverse: boolean, visit: (piece: number) => void): void {
  const each = t.cdiv(rows.pieces, t.numBlocks(1));
  const end = Math.min(rows.pieces, (t.bid(1) + 1) * each);
  for (let step = t.bid(1) * each; step < end; step++) visit(reverse ? rows.pieces - 1 - step : step);
}

const partTotalsKernel = kernel(
  (x: Tensor, totals: Tensor, { DTYPE, REVERSE, HIGH, ROWS, WIDTH }: ScanConstants) => {
    const rows = new RowBlock(x, ROWS, WIDTH);
    let partial = t.zeros([ROWS, WIDTH], DTYPE);
    forEachPieceOfPart(rows, REVERSE, (piece) => (partial += termOf(rows.load(x, piece), DTYPE, HIGH)));
    rows.store(totals, t.bid(1), t.sum(partial, ALONG_ROWS));
  },
  { name: "cumsum_totals" },
);

function totalOfEarlierParts(totals: Tensor, ROWS: number): number {
  const parts = new RowBlock(totals, ROWS, t.cdiv(512, ROWS));
  return parts.sum((piece) => (parts.columns(piece) < t.bid(1) ? parts.load(totals, piece) : 0));
}

const scanKernel = kernel(
  (x: Tensor, totals: Tensor | undefined, out: Tensor, { DTYPE, REVERSE, HIGH, ROWS, WIDTH }: ScanConstants) => {
    const rows = new RowBlock(x, ROWS, WIDTH);
    let before = totals ? totalOfEarlierParts(totals, ROWS) : t.zeros([ROWS, 1], DTYPE);
    forEachPieceOfPart(rows, REVERSE, (piece) => {
      const tile = termOf(rows.load(x, piece), DTYPE, HIGH);
      rows.store(out, piece, t.cast(before + t.cumsum(tile, { axis: 1, reverse: REVERSE }), out.dtype));
      before += t.sum(tile, ALONG_ROWS);
    });
  },
  { name: "cumsum" },
);

interface CumsumCall {
  readonly x: Tensor;
  readonly axis: number;
  readonly reverse: boolean;
  readonly out: Tensor;
}

function launchScan(call: CumsumCall, context: Context, HIGH = false): void {
  const [x, out] = asRowBlocks([withAxisLast(call.x, call.axis), withAxisLast(call.out, call.axis)]);
  const constants = { DTYPE: accumulatorFor(x.dtype, out.dtype), REVERSE: call.reverse, HIGH };
  // Both kernels must cut the rows at the same places, so the width is not tuned.
  const space = { cpu: { ROWS: [1, 4, 16] }, gpu: { warps: [2, 4, 8] } };
  const { parts, ...tiles } = sweepOver(context, "scan", x, constants.DTYPE, space);
  const grid = ({ ROWS }: ScanConstants): number[] => [rowBlocks(x, ROWS), parts];
  const setup = { constants, ...tiles };
  const totals = parts > 1 ? context.scratch(x.shape.with(-1, parts), constants.DTYPE) : undefined;
  if (totals) context.launch(partTotalsKernel, grid, [x, totals], setup);
  context.launch(scanKernel, grid, [x, totals, out], setup);
}

function launchCumsum(call: CumsumCall, context: Context): void {
  const { x, out } = call;
  if (!isBigInteger(x.dtype.name) || !isFloat(out.dtype.name)) return launchScan(call, context);
  sumWithoutWrapping(context, { dtype: x.dtype, out }, (sums, highHalf) =>
    launchScan({ ...call, out: sums }, context, highHalf),
  );
}

/** The options of `cumsum`. */
export interface CumsumOptions {
  /** The axis to sum along, counted from the end if negative. By default the last. */
  readonly axis?: number;
  /** Sums from the end. */
  readonly reverse?: boolean;
  /** The dtype of the result. Integers are summed in as many bits as it has. */
  readonly dtype?: DType<Element>;
  /** A tensor that takes the result, in place of a new one. It may be `x` itself. */
  readonly out?: Tensor<Element>;
}

const cumsumOperator = defineOperator({
  name: "cumsum",
  check(check, source: Tensor<Element>, options: CumsumOptions = {}) {
    const { axis = -1, reverse = false } = check.options(options, ["axis", "reverse", "dtype", "out"]);
    const x = check.input("x", source);
    return {
      x,
      axis: checkAxis(check, x, axis),
      reverse: check.oneOf("reverse", reverse, BOOLEAN),
      out: checkTypedResult(check, options, { shape: x.shape, dtype: totalFor(x.dtype), inPlace: [x] }),
    };
  },
  canonical: (call) => ({ ...call, x: withRankAtLeast(call.x, 1), out: withRankAtLeast(call.out, 1) }),
  reference({ x, axis, reverse, out }) {
    const rowAt = readRowsExactly(withAxisLast(x, axis));
    const directed = (row: Scalar[]): Scalar[] => (reverse ? row.reverse() : row);
    writeRows(withAxisLast(out, axis), (...index) => {
      const sums = directed(rowAt(...index));
      for (let i = 1; i < sums.length; i++) sums[i] = plus(sums[i - 1], sums[i]);
      return directed(sums);
    });
  },
  implementations: [{ name: "reduce-then-scan", run: launchCumsum }],
});

/** Each element's sum with those before it along an axis. Narrow integers and booleans give `i32`, and fp8 `f32`. */
export const cumsum = cumsumOperator as WithResults<typeof cumsumOperator, "total">;
