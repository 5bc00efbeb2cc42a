/** Calls with the sizes of real models, which get the default configurations that users meet. They are never run. */
import { bf16, empty, f16, f32, f8e4m3, i32, i8, u16, u8, type DType } from "tilec";
import * as ops from "tilec/ops";
import { blend } from "./basics.js";
import { typicalQuantizedCalls } from "./quantized.js";
import { residualRelu } from "./vision.js";

const biasAndGelu = (sum, { bias }) => ops.activations.gelu(sum + bias);
const of =
  (dtype: DType<any>) =>
  (...shape: number[]) =>
    empty(shape, { dtype, device: "ref" });
const [single, whole] = [of(f32), of(i32)];
const columnMajor = (x) => x.permute([1, 0]);

export type TypicalCall = [name: string, operator: any, args: unknown[]];

/** With `dtype` for the main operands. */
export function typicalCalls(dtype: DType<number>): TypicalCall[] {
  const x = of(dtype);
  const [square, rows, column] = [x(2048, 2048), x(512, 4096), x(4096)];
  const heads = (features: number) => [x(2, 8, 1024, features), x(2, 2, 1024, features), x(2, 2, 1024, features)];
  const backward = (features: number, rule: object) => {
    const [q, k, v] = heads(features);
    return [q, q, k, v, { ...rule, result: q, logSumExp: single(2, 8, 1024) }];
  };
  const paging = { pageTable: whole(4, 64), lengths: whole(4) };
  const mask = Array.from({ length: 32 }, (_, i) => Array.from({ length: 32 }, (_, j) => (i + j) % 4 === 0));
  const pattern = ops.blockPattern(mask, { blockSize: 64, device: "ref" });
  const sparse = { pattern, values: x(pattern.count, 64, 64) };
  const blockScales = { aScales: single(2048, 16), bScales: single(16, 16), dtype: bf16 };
  const calls: [any, unknown[], string?][] = [
    [ops.matmul, [square, square]],
    [
      ops.matmul,
      [x(4, 512, 512), columnMajor(x(512, 512)), { epilogue: biasAndGelu, operands: { bias: x(512) } }],
      "bias and GELU",
    ],
    [ops.matmul, [x(4, 512, 512), x(4, 512, 512), { alpha: 2, c: x(4, 512, 512) }], "batched, with c"],
    [ops.matmul, [x(64, 8192), x(8192, 256)], "split"],
    [ops.matmul, [x(1, 4095), x(4095, 4096).slice(1, 0, 81)], "one odd row"],
    [ops.matmul, [of(i8)(2048, 2048), columnMajor(of(i8)(2048, 2048))], "i8"],
    [
      ops.groupedMatmul,
      [
        [square, rows, x(100, 512)],
        [square, x(4096, 512), x(512, 512)],
      ],
    ],
    [ops.scaledMatmul, [of(f8e4m3)(2048, 2048), columnMajor(of(f8e4m3)(2048, 2048)), blockScales]],
    [ops.int4Matmul, [rows, of(u8)(2048, 2048), { scales: x(32, 2048) }]],
    ...typicalQuantizedCalls(of, dtype),
    [ops.sparseMatmul, [square, sparse]],
    [ops.sparseMatmulBackward, [square, square, sparse]],
    [ops.sampledMatmul, [square, square, pattern]],
    [ops.toBlockSparse, [square, pattern]],
    [ops.toDense, [sparse]],
    [ops.compressSparse, [square]],
    [ops.expandSparse, [{ values: x(2048, 1024), metadata: of(u16)(2048, 128) }]],
    [ops.softmax, [x(64, 8192)]],
    [ops.softmax, [x(64, 50304)], "long rows"],
    [ops.softmax, [rows, { axis: 0 }], "along columns"],
    [ops.softmaxBackward, [rows, rows]],
    [ops.layerNorm, [rows, { weight: column, bias: column }]],
    [ops.layerNormBackward, [rows, rows, { weight: column }]],
    [ops.rmsNorm, [rows, { weight: column }]],
    [ops.rmsNormBackward, [square, square, { weight: x(2048) }]],
    [ops.gelu, [rows]],
    [ops.geluBackward, [rows, rows]],
    [ops.siluAndMultiply, [rows]],
    [ops.siluAndMultiplyBackward, [x(512, 2048), rows]],
    [ops.rotary, [heads(128)[0], { cos: single(1024, 64), sin: single(1024, 64) }, { positions: whole(1024) }]],
    [ops.dropout, [square, { probability: 0.1, seed: 1 }]],
    [ops.embedding, [square, whole(4, 128)]],
    [ops.crossEntropy, [x(64, 32000), whole(64)]],
    [ops.crossEntropyBackward, [single(), x(64, 32000), whole(64)]],
    [ops.attention, [...heads(64), { causal: true }]],
    [ops.attention, [...heads(128), { causal: true, window: 256, logSumExp: single(2, 8, 1024) }], "128 features"],
    [ops.attention, [x(1, 32, 4, 128), x(1, 8, 4096, 128), x(1, 8, 4096, 128), { causal: true }], "4 queries"],
    [ops.attentionBackward, backward(64, { causal: true })],
    [ops.attentionBackward, backward(128, {}), "128 features"],
    [ops.attentionBackward, backward(128, { causal: true, keyLengths: whole(2) }), "128 features, with lengths"],
    [ops.attentionBackward, backward(128, { causal: true, window: 256 }), "128 features, in a window"],
    [ops.pagedAttention, [x(4, 32, 128), x(256, 16, 8, 128), x(256, 16, 8, 128), paging]],
    [ops.latentAttention, [x(4, 128, 576), x(256, 64, 576), { ...paging, latent: 512, scale: 0.07 }]],
    [
      ops.mixtureOfExperts,
      [x(512, 512), x(8, 2048, 512), x(8, 512, 1024), { experts: whole(512, 2), weights: single(512, 2) }],
    ],
    [
      ops.mixtureOfExperts,
      [x(16, 512), x(64, 512, 512), x(64, 512, 256), { experts: whole(16, 4), weights: single(16, 4) }],
      "few tokens",
    ],
    [
      ops.mixtureOfExperts,
      [x(1, 1024), x(2, 2048, 1024), x(2, 1024, 1024), { experts: whole(1, 2), weights: single(1, 2) }],
      "one token",
    ],
    [ops.conv2d, [x(32, 28, 28, 128), x(128, 3, 3, 128), { padding: 1, bias: x(128) }]],
    [ops.conv2d, [x(2, 224, 224, 3), x(64, 7, 7, 3), { stride: 2, padding: 3 }], "three channels"],
    [
      ops.conv2d,
      [x(32, 28, 28, 128), x(512, 1, 1, 128), { epilogue: residualRelu, operands: { skip: x(32, 28, 28, 512) } }],
      "1x1 with a residual",
    ],
    [ops.conv2d, [x(8, 28, 28, 192), x(192, 5, 5, 1), { padding: 2, groups: 192 }], "depthwise"],
    [ops.maxPool2d, [x(8, 56, 56, 64), { window: 3, stride: 2, padding: 1 }]],
    [ops.avgPool2d, [x(8, 56, 56, 64), { window: 2 }]],
    [ops.adaptiveAvgPool2d, [x(8, 7, 7, 2048)]],
    [ops.concat, [[rows, x(512, 64), x(512, 3)], { axis: 1 }]],
    [ops.linearCrossEntropy, [rows, x(8192, 4096), whole(512), { bias: x(8192), softcap: 30 }]],
    [ops.linearCrossEntropyBackward, [single(), square, x(4096, 2048), whole(2048), { logSumExp: single(2048) }]],
    [ops.adamStep, [[x(512, 512)], [x(512, 512)], [single(512, 512)], [single(512, 512)], { step: 1 }]],
    [ops.copy, [rows.slice(1, 0, 1000)]],
    [ops.cast, [rows, dtype === f32 ? f16 : f32]],
    [ops.permute, [x(8, 64, 32, 32), [0, 2, 3, 1]]],
    [blend, [rows, column, 0.5]],
    [ops.reduce, [rows, "sum", { axis: 0 }]],
    [ops.reduce, [rows, "argmax"], "argmax of all"],
    [ops.cumsum, [x(2 ** 20)]],
    [ops.topk, [x(8, 32000), 50]],
    [ops.topk, [x(2, 128256), 2048], "2,048"],
    [ops.topk, [x(512, 256), 8], "a router"],
    [ops.sample, [x(8, 128256), { topK: whole(8), topP: single(8), seed: 1 }]],
    [ops.sample, [x(8, 50257), { topK: 1500, topP: 0.9, seed: 1 }], "one top-k"],
  ];
  return calls.map(([operator, args, what]) => [operator.name + (what ? `, ${what}` : ""), operator, args]);
}
