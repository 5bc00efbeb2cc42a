/** The product of quantised matrices that have a scale for each block, as DeepSeek-V3's fp8 ones do. */
import { bf16, f16, f32, f8e4m3, f8e5m2, i8, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { isArray, show } from "../../../runtime/checks.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { ownTile, tileCount } from "../shared/batches.js";
import { read, sumOver, write } from "../shared/plain.js";
import { divisorUpTo } from "../shared/sizes.js";
import { productSetup, sizesOf, type ProductTiles } from "./tiling.js";

/** No tile straddles two blocks along the inner axis, so each tile's product is scaled as a whole. */
const scaledKernel = kernel(
  (
    a: Tensor,
    b: Tensor,
    aScales: Tensor,
    bScales: Tensor,
    out: Tensor,
    blockM: number,
    blockN: number,
    blockK: number,
    { BM, BN, BK }: ProductTiles,
  ) => {
    const [i, j] = ownTile(out, BM);
    const rows = t.expandDims(t.floorDiv(i * BM + t.arange(BM), blockM), 1);
    const columns = t.floorDiv(j * BN + t.arange(BN), blockN);
    let sum = t.zeros([BM, BN], f32);
    for (let k = 0; k < t.cdiv(a.shape[1], BK); k++) {
      const block = t.floorDiv(k * BK, blockK);
      const product = t.mma(t.load(a, [i, k], [BM, BK]), t.load(b, [k, j], [BK, BN]));
      sum += product * t.gather(aScales, [rows, block]) * t.gather(bScales, [block, columns]);
    }
    t.store(out, [i, j], sum);
  },
  { name: "scaled_matmul" },
);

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
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
}

const scaledMatmulOperator = defineOperator({
  name: "scaledMatmul",
  check(check, a: Tensor, b: Tensor, options: ScaledMatmulOptions) {
    check.options(options, ["aScales", "bScales", "block", "dtype", "out"]);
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
      run({ a, b, aScales, bScales, block: [blockM, blockN, blockK], out }, context) {
        const { tiling } = productSetup(context, sizesOf(a, b), 2);
        const BK = blockK >= a.shape[1] ? tiling.BK : divisorUpTo(blockK, Math.max(tiling.BK, 64));
        const grid = (tiles: ProductTiles): number => tileCount(out, tiles);
        context.launch(scaledKernel, grid, [a, b, aScales, bScales, out, blockM, blockN, blockK], {
          tiling: { ...tiling, BK },
          space: { cpu: { BM: [64, 256], BN: [64, 256] }, gpu: { BM: [64, 128], BN: [64, 128], warps: [4, 8] } },
        });
      },
    },
  ],
});

/** `(a * aScales) @ (b * bScales)` for matrices of fp8 or `i8`, which are multiplied as they are. */
export const scaledMatmul = scaledMatmulOperator as WithResults<typeof scaledMatmulOperator, "narrowFloat">;
