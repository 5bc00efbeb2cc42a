import { grid, type Sample } from "../sample.js";

const PREFILL = { heads: [24], keyHeads: [12] };
const DECODING = { heads: [24], keyHeads: [6], keys: [24000] };

export const ATTENTION: readonly Sample[] = [
  ...grid("attention", { ...PREFILL, queries: [384, 1536, 6144], features: [64, 128] }),
  ...grid("attention", { ...PREFILL, queries: [3072], features: [192], valueFeatures: [128] }),
  ...grid("attention", { ...PREFILL, queries: [3072], features: [256] }),
  ...grid("attention", { ...PREFILL, queries: [3072], features: [128], causal: [false] }),
  ...grid("attention", { ...DECODING, queries: [1], features: [64, 128, 256] }),
  ...grid("attention", { ...DECODING, queries: [3, 6] }),
  ...grid("attention", { ...DECODING, batch: [48], keys: [3000], queries: [1] }),
];
