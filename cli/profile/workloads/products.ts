/** The dense and block-sparse products. */
import { u16 } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as ops from "../../../stdlib/ops/index.js";
import { range, transposed as swapped } from "../../../stdlib/ops/shared/views.js";
import { workload, type Maker, type Workload } from "../workload.js";

const EPILOGUES = {
  bias: (product: number, { bias }: { bias: number }) => product + bias,
  gelu: (product: number, { bias }: { bias: number }) => ops.activations.gelu(product + bias),
};

function factor(make: Maker, shape: readonly number[]): Tensor {
  const { dtype } = make;
  if (dtype.name === "i8") return make.codes(shape, -128, 128, dtype);
  return dtype.name === "u8" ? make.codes(shape, 0, 256, dtype) : make.normal(shape);
}

/** With `transposed`, it lies as the weight of a linear layer does: as [n, k]. */
function rightFactor(make: Maker, batch: readonly number[], k: number, n: number, transposed: boolean): Tensor {
  return transposed ? swapped(factor(make, [...batch, n, k])) : factor(make, [...batch, k, n]);
}

const SPARSE = { m: 4096, n: 4096, k: 4096, blockSize: 64, oneIn: 4 };
const SMALL_SPARSE = { m: 72, n: 264, k: 200 };

type Blocks = Omit<typeof SPARSE, "m">;

/** Each row and column has one block in every `oneIn`. */
function patternOf(make: Maker, shape: [number, number], { blockSize, oneIn }: Blocks): ops.BlockPattern {
  const [rows, columns] = shape.map((size) => range(Math.ceil(size / blockSize)));
  const mask = rows.map((i) => columns.map((j) => (i + j) % oneIn === 0));
  return ops.blockPattern(mask, { blockSize, shape, device: make.device });
}

function sparseFactor(make: Maker, sizes: Blocks): ops.BlockSparseMatrix {
  const pattern = patternOf(make, [sizes.k, sizes.n], sizes);
  return { pattern, values: factor(make, [pattern.count, sizes.blockSize, sizes.blockSize]) };
}

const sparseFlops = ({ m, n, k, oneIn }: typeof SPARSE): number => (2 * m * n * k) / oneIn;

export const PRODUCTS: readonly Workload[] = [
  workload({
    operator: ops.matmul,
    parameters: { m: 4096, n: 4096, k: 4096, batch: 1, transposed: true, epilogue: "none" },
    choices: { epilogue: ["none", "bias", "gelu", "residual"] },
    small: { m: 72, n: 136, k: 208, batch: 2 },
    args({ m, n, k, batch, transposed, epilogue }, make) {
      const leading = batch > 1 ? [batch] : [];
      const factors = [factor(make, [...leading, m, k]), rightFactor(make, leading, k, n, transposed)];
      if (epilogue === "residual") return [...factors, { c: make.normal([...leading, m, n]) }];
      if (epilogue !== "bias" && epilogue !== "gelu") return factors;
      return [...factors, { epilogue: EPILOGUES[epilogue], operands: { bias: make.normal([n]) } }];
    },
    flops: ({ m, n, k, batch }) => 2 * batch * m * n * k,
  }),
  workload({
    operator: ops.groupedMatmul,
    parameters: { groups: 8, m: 512, n: 4096, k: 4096, transposed: true },
    small: { groups: 3, m: 72, n: 136, k: 208 },
    args: ({ groups, m, n, k, transposed }, make) => [
      range(groups).map(() => factor(make, [m, k])),
      range(groups).map(() => rightFactor(make, [], k, n, transposed)),
    ],
    flops: ({ groups, m, n, k }) => 2 * groups * m * n * k,
  }),
  workload({
    operator: ops.sparseMatmul,
    parameters: SPARSE,
    small: SMALL_SPARSE,
    args: (sizes, make) => [factor(make, [sizes.m, sizes.k]), sparseFactor(make, sizes)],
    flops: sparseFlops,
  }),
  workload({
    operator: ops.sparseMatmulBackward,
    parameters: SPARSE,
    small: SMALL_SPARSE,
    args: (sizes, make) => [
      factor(make, [sizes.m, sizes.n]),
      factor(make, [sizes.m, sizes.k]),
      sparseFactor(make, sizes),
    ],
    flops: (sizes) => 2 * sparseFlops(sizes),
  }),
  workload({
    operator: ops.sampledMatmul,
    parameters: SPARSE,
    small: SMALL_SPARSE,
    args: (sizes, make) => [
      factor(make, [sizes.m, sizes.k]),
      rightFactor(make, [], sizes.k, sizes.n, true),
      patternOf(make, [sizes.m, sizes.n], sizes),
    ],
    flops: sparseFlops,
  }),
  workload({
    operator: ops.toBlockSparse,
    parameters: { n: 4096, k: 4096, blockSize: 64, oneIn: 4 },
    small: { n: 264, k: 200 },
    args: (sizes, make) => [factor(make, [sizes.k, sizes.n]), patternOf(make, [sizes.k, sizes.n], sizes)],
    bytes: ({ n, k, oneIn }, elementBytes) => (2 * n * k * elementBytes) / oneIn,
  }),
  workload({
    operator: ops.toDense,
    parameters: { n: 4096, k: 4096, blockSize: 64, oneIn: 4 },
    small: { n: 264, k: 200 },
    args: (sizes, make) => [sparseFactor(make, sizes)],
  }),
  workload({
    operator: ops.compressSparse,
    parameters: { m: 4096, k: 4096 },
    small: { m: 19, k: 144 },
    args: ({ m, k }, make) => [factor(make, [m, k]), { prune: true }],
  }),
  workload({
    operator: ops.expandSparse,
    parameters: { m: 4096, k: 4096 },
    small: { m: 19, k: 144 },
    args: ({ m, k }, make) => [
      { values: factor(make, [m, Math.ceil(k / 2)]), metadata: make.codes([m, Math.ceil(k / 16)], 0, 2 ** 16, u16) },
    ],
  }),
];
