import type { Parameters } from "../../cli/profile/workload.js";
import type { ModelCall } from "./call.js";

const llama = (what: string, parameters: Parameters): ModelCall => ({
  model: "Llama 3.1 8B",
  what,
  workload: "pagedAttention",
  parameters,
  isDecoding: !parameters.batch && !parameters.queries,
});

/** With 128 heads it is bound by the tensor cores. With 16, as on each of 8 GPUs, it is bound by memory. */
const deepSeek = (what: string, parameters: Parameters): ModelCall => ({
  model: "DeepSeek-V3",
  what,
  workload: "latentAttention",
  parameters,
  isDecoding: !parameters.batch,
});

export const DECODING: readonly ModelCall[] = [
  llama("decoding, 8,192 positions, pages of 16", { positions: 8192, page: 16 }),
  llama("decoding, 32,768 positions, pages of 16", { positions: 32768, page: 16 }),
  llama("decoding, 32,768 positions, pages of 64", { positions: 32768, page: 64 }),
  llama("decoding, 32,768 positions in fp8, pages of 16", { positions: 32768, page: 16, fp8: true }),
  llama("decoding 64 sequences of 1,024 to 8,192", { batch: 64, positions: 8192, page: 16, ragged: true }),
  llama("prefill of 512 after 7,680, pages of 64", { queries: 512, positions: 8192, page: 64 }),
  deepSeek("decoding, 32,768 positions, 16 heads", { heads: 16, positions: 32768 }),
  deepSeek("decoding, 32,768 positions, 128 heads", { heads: 128, positions: 32768 }),
  deepSeek("decoding 64 sequences of 8,192, 16 heads", { heads: 16, batch: 64, positions: 8192 }),
  deepSeek("decoding 64 sequences of 8,192, 128 heads", { heads: 128, batch: 64, positions: 8192 }),
];
