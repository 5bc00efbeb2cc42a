/** The dense and block-sparse products. */
import { matmul } from "../../../stdlib/ops/index.js";
import { workload, type Workload } from "../workload.js";

export const PRODUCTS: readonly Workload[] = [
  workload({
    operator: matmul,
    // With `transposed`, b lies as the weight of a linear layer does: as [n, k].
    parameters: { m: 4096, n: 4096, k: 4096, transposed: true },
    small: { m: 72, n: 136, k: 200 },
    args: ({ m, n, k, transposed }, make) => [
      make.normal([m, k]),
      transposed ? make.normal([n, k]).permute([1, 0]) : make.normal([k, n]),
    ],
    flops: ({ m, n, k }) => 2 * m * n * k,
  }),
];
