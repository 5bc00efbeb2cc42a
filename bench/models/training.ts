import type { ModelCall } from "./call.js";

const LLAMA_HEAD = { rows: 8192, classes: 128_256, features: 4096 };

export const TRAINING: readonly ModelCall[] = [
  {
    model: "Llama 3.1 8B",
    what: "attention's gradients, 8,192 tokens",
    workload: "attentionBackward",
    parameters: { heads: 32, keyHeads: 8, length: 8192, features: 128 },
  },
  {
    model: "DeepSeek-V3",
    what: "attention's gradients, 4,096 tokens",
    workload: "attentionBackward",
    parameters: { heads: 128, keyHeads: 128, length: 4096, features: 192, valueFeatures: 128 },
  },
  { model: "Llama 3.1 8B", what: "loss, 8,192 tokens", workload: "linearCrossEntropy", parameters: LLAMA_HEAD },
  {
    model: "DeepSeek-V3",
    what: "loss, 4,096 tokens",
    workload: "linearCrossEntropy",
    parameters: { rows: 4096, classes: 129_280, features: 7168 },
  },
  {
    model: "Llama 3.1 8B",
    what: "the loss's gradients, 8,192 tokens",
    workload: "linearCrossEntropyBackward",
    parameters: LLAMA_HEAD,
  },
  {
    model: "Llama 3.1 8B",
    what: "AdamW, 32 projections",
    workload: "adamStep",
    parameters: { tensors: 32, size: 4096 * 1024 },
  },
];
