/** The calls that `counterparts.py` makes in PyTorch, under the same names. `run` calls an operator or its reference. */
import { bf16, bool, empty, f16, f8e4m3, f8e5m2, i32 } from "tilec";
import * as ops from "tilec/ops";

type Call = (run: (operator: any, ...args: unknown[]) => any, ...inputs: any[]) => unknown;

const plain =
  (operator: any, ...rest: unknown[]): Call =>
  (run, ...inputs) =>
    run(operator, ...inputs, ...rest);

const MASK = [
  [1, 0],
  [1, 1],
];
const patternOn = ({ device }) => ops.blockPattern(MASK, { blockSize: 2, device });
const sparse = (values) => ({ pattern: patternOn(values), values });
const transposed = (x) => x.permute([1, 0]);

const attentionBackward =
  (rule: object): Call =>
  (run, dy, q, k, v) => {
    const logSumExp = empty(q.shape.slice(0, 3), { device: q.device });
    const result = run(ops.attention, q, k, v, { ...rule, logSumExp });
    return run(ops.attentionBackward, dy, q, k, v, { ...rule, result, logSumExp });
  };

/** The second moments are given as their roots. It gives the parameter and both moments. */
const adamStep =
  (options: object): Call =>
  (run, parameter, gradient, first, root) => {
    const second = run(SQUARE, root);
    const settings = { step: 3, learningRate: 0.25, weightDecay: 0.5, epsilon: 2 ** -10, ...options };
    run(ops.adamStep, [parameter], [gradient], [first], [second], settings);
    return [parameter, first, second];
  };

const SQUARE = ops.elementwise((x: number) => x * x);

const topk =
  (largest: boolean): Call =>
  (run, x) =>
    run(ops.topk, x, Math.min(3, x.shape[1]), { largest });

const REDUCTIONS = ["sum", "prod", "mean", "max", "min", "argmax", "argmin"];

export const CALLS: Record<string, Call> = {
  matmul: plain(ops.matmul),
  "matmul with c": (run, a, b, c) => run(ops.matmul, a, b, { c, alpha: 0.5, beta: -2 }),
  "matmul by a vector": plain(ops.matmul),
  groupedMatmul: (run, a, b) => run(ops.groupedMatmul, [a, transposed(b)], [b, transposed(a)]),
  scaledMatmul: (run, a, b, aScales, bScales) => run(ops.scaledMatmul, a, b, { aScales, bScales, block: [1, 1, 4] }),
  int4Matmul: (run, a, packed, scales) => run(ops.int4Matmul, a, packed, { scales }),
  "quantize to fp8 by rows": (run, x) => {
    const { values, scales } = run(ops.quantize, x, { format: "fp8" });
    return [values, scales];
  },
  "quantize to MXFP8": (run, x) => run(ops.dequantize, run(ops.quantize, x, { format: "mxfp8" })),
  dequantize: (run, values, scales) => run(ops.dequantize, { values, scales, block: [1, 2] }),
  quantizedLinear: (run, x, values, scales, bias) =>
    run(ops.quantizedLinear, x, { values, scales, block: "row" }, { bias }),
  "quantizedLinear of fp8": (run, x, weight, xScale, weightScale) =>
    run(
      ops.quantizedLinear,
      { values: x, scales: xScale, block: "tensor" },
      { values: weight, scales: weightScale, block: "tensor" },
    ),
  toBlockSparse: (run, x) => run(ops.toBlockSparse, x, patternOn(x)).values,
  toDense: (run, values) => run(ops.toDense, sparse(values)),
  compressSparse: (run, x) => run(ops.compressSparse, x, { prune: true }).values,
  expandSparse: (run, x) => run(ops.expandSparse, run(ops.compressSparse, x, { prune: true })),
  sampledMatmul: (run, a, b) => run(ops.sampledMatmul, a, b, patternOn(a)).values,
  sparseMatmul: (run, a, values) => run(ops.sparseMatmul, a, sparse(values)),
  sparseMatmulBackward: (run, dy, a, values) => run(ops.sparseMatmulBackward, dy, a, sparse(values)),
  softmax: plain(ops.softmax),
  "softmax along the first axis": plain(ops.softmax, { axis: 0 }),
  softmaxBackward: plain(ops.softmaxBackward),
  layerNorm: (run, x, weight, bias) => run(ops.layerNorm, x, { weight, bias }),
  layerNormBackward: (run, dy, x, weight) => run(ops.layerNormBackward, dy, x, { weight }),
  rmsNorm: (run, x, weight) => run(ops.rmsNorm, x, { weight }),
  rmsNormBackward: (run, dy, x, weight) => run(ops.rmsNormBackward, dy, x, { weight }),
  gelu: plain(ops.gelu),
  "gelu with tanh": plain(ops.gelu, { approximate: true }),
  geluBackward: plain(ops.geluBackward),
  "geluBackward with tanh": plain(ops.geluBackward, { approximate: true }),
  siluAndMultiply: plain(ops.siluAndMultiply),
  siluAndMultiplyBackward: plain(ops.siluAndMultiplyBackward),
  rotary: (run, x, cos, sin) => run(ops.rotary, x, { cos, sin }),
  "dropout of nothing": plain(ops.dropout, { probability: 0, seed: 1 }),
  "dropout of everything": plain(ops.dropout, { probability: 1, seed: 1 }),
  embedding: plain(ops.embedding),
  crossEntropy: plain(ops.crossEntropy),
  crossEntropyBackward: plain(ops.crossEntropyBackward),
  linearCrossEntropy: (run, x, weight, bias, targets) => run(ops.linearCrossEntropy, x, weight, targets, { bias }),
  "linearCrossEntropyBackward, capped": (run, dLoss, x, weight, bias, targets) =>
    run(ops.linearCrossEntropyBackward, dLoss, x, weight, targets, { bias, softcap: 4 }),
  adamStep: adamStep({}),
  "adamStep, decoupled": adamStep({ decoupled: true }),
  attention: plain(ops.attention),
  "attention, bias": (run, q, k, v, bias) => run(ops.attention, q, k, v, { bias }),
  "attention, mask": (run, q, k, v, mask) => run(ops.attention, q, k, v, { mask, splits: 2 }),
  "attention, causal": plain(ops.attention, { causal: true }),
  attentionBackward: attentionBackward({}),
  "attentionBackward, causal": attentionBackward({ causal: true }),
  pagedAttention: (run, q, keys, values, pageTable, lengths) =>
    run(ops.pagedAttention, q, keys, values, { pageTable, lengths, splits: 2 }),
  latentAttention: (run, q, cache, pageTable, lengths) =>
    run(ops.latentAttention, q, cache, { pageTable, lengths, latent: 2, scale: 0.5 }),
  mixtureOfExperts: (run, x, gateUp, down, experts, weights) =>
    run(ops.mixtureOfExperts, x, gateUp, down, { experts, weights }),
  "mixtureOfExperts of one token": (run, x, gateUp, down, experts, weights) =>
    run(ops.mixtureOfExperts, x, gateUp, down, { experts, weights }),
  conv2d: (run, x, w, bias) => run(ops.conv2d, x, w, { bias, stride: [2, 1], padding: [1, 2], dilation: [1, 2] }),
  "conv2d in groups": plain(ops.conv2d, { groups: 2 }),
  "conv2d, depthwise": plain(ops.conv2d, { groups: 3, stride: 2 }),
  maxPool2d: plain(ops.maxPool2d, { window: 2, padding: 1 }),
  "maxPool2d, dilated": plain(ops.maxPool2d, { window: [2, 3], stride: 2, padding: 1, dilation: 2, ceilMode: true }),
  avgPool2d: plain(ops.avgPool2d, { window: 3, stride: 2, padding: 1, ceilMode: true }),
  "avgPool2d without padding": plain(ops.avgPool2d, {
    window: [2, 3],
    padding: 1,
    ceilMode: true,
    countPadding: false,
  }),
  adaptiveAvgPool2d: plain(ops.adaptiveAvgPool2d, { size: [2, 3] }),
  concat: (run, ...tensors) => run(ops.concat, tensors, { axis: 1 }),
  copy: plain(ops.copy),
  permute: plain(ops.permute, [2, 0, 1]),
  ...Object.fromEntries(
    [f16, bf16, f8e4m3, f8e5m2, i32, bool].map((dtype) => [`cast to ${dtype.name}`, plain(ops.cast, dtype)]),
  ),
  ...Object.fromEntries(REDUCTIONS.map((kind) => [`reduce by ${kind}`, plain(ops.reduce, kind, { axis: -1 })])),
  "reduce all by mean": plain(ops.reduce, "mean"),
  cumsum: plain(ops.cumsum),
  "cumsum down columns": plain(ops.cumsum, { axis: 0 }),
  sample: (run, logits, uniform) =>
    run(ops.sample, logits, { temperature: 0.7, topK: 5, topP: 0.75, minP: 0.1, uniform }),
  topk: topk(true),
  "topk of the least": topk(false),
  elementwise: plain(ops.elementwise((a: number, b: number) => Math.max(a, b) * Math.PI + ops.activations.relu(a))),
};
