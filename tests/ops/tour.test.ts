import { activations, rmsNorm } from "tilec/ops";
import { expect, it } from "vitest";
import { results } from "../../examples/operators.js";
import { assertClose } from "./harness.js";

it("the examples of docs/operators.md give what the page says", () => {
  const { before, after, gram, distances, choices, model, swapped } = results;
  const [x, weight, bias] = [results.x, results.weight, results.bias].map((each) => each.toArray());
  const dot = (term) => Array.from({ length: 24 }, (_, k) => term(k)).reduce((a, b) => a + b);
  const sums = Array.from(
    { length: 80 },
    (_, i) => dot((k) => x[(i >> 4) * 24 + k] * weight[k * 16 + (i & 15)]) + bias[i & 15],
  );
  const products = Array.from({ length: 25 }, (_, i) =>
    dot((k) => x[Math.floor(i / 5) * 24 + k] * x[(i % 5) * 24 + k]),
  );
  assertClose(before.toArray(), sums, 1e-5);
  assertClose(
    after.toArray(),
    sums.map((sum) => 2 * activations.gelu(sum)),
    1e-5,
  );
  assertClose(gram.toArray(), products, 1e-5);
  assertClose(
    distances.toArray(),
    sums.map((sum, i) => Math.hypot(sum, bias[i & 15])),
    1e-5,
  );
  expect(choices).toEqual([expect.stringMatching(/^softmax: (?!mine)/)]);
  expect(swapped).toMatchObject([{ path: "blocks.0.norm", implementation: "portable" }]);
  const expected = rmsNorm.reference(before, { weight: results.bias, epsilon: 1e-6 });
  assertClose(model.blocks[0].norm.forward(before).toArray(), expected.toArray(), 1e-5);
});
