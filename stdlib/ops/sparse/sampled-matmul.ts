import { i64 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { plainFinish } from "../matmul/epilogue.js";
import { problemOf } from "../matmul/problem.js";
import { checkFactor, multiplyTiles, plainProduct, productDType, productSetup, sumsOf } from "../matmul/tiling.js";
import type { ProductConstants, ProductSizes } from "../matmul/tiling.js";
import type { Context, KernelSetup, Machine } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { isGpu } from "../shared/machines.js";
import { read, sumOver, write } from "../shared/plain.js";
import { divisorUpTo } from "../shared/sizes.js";
import { checkPattern, sampled, valuesShape, type BlockPattern } from "./pattern.js";
import { SPARSE_TILINGS } from "./tilings.js";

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

/** For the CPU and the interpreter. `m` and `n` are the size of a block. */
function hostSetup(machine: Machine, sizes: ProductSizes): Pick<KernelSetup, "tiling" | "space"> {
  const { tiling } = productSetup(machine, sizes);
  return {
    tiling: { ...tiling, BM: divisorUpTo(sizes.m, tiling.BM), BN: divisorUpTo(sizes.n, tiling.BN) },
    space: { cpu: { BK: [64, 128, 256, 512] }, gpu: { BK: [32, 64] } },
  };
}

export function launchSampled({ a, b, pattern }: SampledInputs, values: Tensor, context: Context): void {
  const { count, blockSize, coordinates } = pattern;
  const sums = sumsOf(a.dtype, a.shape[1], values.dtype);
  const problem = { ...problemOf(a, b, plainFinish(values), sums), m: blockSize, n: blockSize, maySplit: false };
  const setup = isGpu(context)
    ? SPARSE_TILINGS.choose(context, { ...problem, sparse: "result", blockSize }).setup
    : hostSetup(context, problem);
  const grid = ({ BM, BN }: ProductConstants): number[] => [count, blockSize / BM, blockSize / BN];
  context.launch(sampledKernel, grid, [a, b, coordinates, values], { ...setup, constants: { WIDE: sums === i64 } });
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
