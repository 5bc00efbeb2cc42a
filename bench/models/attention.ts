import type { ModelCall } from "./call.js";

const LLAMA = { model: "Llama 3.1 8B", workload: "attention" } as const;
const LLAMA_HEADS = { heads: 32, keyHeads: 8, features: 128 };

export const ATTENTION: readonly ModelCall[] = [
  { ...LLAMA, what: "prefill, 2,048 tokens", parameters: { ...LLAMA_HEADS, queries: 2048 } },
  { ...LLAMA, what: "prefill, 8,192 tokens", parameters: { ...LLAMA_HEADS, queries: 8192 } },
  {
    ...LLAMA,
    what: "1 token, 32,768 positions",
    parameters: { ...LLAMA_HEADS, queries: 1, keys: 32768 },
    isDecoding: true,
  },
  {
    ...LLAMA,
    what: "4 tokens, 32,768 positions",
    parameters: { ...LLAMA_HEADS, queries: 4, keys: 32768 },
    isDecoding: true,
  },
  {
    ...LLAMA,
    what: "64 sequences, 4,096 positions",
    parameters: { ...LLAMA_HEADS, batch: 64, queries: 1, keys: 4096 },
  },
  {
    model: "DeepSeek-V3",
    what: "prefill, 4,096 tokens",
    workload: "attention",
    parameters: { heads: 128, keyHeads: 128, features: 192, valueFeatures: 128, queries: 4096 },
  },
];
