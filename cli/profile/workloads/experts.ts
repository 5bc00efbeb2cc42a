/** The mixture of experts. */
import { f32, i32 } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { mixtureOfExperts } from "../../../stdlib/ops/index.js";
import { workload, type Maker, type Workload } from "../workload.js";

/** Each token chooses different experts, at random. The draw depends only on the sizes. */
function routing(tokens: number, choices: number, experts: number): number[] {
  let state = 1;
  const pool = Array.from({ length: experts }, (_, i) => i);
  return Array.from({ length: tokens * choices }, (_, i) => {
    state = (state * 48271) % (2 ** 31 - 1);
    const taken = (i % choices) % experts;
    const other = taken + (state % (experts - taken));
    [pool[taken], pool[other]] = [pool[other], pool[taken]];
    return pool[taken];
  });
}

const matrices = (make: Maker, shape: readonly number[]): Tensor => make.normal(shape, make.dtype, shape[2] ** -0.5);

export const EXPERTS: readonly Workload[] = [
  workload({
    operator: mixtureOfExperts,
    parameters: { tokens: 1024, features: 2048, inner: 1024, experts: 32, choices: 4 },
    small: { tokens: 40, features: 72, inner: 40, experts: 5, choices: 2 },
    args: ({ tokens, features, inner, experts, choices }, make) => [
      make.normal([tokens, features]),
      matrices(make, [experts, 2 * inner, features]),
      matrices(make, [experts, features, inner]),
      {
        experts: make.of(routing(tokens, choices, experts), [tokens, choices], i32),
        weights: make.normal([tokens, choices], f32),
      },
    ],
    flops: ({ tokens, features, inner, choices }) => 6 * tokens * choices * features * inner,
    // Only the weights of the chosen experts count.
    bytes: ({ tokens, features, inner, experts, choices }, elementBytes) =>
      elementBytes * features * (3 * inner * new Set(routing(tokens, choices, experts)).size + 2 * tokens),
  }),
];
