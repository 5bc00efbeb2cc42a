/** The product of wide activations and narrow weights, which are read once and widened in registers. */
import { bf16, f32, f8e4m3, f8e8m0, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { isPacked } from "../../../core/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context } from "../../registry/context.js";
import { MX_GROUP, scaleFormOf, type QuantizedMatrix } from "./matrix.js";
import {
  hintsOf,
  launchProduct,
  ownShare,
  sliceColumns,
  sliceRows,
  splitsOf,
  storeProduct,
  sumOfSlices,
} from "./product.js";
import type { Destination, Share, SlicedTiles } from "./product.js";
import { loadScales, repeatAlong, spanOf, WHOLE, type ScaleForm } from "./scales.js";
import { hasAlignedRows } from "./tilings/problem.js";
import { WIDENING_TILINGS, type WideningProblem } from "./tilings/widening.js";

/** One column of tiles of the weights, as functions of the step along K. */
export interface NarrowWeights {
  readonly form: ScaleForm;
  /** What they and the activations are multiplied as. */
  readonly operand: DType<number>;
  /** The weights before they are scaled, as [BK, BN]. */
  codes(step: number): number;
  /** As [BK / span, BN], or with one column. */
  scales(step: number): number;
}

/** If the operand's dtype is seen to hold a scale, two weights are scaled in each instruction. */
function narrowedIfExact(scales: number, operand: DType<number>): number {
  const dtype = t.dtypeOf(scales);
  return dtype === f8e4m3 || (dtype === f8e8m0 && operand === bf16) ? t.cast(scales, operand) : scales;
}

/**
 * In a kernel: the block's share of `a @ (codes * scales)`. The scales go where they cost least: on the result if
 * they are the same all along K, on each step's sums if those are few, and otherwise on the weights.
 */
export function multiplyWidened(a: Tensor, weights: NarrowWeights, share: Share, tiles: SlicedTiles): number {
  const { BM, BN, BK, SLICES = 1 } = tiles;
  const { form, operand } = weights;
  const isConstant = form.depth === WHOLE;
  const scalesSums = !isConstant && SLICES > 1 && spanOf(form, BK) % (BK / SLICES) === 0;
  const widened = (tile: number): number => sliceRows(t.cast(tile, operand), SLICES);

  let sums = t.zeros(SLICES === 1 ? [BM, BN] : [SLICES, BM, BN], f32);
  for (let step = share.first; step < share.end; step++) {
    // Scales that are loaded first can arrive with the weights.
    const scales = isConstant ? 1 : weights.scales(step);
    const codes = weights.codes(step);
    const left = sliceColumns(t.cast(t.load(a, [share.i, step], [BM, BK], hintsOf(tiles.NO_TMA)), operand), SLICES);
    if (isConstant) {
      sums = t.mma(left, widened(codes), sums);
    } else if (scalesSums) {
      sums += t.mma(left, widened(codes)) * t.expandDims(f32(repeatAlong(scales, 0, SLICES)), 1);
    } else {
      sums = t.mma(left, widened(f32(codes) * repeatAlong(narrowedIfExact(scales, operand), 0, BK)), sums);
    }
  }
  const product = sumOfSlices(sums, SLICES);
  return isConstant ? product * f32(weights.scales(0)) : product;
}

interface WideningConstants extends SlicedTiles {
  readonly FORM: ScaleForm;
  readonly OPERAND: DType<number>;
}

/** `x @ transpose(values * scales)`. */
const wideningKernel = kernel(
  (
    x: Tensor,
    values: Tensor,
    scales: Tensor,
    to: Destination,
    { FORM, OPERAND, BM, BN, BK, SLICES = 1, NO_TMA = 0 }: WideningConstants,
  ) => {
    const share = ownShare(to, x.shape[1], { BM, BN, BK });
    const weights: NarrowWeights = {
      form: FORM,
      operand: OPERAND,
      codes: (step) => t.transpose(t.load(values, [share.j, step], [BN, BK], hintsOf(NO_TMA))),
      scales: (step) => t.transpose(loadScales(scales, FORM, [share.j, step], [BN, BK])),
    };
    storeProduct(to, share, multiplyWidened(x, weights, share, { BM, BN, BK, SLICES, NO_TMA }));
  },
  { name: "widening_matmul" },
);

/** For a matrix `x`. */
export function launchWidening(
  context: Context,
  x: Tensor,
  weight: QuantizedMatrix,
  destination: Destination,
  splitK: number | undefined,
): void {
  const { values, scales } = weight;
  const FORM = scaleFormOf(weight);
  // The CPU would only widen narrower operands again.
  const OPERAND = context.deviceType === "cpu" ? f32 : x.dtype;
  const problem: WideningProblem = {
    m: x.shape[0],
    n: values.shape[0],
    k: x.shape[1],
    dtype: OPERAND.name,
    weights: isPacked(values.dtype.name) ? (FORM.depth === MX_GROUP ? "mxfp4" : "fp4") : "bytes",
    depth: FORM.depth,
    isSwizzled: Boolean(FORM.isSwizzled),
    isTransposed: values.strides[1] === 1,
    isAligned: [x, values].every(hasAlignedRows),
  };
  const { tiling, setup } = WIDENING_TILINGS.choose(context, problem);
  launchProduct(context, destination, splitK ?? splitsOf(context, tiling, problem), (grid, to) =>
    context.launch(wideningKernel, grid, [x, values, scales, to], { ...setup, constants: { FORM, OPERAND } }),
  );
}
