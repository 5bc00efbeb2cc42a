import type { ModelCall } from "./call.js";

type Layer = readonly [name: string, n: number, k: number];

const QKV: Layer = ["query, key and value projection", 6144, 4096];
const OUTPUT: Layer = ["output projection", 4096, 4096];
const GATE_UP: Layer = ["gate and up projection", 28672, 4096];
const DOWN: Layer = ["down projection", 4096, 14336];
const LOGITS: Layer = ["logits", 128256, 4096];

const QUERY_UP: Layer = ["query up projection", 24576, 1536];
const LATENT_OUTPUT: Layer = ["output projection", 7168, 16384];
const ROUTER: Layer = ["router", 256, 7168];

function linear(model: ModelCall["model"], [name, n, k]: Layer, m: number): ModelCall {
  const what = `${name}, ${m === 1 ? "1 token" : `${m} tokens`}`;
  return { model, what, workload: "matmul", parameters: { m, n, k }, isDecoding: m === 1 };
}

export const PRODUCTS: readonly ModelCall[] = [
  ...[QKV, OUTPUT, GATE_UP, DOWN, LOGITS].map((layer) => linear("Llama 3.1 8B", layer, 1)),
  ...[QKV, GATE_UP, DOWN].map((layer) => linear("Llama 3.1 8B", layer, 64)),
  ...[QKV, DOWN].map((layer) => linear("Llama 3.1 8B", layer, 512)),
  ...[QKV, GATE_UP, DOWN].map((layer) => linear("Llama 3.1 8B", layer, 4096)),
  ...[QUERY_UP, LATENT_OUTPUT].flatMap((layer) => [1, 64, 4096].map((m) => linear("DeepSeek-V3", layer, m))),
  linear("DeepSeek-V3", ROUTER, 64),
];
