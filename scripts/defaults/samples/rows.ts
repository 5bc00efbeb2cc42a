import { grid, type Sample } from "../sample.js";

/** A block holds these rows whole. */
const SHORT = { rows: [32, 2048], width: [512, 8192] };
/** A block loops over these, and shares them with others if they are few. */
const LONG = { rows: [4, 64, 1024], width: [65536] };

export const ROWS: readonly Sample[] = [
  ...["softmax", "softmaxBackward", "rmsNorm", "rmsNormBackward"].flatMap((name) => grid(name, SHORT)),
  ...["softmax", "softmaxBackward", "crossEntropy", "crossEntropyBackward"].flatMap((name) => grid(name, LONG)),
  ...["softmax", "crossEntropy"].flatMap((name) => grid(name, { ...LONG, dtype: ["f32"] })),
  ...grid("reduce", { kind: ["sum", "argmax"], rows: [4, 2048], width: [65536] }),
  ...grid("reduce", { kind: ["sum", "argmax"], rows: [2048], width: [2048], axis: [0, 1] }),
  ...grid("cumsum", { rows: [4, 2048], width: [65536] }),
  ...grid("topk", { rows: [4, 1024], width: [1024, 65536], k: [32] }),
  ...grid("topk", { rows: [1, 64], width: [262144], k: [32, 128] }),
];
