/** A dense matrix times a block-sparse one, and the gradients of that: a block-sparse linear layer. */
import { kernel } from "../../../compiler/language/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { checkFactor, productDType, productSetup, type ProductTiles } from "../matmul/tiling.js";
import { BOOLEAN, type Checks } from "../registry/checks.js";
import type { Context } from "../registry/context.js";
import { defineOperator } from "../registry/operator.js";
import { keepingDType } from "../registry/result-types.js";
import { read, sumOver, write } from "../shared/plain.js";
import { divisorUpTo } from "../shared/sizes.js";
import { transposed } from "../shared/views.js";
import { checkSparse, readSparse, valuesShape, type BlockSparseMatrix } from "./pattern.js";
import { launchSampled, sampledPlainly } from "./sampled-matmul.js";

/** A block has one tile of the result, and goes down the stored blocks of that column. `BN` and `BK` divide `SIZE`. */
const sparseKernel = kernel(
  (
    a: Tensor,
    values: Tensor,
    offsets: Tensor,
    indices: Tensor,
    blocks: Tensor,
    out: Tensor,
    { SIZE, BM, BN, BK }: ProductTiles & { SIZE: number },
  ) => {
    const [j, i] = [t.bid(0), t.bid(1)];
    const [across, deep] = [SIZE / BN, SIZE / BK];
    const [first, end] = [0, 1].map((side) => t.load(offsets, [t.floorDiv(j, across) + side], []));
    let sum = 0;
    for (let step = first * deep; step < end * deep; step++) {
      const [entry, k] = [t.floorDiv(step, deep), step % deep];
      const left = t.load(a, [i, t.load(indices, [entry], []) * deep + k], [BM, BK]);
      sum = t.mma(left, t.load(values.select(0, t.load(blocks, [entry], [])), [k, j % across], [BK, BN]), sum);
    }
    t.store(out, [i, j], sum);
  },
  { name: "sparse_matmul" },
);

interface SparseInputs {
  readonly a: Tensor;
  readonly b: BlockSparseMatrix;
  readonly transpose: boolean;
}

function launchSparse({ a, b: { pattern, values }, transpose }: SparseInputs, out: Tensor, context: Context): void {
  const { offsets, indices, blocks } = transpose ? pattern.byRow : pattern.byColumn;
  const [SIZE, [m, n]] = [pattern.blockSize, out.shape];
  const sizes = { batch: cdiv(n, SIZE), m, n: SIZE, k: SIZE, dtype: a.dtype.name, isTransposed: transpose };
  const { tiling } = productSetup(context, sizes);
  const args = [a, transpose ? transposed(values) : values, offsets, indices, blocks, out] as const;
  context.launch(sparseKernel, ({ BM, BN }) => [cdiv(n, BN), cdiv(m, BM)], args, {
    constants: { SIZE },
    tiling: { ...tiling, BN: divisorUpTo(SIZE, tiling.BN), BK: divisorUpTo(SIZE, tiling.BK) },
    space: { cpu: { BM: [32, 64, 128, 256, 512] }, gpu: { BM: [64, 128, 256], warps: [4, 8], stages: [2, 3, 4] } },
  });
}

function sparsePlainly({ a, b, transpose }: SparseInputs, out: Tensor): void {
  const [left, right] = [read(a), readSparse(b)];
  write(out, (i, j) => sumOver(a.shape[1], (k) => left(i, k) * (transpose ? right(j, k) : right(k, j))));
}

function checkInputs(check: Checks, a: Tensor, matrix: BlockSparseMatrix, given: unknown = false) {
  const transpose = check.oneOf("transpose", given, BOOLEAN);
  const b = checkSparse(check, "b", matrix, checkFactor(check, "a", a, ["m", "k"]));
  const [k, n] = transpose ? b.pattern.shape.toReversed() : b.pattern.shape;
  if (a.shape[1] !== k) check.fail("shape-mismatch", `cannot multiply [${a.shape.join(", ")}] by [${k}, ${n}]`);
  return { inputs: { a, b, transpose }, shape: [a.shape[0], n] };
}

export interface SparseMatmulOptions {
  /** Multiplies by the transpose of `b`. */
  readonly transpose?: boolean;
  readonly out?: Tensor;
}

const sparseMatmulOperator = defineOperator({
  name: "sparseMatmul",
  check(check, a: Tensor, b: BlockSparseMatrix, options: SparseMatmulOptions = {}) {
    const { transpose, out } = check.options(options, ["transpose", "out"]);
    const { inputs, shape } = checkInputs(check, a, b, transpose);
    return { ...inputs, out: check.result("out", out, { shape, dtype: productDType(a.dtype) }) };
  },
  reference: (call) => sparsePlainly(call, call.out),
  implementations: [{ name: "tiled", run: (call, context) => launchSparse(call, call.out, context) }],
});

/** `a @ b` for a block-sparse `b`. Only its stored blocks cost time. */
export const sparseMatmul = keepingDType(sparseMatmulOperator);

export interface SparseMatmulBackwardOptions extends Pick<SparseMatmulOptions, "transpose"> {
  readonly out?: { readonly da?: Tensor; readonly dValues?: Tensor };
}

type BackwardInputs = SparseInputs & { readonly dy: Tensor };

/** The products that give the gradient of `a`, and that of the values. */
const towardsA = ({ dy, b, transpose }: BackwardInputs): SparseInputs => ({ a: dy, b, transpose: !transpose });
const towardsValues = ({ dy, a, b: { pattern }, transpose }: BackwardInputs) =>
  transpose ? { a: transposed(dy), b: a, pattern } : { a: transposed(a), b: dy, pattern };

/** The gradients of `a` and of `b.values`, from the gradient `dy` of `sparseMatmul(a, b)`. */
export const sparseMatmulBackward = defineOperator({
  name: "sparseMatmulBackward",
  mode: "training",
  check(check, dy: Tensor, a: Tensor, b: BlockSparseMatrix, options: SparseMatmulBackwardOptions = {}) {
    const { transpose, out = {} } = check.options(options, ["transpose", "out"]);
    check.options(out, ["da", "dValues"]);
    const { inputs, shape } = checkInputs(check, a, b, transpose);
    const dtype = productDType(a.dtype);
    return {
      dy: check.input("dy", dy, { shape, dtype: a.dtype }),
      ...inputs,
      out: {
        da: check.result("out.da", out.da, { shape: a.shape, dtype }),
        dValues: check.result("out.dValues", out.dValues, { shape: valuesShape(b.pattern), dtype }),
      },
    };
  },
  reference(call) {
    sparsePlainly(towardsA(call), call.out.da);
    sampledPlainly(towardsValues(call), call.out.dValues);
  },
  implementations: [
    {
      name: "tiled",
      run(call, context) {
        launchSparse(towardsA(call), call.out.da, context);
        launchSampled(towardsValues(call), call.out.dValues, context);
      },
    },
  ],
});
