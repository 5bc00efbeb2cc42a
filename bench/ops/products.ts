/** What an epilogue adds to a product, and what sparsity saves, each against the plain product by turns. */
import { empty, randn, type Tensor } from "tilec";
import { activations, blockPattern, gelu, matmul, sparseMatmul, toBlockSparse, toDense } from "tilec/ops";
import { alternate, describeMachine, milliseconds } from "../support/measure.js";
import { reportTable } from "../support/report.js";

const SIZE = 2048;
const ROUNDS = 20;
const BLOCK_SIZES = [32, 64, 128];

const biasAndGelu = (product: number, { bias }: { bias: number }): number => activations.gelu(product + bias);

/** Exactly a quarter of the blocks, scattered by a seed. */
function quarterMask(side: number): boolean[][] {
  const draws = randn([side * side], { seed: side }).toArray();
  const threshold = draws.toSorted()[draws.length / 4];
  return Array.from({ length: side }, (_, row) =>
    Array.from(draws.subarray(row * side, (row + 1) * side), (draw) => draw < threshold),
  );
}

function checkAgreement(name: string, actual: Tensor, expected: Tensor): void {
  const wanted = expected.toArray();
  const wrong = actual.toArray().findIndex((x, i) => !(Math.abs(Number(x) - Number(wanted[i])) <= 0.01));
  if (wrong >= 0) throw new Error(`${name} is wrong at element ${wrong}`);
}

export async function reportProducts(): Promise<void> {
  const [a, b] = [1, 2].map((seed) => randn([SIZE, SIZE], { seed }));
  const bias = randn([SIZE], { seed: 3 });
  const out = empty([SIZE, SIZE]);
  const workloads = [
    { name: "Plain", run: () => matmul(a, b, { out }), expected: undefined },
    {
      name: "With bias and GELU fused",
      run: () => matmul(a, b, { epilogue: biasAndGelu, operands: { bias }, out }),
      expected: () => gelu(matmul(a, b, { c: bias })),
    },
    ...BLOCK_SIZES.map((blockSize) => {
      const sparse = toBlockSparse(b, blockPattern(quarterMask(SIZE / blockSize), { blockSize }));
      return {
        name: `25% of the blocks of ${blockSize}x${blockSize}`,
        run: () => sparseMatmul(a, sparse, { out }),
        expected: () => matmul(a, toDense(sparse)),
      };
    }),
  ];
  for (const { name, run, expected } of workloads) if (expected) checkAgreement(name, run(), expected());
  const samples = await alternate(
    ROUNDS,
    workloads.map(
      ({ run }) =>
        () =>
          milliseconds(run),
    ),
  );
  const times = samples.map((each) => Math.min(...each));
  reportTable("ops-products", {
    columns: ["Product", "ms", "Time over the plain one's", "Speed over the plain one's"],
    rows: workloads.map(({ name }, i) => [name, times[i], times[i] / times[0], times[0] / times[i]]),
    note: `${describeMachine()}.`,
  });
}
