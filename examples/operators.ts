/** A tour of `tilec/ops`, which docs/operators.md quotes. */
import { f32, randn, type Tensor } from "tilec";
import { activations, elementwise, kernelize, matmul, planMatmul, softmax, withScope } from "tilec/ops";

const [x, weight, bias] = [[5, 24], [24, 16], [16]].map((shape, seed) => randn(shape, { seed }));

const { before, after } = matmul(x, weight, {
  epilogue: (product, { bias, gain }) => ({ before: product + bias, after: gain * activations.gelu(product + bias) }),
  operands: { bias, gain: 2 },
  out: { before: f32, after: f32 },
});

const plan = planMatmul({ dtype: f32, layouts: { b: "column-major" } });
const gram = plan.run(x, x.permute([1, 0]));

const distance = elementwise((a: number, b: number) => Math.hypot(a, b));
const distances = distance(before, bias);

const choices: string[] = [];
withScope({ log: ({ name, implementation }) => choices.push(`${name}: ${implementation}`) }, () => {
  softmax.register({
    name: "mine",
    deviceType: "cuda",
    architectures: { min: "sm_90" },
    supports: ({ x }) => x.shape.length === 2 || "it takes only matrices",
    run: ({ x, out }) => void softmax.reference(x, { out }),
  });
  softmax(before);
});

class Norm {
  static layerName = "RMSNorm";
  epsilon = 1e-6;
  constructor(readonly weight: Tensor) {}
  forward(input: Tensor): Tensor {
    throw new Error(`no kernel for ${input}`);
  }
}
const model = { blocks: [{ norm: new Norm(bias) }] };
const swapped = kernelize(model); // [{ path: "blocks.0.norm", implementation: "portable", ... }]

export const results = { x, weight, bias, before, after, gram, distances, choices, model, swapped };
