import { grid, type Sample } from "../sample.js";

const HEADS = { batch: [4], heads: [16], keyHeads: [16], length: [2048] };
const HEAD = { rows: [4096], classes: [16384], features: [2048] };

export const TRAINING: readonly Sample[] = [
  ...grid("attentionBackward", { ...HEADS, features: [128, 64] }),
  ...grid("attentionBackward", { ...HEADS, features: [192], valueFeatures: [128] }),
  ...grid("attentionBackward", { batch: [1], heads: [16], keyHeads: [16], length: [16384], features: [128] }),
  ...grid("linearCrossEntropy", HEAD),
];
