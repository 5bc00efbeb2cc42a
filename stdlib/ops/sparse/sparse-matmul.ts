/** A dense matrix times a block-sparse one, and the gradients of that: a block-sparse linear layer. */
import { i64 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { showList } from "../../../runtime/checks.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { plainFinish } from "../matmul/epilogue.js";
import { problemOf } from "../matmul/problem.js";
import { checkFactor, plainProduct, productDType, productSetup, sumProducts, sumsOf } from "../matmul/tiling.js";
import type { ProductConstants, ProductSizes } from "../matmul/tiling.js";
import { BOOLEAN, type Checks } from "../../registry/checks.js";
import type { Context, KernelSetup, Machine } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFactors, type WithResults } from "../../registry/result-types.js";
import { coordinatesOf, tileCount } from "../shared/batches.js";
import { asRows, matrixShape, writingRows } from "../shared/flatten.js";
import { isGpu } from "../shared/machines.js";
import { read, sumOver, write } from "../shared/plain.js";
import { divisorUpTo, lastSize } from "../shared/sizes.js";
import { transposed } from "../shared/views.js";
import { checkSparse, readSparse, valuesShape, type BlockSparseMatrix } from "./pattern.js";
import { launchSampled, sampledPlainly } from "./sampled-matmul.js";
import { SPARSE_TILINGS } from "./tilings.js";

interface SparseConstants extends ProductConstants {
  readonly SIZE: number;
  /** The inner axis ends inside the last blocks. */
  readonly RAGGED: boolean;
}

/** A block has one tile of the result, and goes down the stored blocks of that column. `BN` and `BK` divide `SIZE`. */
const sparseKernel = kernel(
  (
    a: Tensor,
    values: Tensor,
    offsets: Tensor,
    indices: Tensor,
    blocks: Tensor,
    out: Tensor,
    { SIZE, RAGGED, WIDE, BM, BN, BK }: SparseConstants,
  ) => {
    const [i, j] = coordinatesOf(t.bid(0), [t.cdiv(out.shape[0], BM), t.cdiv(out.shape[1], BN)]);
    const across = SIZE / BN;
    const deep = SIZE / BK;
    const [first, end] = [0, 1].map((side) => t.load(offsets, [t.floorDiv(j, across) + side], []));
    const sum = sumProducts([first * deep, end * deep], { BK, WIDE }, (step, before) => {
      const entry = t.floorDiv(step, deep);
      const k = step % deep;
      const line = t.load(indices, [entry], []);
      const block = values.select(0, t.load(blocks, [entry], []));
      const inside = RAGGED ? block.slice(0, 0, a.shape[1] - line * SIZE) : block;
      return t.mma(t.load(a, [i, line * deep + k], [BM, BK]), t.load(inside, [k, j % across], [BK, BN]), before);
    });
    t.store(out, [i, j], sum);
  },
  { name: "sparse_matmul" },
);

interface SparseInputs {
  readonly a: Tensor;
  readonly b: BlockSparseMatrix;
  readonly transpose: boolean;
}

/** For the CPU and the interpreter. `n` and `k` are the size of a block. */
function hostSetup(machine: Machine, sizes: ProductSizes): Pick<KernelSetup, "tiling" | "space"> {
  const { tiling } = productSetup(machine, sizes);
  return {
    tiling: { ...tiling, BN: divisorUpTo(sizes.n, tiling.BN), BK: divisorUpTo(sizes.k, tiling.BK) },
    space: { cpu: { BM: [32, 64, 128, 256, 512] }, gpu: { BM: [64, 128] } },
  };
}

function launchSparse({ a, b: { pattern, values }, transpose }: SparseInputs, out: Tensor, context: Context): void {
  const { offsets, indices, blocks } = transpose ? pattern.byRow : pattern.byColumn;
  const SIZE = pattern.blockSize;
  const sums = sumsOf(a.dtype, a.shape[1], out.dtype);
  const right = transpose ? transposed(values) : values;
  const batch = cdiv(out.shape[1], SIZE);
  const problem = { ...problemOf(a, right, plainFinish(out), sums), batch, maySplit: false };
  const k = SIZE * cdiv(pattern.count, batch);
  const setup = isGpu(context)
    ? SPARSE_TILINGS.choose(context, { ...problem, k, sparse: "factor", blockSize: SIZE }).setup
    : hostSetup(context, { ...problem, k: SIZE });
  context.launch(sparseKernel, (tiles) => tileCount(out, tiles), [a, right, offsets, indices, blocks, out], {
    ...setup,
    constants: { SIZE, RAGGED: a.shape[1] % SIZE !== 0, WIDE: sums === i64 },
  });
}

function sparsePlainly({ a, b, transpose }: SparseInputs, out: Tensor): void {
  const left = read(a);
  const right = readSparse(b);
  write(out, (...index) => {
    const row = index.slice(0, -1);
    const column = index[row.length];
    const termAt = (k: number): number => {
      const stored = transpose ? right(column, k) : right(k, column);
      return stored === undefined ? 0 : left(...row, k) * Number(stored);
    };
    return plainProduct(a.dtype, sumOver(lastSize(a), termAt));
  });
}

const launchOnRows = (inputs: SparseInputs, out: Tensor, context: Context): void =>
  writingRows(context, out, (rows) => launchSparse({ ...inputs, a: asRows(context, inputs.a) }, rows, context));

function checkInputs(check: Checks, a: Tensor, matrix: BlockSparseMatrix, given: unknown = false) {
  const transpose = check.oneOf("transpose", given, BOOLEAN);
  const b = checkSparse(check, "b", matrix, checkFactor(check, "a", a, ["...", "k"]));
  const [k, n] = transpose ? b.pattern.shape.toReversed() : b.pattern.shape;
  if (lastSize(a) !== k) check.fail("shape-mismatch", `cannot multiply ${showList(a.shape)} by [${k}, ${n}]`);
  return { inputs: { a, b, transpose }, shape: a.shape.with(-1, n) };
}

/** The options of `sparseMatmul`. */
export interface SparseMatmulOptions {
  /** Multiplies by the transpose of `b`. */
  readonly transpose?: boolean;
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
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
  implementations: [{ name: "tiled", run: (call, context) => launchOnRows(call, call.out, context) }],
});

/** `a @ b` for a block-sparse `b`. Only its stored blocks cost time. */
export const sparseMatmul = keepingFactors(sparseMatmulOperator);

/** The options of `sparseMatmulBackward`. `transpose` must be that of the forward call. */
export interface SparseMatmulBackwardOptions extends Pick<SparseMatmulOptions, "transpose"> {
  /** Tensors that take the gradients of `a` and of `b.values`, in place of new ones. */
  readonly out?: { readonly da?: Tensor; readonly dValues?: Tensor };
}

type BackwardInputs = SparseInputs & { readonly dy: Tensor };

/** The products that give the gradient of `a`, and that of the values. */
const towardsA = ({ dy, b, transpose }: BackwardInputs): SparseInputs => ({ a: dy, b, transpose: !transpose });
const towardsValues = ({ dy, a, b: { pattern }, transpose }: BackwardInputs) =>
  transpose ? { a: transposed(dy), b: a, pattern } : { a: transposed(a), b: dy, pattern };

const sparseMatmulBackwardOperator = defineOperator({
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
    const [dy, a] = [call.dy, call.a].map((x) => x.clone().reshape(matrixShape(x)));
    sampledPlainly(towardsValues({ ...call, dy, a }), call.out.dValues);
  },
  implementations: [
    {
      name: "tiled",
      run(call, context) {
        const onRows = { ...call, dy: asRows(context, call.dy), a: asRows(context, call.a) };
        launchOnRows(towardsA(onRows), call.out.da, context);
        launchSampled(towardsValues(onRows), call.out.dValues, context);
      },
    },
  ],
});

/** The gradients of `a` and of `b.values`, from the gradient `dy` of `sparseMatmul(a, b)`. */
export const sparseMatmulBackward = sparseMatmulBackwardOperator as WithResults<
  typeof sparseMatmulBackwardOperator,
  { da: "product"; dValues: "product" },
  1
>;
