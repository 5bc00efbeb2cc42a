import type { Parameters } from "../../cli/profile/workload.js";
import type { ModelCall } from "./call.js";

type Layer = Pick<ModelCall, "model" | "what"> & Readonly<Record<"n" | "k", number>>;

/** Llama has 4,096 features and 14,336 in its MLP. DeepSeek has 7,168, 18,432 in its dense MLP, and 128 heads of 128. */
const GATE_UP: Layer = { model: "Llama 3.1 8B", what: "gate and up projection", n: 2 * 14336, k: 4096 };
const DOWN: Layer = { model: "Llama 3.1 8B", what: "down projection", n: 4096, k: 14336 };
const QKV: Layer = { model: "Llama 3.1 8B", what: "QKV projection", n: 6144, k: 4096 };
const OUTPUT: Layer = { model: "DeepSeek-V3", what: "output projection", n: 7168, k: 16384 };
const DENSE_GATE_UP: Layer = { model: "DeepSeek-V3", what: "dense gate and up projection", n: 2 * 18432, k: 7168 };

function call({ model, what, n, k }: Layer, m: number, format: string, workload: string, more?: Parameters): ModelCall {
  const tokens = m === 1 ? "1 token" : `${m} tokens`;
  return {
    model,
    what: `${what}, ${format}, ${tokens}`,
    workload,
    parameters: { m, n, k, ...more },
    isDecoding: m === 1,
  };
}

const int4 = (layer: Layer, m: number): ModelCall => call(layer, m, "int4 weights", "int4Matmul");
const fp8 = (layer: Layer, m: number, scales: string): ModelCall =>
  call(layer, m, `fp8 by ${scales}`, "scaledMatmul", { scales });
const widened = (layer: Layer, m: number, weight: string): ModelCall =>
  call(layer, m, `${weight} weights`, "quantizedLinear", { weight });

export const QUANTISED: readonly ModelCall[] = [
  int4(GATE_UP, 1),
  int4(DOWN, 1),
  int4(QKV, 1),
  int4(GATE_UP, 64),
  int4(DOWN, 4096),
  fp8(GATE_UP, 1, "rows"),
  fp8(DOWN, 4096, "rows"),
  widened(DOWN, 1, "int8-rows"),
  widened(GATE_UP, 1, "mxfp4"),
  widened(GATE_UP, 4096, "mxfp4"),
  fp8(OUTPUT, 1, "blocks"),
  fp8(DENSE_GATE_UP, 1, "blocks"),
  fp8(OUTPUT, 64, "blocks"),
  fp8(OUTPUT, 4096, "blocks"),
  widened(OUTPUT, 1, "fp8-blocks"),
  widened(DENSE_GATE_UP, 1, "nvfp4"),
];
