import { i64 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import {
  checkFactor,
  multiplyTiles,
  plainProduct,
  productDType,
  productSetup,
  sizesOf,
  sumsOf,
} from "../matmul/tiling.js";
import type { ProductConstants } from "../matmul/tiling.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { read, sumOver, write } from "../shared/plain.js";
import { divisorUpTo } from "../shared/sizes.js";
import { checkPattern, sampled, valuesShape, type BlockPattern } from "./pattern.js";

/** The grid is [stored block, tile down it, tile across it]. */
const sampledKernel = kernel(
  (a: Tensor, b: Tensor, coordinates: Tensor, values: Tensor, { BM, BN, BK, WIDE }: ProductConstants) => {
    const tileAlong = (axis: number): number =>
      t.load(coordinates, [axis, t.bid(0)], []) * t.numBlocks(axis + 1) + t.bid(axis + 1);
    const i = tileAlong(0);
    const j = tileAlong(1);
    const product = multiplyTiles(a, b, [i, j], { BM, BN, BK, WIDE });
    // Outside the matrix the product is of padding, which an infinity in the other factor would turn into NaN.
    const isInside = i * BM + t.expandDims(t.arange(BM), 1) < a.shape[0] && j * BN + t.arange(BN) < b.shape[1];
    t.store(values.select(0, t.bid(0)), [t.bid(1), t.bid(2)], isInside ? product : 0);
  },
  { name: "sampled_matmul" },
);

interface SampledInputs {
  readonly a: Tensor;
  readonly b: Tensor;
  readonly pattern: BlockPattern;
}

export function launchSampled({ a, b, pattern }: SampledInputs, values: Tensor, context: Context): void {
  const { count, blockSize: size, coordinates } = pattern;
  const WIDE = sumsOf(a.dtype, a.shape[1], values.dtype) === i64;
  const { tiling } = productSetup(context, { ...sizesOf(a, b, count), m: size, n: size }, WIDE ? 3 : 1);
  const BM = divisorUpTo(size, tiling.BM);
  const BN = divisorUpTo(size, tiling.BN);
  context.launch(sampledKernel, [count, size / BM, size / BN], [a, b, coordinates, values], {
    constants: { WIDE },
    tiling: { ...tiling, BM, BN },
    space: { cpu: { BK: [64, 128, 256, 512] }, gpu: { BK: [32, 64], warps: [2, 4, 8], stages: [2, 3, 4] } },
  });
}

export function sampledPlainly({ a, b, pattern }: SampledInputs, values: Tensor): void {
  const left = read(a);
  const right = read(b);
  const productAt = (i: number, j: number): number => sumOver(a.shape[1], (k) => left(i, k) * right(k, j));
  write(
    values,
    sampled(pattern, (i, j) => plainProduct(a.dtype, productAt(i, j))),
  );
}

const sampledMatmulOperator = defineOperator({
  name: "sampledMatmul",
  check(check, a: Tensor, b: Tensor, pattern: BlockPattern, options: { readonly out?: Tensor } = {}) {
    const { out } = check.options(options, ["out"]);
    const { shape, dtype } = checkFactor(check, "a", a, ["m", "k"]);
    const [m, n] = checkPattern(check, "pattern", pattern).shape;
    check.input("a", a, { shape: [m, "k"] });
    check.input("b", b, { shape: [shape[1], n], dtype });
    const values = check.result("out", out, { shape: valuesShape(pattern), dtype: productDType(dtype) });
    return { a, b, pattern, out: { pattern, values } };
  },
  reference: (call) => sampledPlainly(call, call.out.values),
  implementations: [{ name: "tiled", run: (call, context) => launchSampled(call, call.out.values, context) }],
});

/** The blocks of `a @ b` that the pattern has, and only those are computed. `out` takes their values. */
export const sampledMatmul = sampledMatmulOperator as WithResults<typeof sampledMatmulOperator, { values: "product" }>;
