import type { ModelCall } from "./call.js";

type Row = readonly [what: string, workload: string, parameters: ModelCall["parameters"]];

const callsIn = (model: ModelCall["model"], rows: readonly Row[]): ModelCall[] =>
  rows.map(([what, workload, parameters]) => ({ model, what, workload, parameters }));

const LLAMA_TOKENS = 128256;
const DEEPSEEK_TOKENS = 129280;

/** At batch 1 these read less than a megabyte, so their time is that of their launches, and none is `isDecoding`. */
export const ROWS: readonly ModelCall[] = [
  ...callsIn("Llama 3.1 8B", [
    ["1 token", "rmsNorm", { rows: 1, width: 4096 }],
    ["8,192 tokens", "rmsNormBackward", { rows: 8192, width: 4096 }],
    ["queries of 8,192 tokens", "rotary", { heads: 32, positions: 8192, features: 128 }],
    ["8,192 tokens", "siluAndMultiply", { rows: 8192, width: 14336 }],
    ["logits of 1 token", "softmax", { rows: 1, width: LLAMA_TOKENS }],
    ["8,192 tokens", "crossEntropy", { rows: 8192, width: LLAMA_TOKENS }],
    ["top-p, 1 token", "sample", { rows: 1, width: LLAMA_TOKENS }],
    ["top 50 and top-p, 64 tokens", "sample", { rows: 64, width: LLAMA_TOKENS, topK: 50 }],
  ]),
  ...callsIn("DeepSeek-V3", [
    ["4,096 tokens", "rmsNorm", { rows: 4096, width: 7168 }],
    ["8 of 256 experts, 4,096 tokens", "topk", { rows: 4096, width: 256, k: 8, dtype: "f32" }],
    ["64 logits, 1 token", "topk", { rows: 1, width: DEEPSEEK_TOKENS, k: 64 }],
    ["4,096 tokens", "crossEntropyBackward", { rows: 4096, width: DEEPSEEK_TOKENS }],
  ]),
];
