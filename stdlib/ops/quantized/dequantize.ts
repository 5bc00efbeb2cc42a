/** From a quantised matrix to floats. */
import { f32, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { elementCount } from "../../../compiler/ir/tile.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { checkTypedResult } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { matrixAt } from "../shared/batches.js";
import { asRows, writingRows } from "../shared/flatten.js";
import { write } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { asMatrices, checkQuantized, readQuantized, scaleFormOf, type QuantizedMatrix } from "./matrix.js";
import { mapTiling, tileAt, tileCounts, type MapTiles } from "./quantize-kernels.js";
import { ATOM_GROUPS, loadScales, repeatAlong, type ScaleForm } from "./scales.js";

/** The options of `dequantize`. */
export interface DequantizeOptions {
  /** The dtype of the result, if there is no `out`. By default `f32`. */
  readonly dtype?: DType<number>;
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
}

const dequantizeKernel = kernel(
  (
    values: Tensor,
    scales: Tensor,
    tensorScale: Tensor | undefined,
    out: Tensor,
    { FORM, ROWS, WIDTH }: MapTiles & { readonly FORM: ScaleForm },
  ) => {
    const { batch, index } = tileAt(t.bid(0), tileCounts(out, { ROWS, WIDTH }));
    const codes = t.cast(t.load(matrixAt(values, batch), index, [ROWS, WIDTH]), floatFor(out.dtype));
    const ofBlocks = loadScales(FORM.isSwizzled ? scales : matrixAt(scales, batch), FORM, index, [ROWS, WIDTH]);
    const scaled = codes * repeatAlong(ofBlocks, 1, WIDTH);
    t.store(matrixAt(out, batch), index, tensorScale ? scaled * t.load(tensorScale, [0], []) : scaled);
  },
  { name: "dequantize" },
);

function launchDequantize(context: Context, matrix: QuantizedMatrix, [out, values, scales]: readonly Tensor[]): void {
  const FORM = scaleFormOf(matrix);
  const tiling = mapTiling(context, values, [1, FORM.isSwizzled ? ATOM_GROUPS * FORM.depth : 2]);
  const grid = [elementCount(tileCounts(out, tiling))];
  context.launch(dequantizeKernel, grid, [values, scales, matrix.tensorScale, out], { constants: { FORM }, tiling });
}

const dequantizeOperator = defineOperator({
  name: "dequantize",
  check(check, given: QuantizedMatrix, options: DequantizeOptions = {}) {
    check.options(options, ["dtype", "out"]);
    const matrix = checkQuantized(check, "matrix", given, ["...", "k"]);
    return { matrix, out: checkTypedResult(check, options, { shape: matrix.values.shape, dtype: f32 }) };
  },
  reference: ({ matrix, out }) => write(out, readQuantized(matrix)),
  implementations: [
    {
      name: "tiled",
      run({ matrix, out }, context) {
        if (!matrix.swizzled) return launchDequantize(context, matrix, asMatrices(out, matrix));
        const values = asRows(context, matrix.values);
        writingRows(context, out, (rows) => launchDequantize(context, matrix, [rows, values, matrix.scales]));
      },
    },
  ],
});

/** The floats that a quantised matrix stands for. */
export const dequantize = dequantizeOperator as WithResults<typeof dequantizeOperator, "narrowFloat">;
