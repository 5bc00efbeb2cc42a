/** The product of quantised matrices that have a scale for each block, as DeepSeek-V3's fp8 ones do. */
import { bf16, f16, f32, f8e4m3, f8e5m2, i64, i8, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { isArray, show } from "../../../runtime/checks.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import type { Context } from "../../registry/context.js";
import { checkSplits, launchProduct, ownShare, sliceColumns, sliceRows, splitsOf } from "../quantized/product.js";
import {
  storeProduct,
  sumOfSlices,
  hintsOf,
  type Destination,
  type Share,
  type SlicedTiles,
} from "../quantized/product.js";
import { extentOf, loadScales, repeatAlong, spanOf, WHOLE, type ScaleForm } from "../quantized/scales.js";
import { hasAlignedRows } from "../quantized/tilings/problem.js";
import { SCALED_TILINGS } from "../quantized/tilings/scaled.js";
import { read, sumOver, write } from "../shared/plain.js";
import { powerOfTwoFrom } from "../shared/sizes.js";
import { transposed } from "../shared/views.js";
import { sumsOf } from "./tiling.js";

/** A factor as a kernel sees it: as [rows, k], of which it takes the tiles in one row of tiles. */
interface Side {
  readonly scales: Tensor;
  readonly form: ScaleForm;
  readonly tile: number;
  readonly rows: number;
  /** The tile at this step, as [rows, BK]. */
  load(step: number): number;
}

interface ScaledConstants extends SlicedTiles {
  /** Those of `a`, and of the transpose of `b`. */
  readonly FORMS: readonly [ScaleForm, ScaleForm];
  /** A sum of integers over all of K could wrap. */
  readonly MAY_WRAP: boolean;
}

/**
 * `x @ transpose(y)`. No slice of a tile straddles two blocks along K, so each slice's product is scaled as a whole.
 * Scales that are the same all along K wait until the end.
 */
function multiplyScaled(x: Side, y: Side, share: Share, BK: number, leastSlices: number, mayWrap: boolean): number {
  const slices = BK / spanOf(x.form, spanOf(y.form, BK / leastSlices));
  const varies = ({ form }: Side): boolean => form.depth !== WHOLE;
  const scalesOf = ({ scales, form, tile, rows }: Side, step: number): number =>
    f32(loadScales(scales, form, [tile, step], [rows, BK]));
  function inStep(side: Side, step: number): number {
    if (!varies(side)) return t.full([1, 1], 1, f32);
    const scales = repeatAlong(scalesOf(side, step), 1, slices);
    return slices === 1 ? scales : t.expandDims(t.transpose(scales), 2);
  }
  const atEnd = (side: Side): number => (varies(side) ? t.full([1, 1], 1, f32) : scalesOf(side, 0));

  let sums = 0;
  for (let step = share.first; step < share.end; step++) {
    const left = sliceColumns(x.load(step), slices);
    const right = sliceRows(t.transpose(y.load(step)), slices);
    if (varies(x) || varies(y) || mayWrap) {
      sums += f32(t.mma(left, right)) * (inStep(x, step) * t.transpose(inStep(y, step)));
    } else {
      sums = t.mma(left, right, sums);
    }
  }
  return f32(sumOfSlices(sums, slices)) * atEnd(x) * t.transpose(atEnd(y));
}

const scaledKernel = kernel(
  (
    a: Tensor,
    b: Tensor,
    aScales: Tensor,
    bScales: Tensor,
    to: Destination,
    { FORMS, MAY_WRAP, BM, BN, BK, SLICES = 1, SWAP = 0, NO_TMA = 0 }: ScaledConstants,
  ) => {
    const share = ownShare(to, a.shape[1], { BM, BN, BK });
    const { i, j } = share;
    const hints = hintsOf(NO_TMA);
    const ofRows: Side = {
      scales: aScales,
      form: FORMS[0],
      tile: i,
      rows: BM,
      load: (step) => t.load(a, [i, step], [BM, BK], hints),
    };
    const ofColumns: Side = {
      scales: bScales.permute([1, 0]),
      form: FORMS[1],
      tile: j,
      rows: BN,
      load: (step) => t.transpose(t.load(b, [step, j], [BK, BN], hints)),
    };
    const product = SWAP
      ? t.transpose(multiplyScaled(ofColumns, ofRows, share, BK, SLICES, MAY_WRAP))
      : multiplyScaled(ofRows, ofColumns, share, BK, SLICES, MAY_WRAP);
    storeProduct(to, share, product);
  },
  { name: "scaled_matmul" },
);

export interface ScaledFactors extends Readonly<Record<"a" | "b" | "aScales" | "bScales", Tensor>> {
  readonly forms: ScaledConstants["FORMS"];
}

export function launchScaled(
  context: Context,
  { a, b, aScales, bScales, forms }: ScaledFactors,
  destination: Destination,
  splitK: number | undefined,
): void {
  const [m, k] = a.shape;
  const MAY_WRAP = sumsOf(a.dtype, k) === i64;
  const depth = spanOf(forms[0], forms[1].depth);
  const problem = {
    m,
    n: b.shape[1],
    k,
    dtype: a.dtype.name,
    // Sums that may wrap are widened at each step, which takes the registers that scales along K would.
    depth: MAY_WRAP && depth === WHOLE ? powerOfTwoFrom(k) : depth,
    isTransposed: b.strides[0] === 1 && b.strides[1] !== 1,
    isAligned: [a, transposed(b)].every(hasAlignedRows),
  };
  const { tiling, setup } = SCALED_TILINGS.choose(context, problem);
  const constants = { FORMS: forms, MAY_WRAP };
  launchProduct(context, destination, splitK ?? splitsOf(context, tiling, problem), (grid, to) =>
    context.launch(scaledKernel, grid, [a, b, aScales, bScales, to], { ...setup, constants }),
  );
}

/** The scales of `scaledMatmul`, and the blocks that they apply to. */
export interface ScaledMatmulOptions {
  /** One for each block of `a`, as [m / block[0], k / block[2]], rounded up. */
  readonly aScales: Tensor;
  /** One for each block of `b`, as [k / block[2], n / block[1]], rounded up. */
  readonly bScales: Tensor;
  /** The blocks' sizes along m, n and k. By default [1, 128, 128]; [1, 1, k] scales rows and columns. */
  readonly block?: readonly [m: number, n: number, k: number];
  /** The dtype of the result, if there is no `out`. By default `f32`. */
  readonly dtype?: DType<number>;
  /** How many blocks share the inner axis. By default it is split only where a small result would leave a GPU idle. */
  readonly splitK?: number;
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
}

const scaledMatmulOperator = defineOperator({
  name: "scaledMatmul",
  check(check, a: Tensor, b: Tensor, options: ScaledMatmulOptions) {
    check.options(options, ["aScales", "bScales", "block", "splitK", "dtype", "out"]);
    const { block: given = [1, 128, 128], dtype = f32 } = options;
    const [m, k] = check.input("a", a, { shape: ["m", "k"], dtype: [f8e4m3, f8e5m2, i8] }).shape;
    const [, n] = check.input("b", b, { shape: [k, "n"], dtype: a.dtype }).shape;
    if (!isArray(given) || given.length !== 3)
      check.fail("bad-option", `needs three sizes as block, not ${show(given)}`);
    const block = given.map((size) => check.number("each size of block", size, { whole: true, min: 1 }));
    const [down, across, deep] = [m, n, k].map((size, axis) => cdiv(size, block[axis]));
    return {
      a,
      b,
      aScales: check.input("aScales", options.aScales, { shape: [down, deep], dtype: "float" }),
      bScales: check.input("bScales", options.bScales, { shape: [deep, across], dtype: "float" }),
      block,
      splitK: checkSplits(check, options.splitK),
      out: check.result("out", options.out, { shape: [m, n], dtype: check.oneOf("dtype", dtype, [f32, f16, bf16]) }),
    };
  },
  reference(call) {
    const [a, b, aScale, bScale] = [call.a, call.b, call.aScales, call.bScales].map(read);
    const [blockM, blockN, blockK] = call.block;
    write(call.out, (i, j) =>
      sumOver(call.aScales.shape[1], (deep) => {
        const first = deep * blockK;
        const product = sumOver(Math.min(blockK, call.a.shape[1] - first), (k) => a(i, first + k) * b(first + k, j));
        return product * aScale(Math.floor(i / blockM), deep) * bScale(deep, Math.floor(j / blockN));
      }),
    );
  },
  implementations: [
    {
      name: "tiled",
      run({ block: [blockM, blockN, blockK], splitK, out, ...factors }, context) {
        const [m, n] = out.shape;
        const depth = extentOf(blockK, factors.a.shape[1]);
        const forms = [
          { rows: extentOf(blockM, m), depth },
          { rows: extentOf(blockN, n), depth },
        ] as const;
        launchScaled(context, { ...factors, forms }, { out }, splitK);
      },
    },
  ],
});

/** `(a * aScales) @ (b * bScales)` for matrices of fp8 or `i8`, which are multiplied as they are. */
export const scaledMatmul = scaledMatmulOperator as WithResults<typeof scaledMatmulOperator, "narrowFloat">;
