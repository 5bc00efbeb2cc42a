/** The types of every operator's result. Checked by `tsc`, and never run. */
import { bool, f16, f32, f64, f8e4m3, i8, i32, i64, randn, runAsync, u8, u32, zeros, type Tensor } from "tilec";
import * as ops from "tilec/ops";
import { softCap } from "../../examples/custom-operator.js";

type Same<A, B> = [A, B] extends [B, A] ? true : false;
type ArrayOf<X> = X extends { toArray(): infer Elements } ? Elements : never;
/** Each tensor's `toArray` must give exactly `Expected`. */
declare function gives<Expected>(): <const All extends readonly unknown[]>(
  ...all: All & { [I in keyof All]: Same<ArrayOf<All[I]>, Expected> extends true ? unknown : never }
) => void;

declare const any: Tensor;
declare const pattern: ops.BlockPattern;
const single = randn([4, 4]);
const double = randn([4, 4], { dtype: f64 });
const bytes = zeros([4, 4], { dtype: i8 });
const longs = zeros([4, 4], { dtype: i64 });
const mask = zeros([4, 4], { dtype: bool });
const paging = { pageTable: any, lengths: any };
const forward = { result: any, logSumExp: any };
const hypot = ops.elementwise((a: number, b: number) => Math.hypot(a, b));
type Floats = Float32Array | Float64Array;

gives<Float32Array>()(
  ops.softmax(single),
  ops.softmax.reference(single),
  ops.softmaxBackward(any, single),
  ops.layerNorm(single, { weight: any }),
  ops.layerNormBackward(any, single).dx,
  ops.rmsNorm(single),
  ops.rmsNormBackward(any, single).dx,
  ops.gelu(single),
  ops.geluBackward(any, single),
  ops.siluAndMultiply(single),
  ops.siluAndMultiplyBackward(any, single),
  ops.rotary(single, ops.rotaryTables(4, 4)),
  ops.rotaryTables(4, 4).cos,
  ops.dropout(single, { probability: 0.5, seed: 1 }),
  ops.embedding(single, any),
  ops.crossEntropy(single, any),
  ops.crossEntropyBackward(any, single, any),
  ops.linearCrossEntropy(single, any, any),
  ops.linearCrossEntropyBackward(any, single, any, any).dWeight,
  ops.adamStep([single], [any], [any], [any], { step: 1 })[0],
  ops.attention(single, any, any),
  ops.attentionBackward(any, single, any, any, forward).dk,
  ops.pagedAttention(single, any, any, paging),
  ops.latentAttention(single, any, { ...paging, latent: 2, scale: 1 }),
  ops.mixtureOfExperts(single, any, any, { experts: any, weights: any }),
  ops.matmul(single, single),
  ops.matmul(zeros([4], { dtype: f8e4m3 }), any),
  ops.matmul(any, any, { dtype: f16 }),
  ops.matmul(any, any, { epilogue: (p) => ({ a: p, b: p }), out: { a: f32, b: longs } }).a,
  ops.planMatmul({ dtype: f16 }).run(any, any),
  ops.groupedMatmul([single], [single])[0],
  ops.scaledMatmul(any, any, { aScales: any, bScales: any }),
  ops.int4Matmul(single, any, { scales: any }),
  ops.dequantize(ops.quantize(single, { format: "nvfp4" })),
  ops.quantizedLinear(single, ops.quantize(any, { format: "mxfp4" })),
  ops.quantizedLinear(ops.quantize(any, { format: "fp8" }), { values: any, scales: any, block: [128, 128] }),
  ops.toBlockSparse(single, pattern).values,
  ops.toDense(ops.toBlockSparse(single, pattern)),
  ops.sparseMatmul(single, { pattern, values: any }),
  ops.sparseMatmulBackward(any, single, { pattern, values: any }).dValues,
  ops.sampledMatmul(single, single, pattern).values,
  ops.expandSparse(ops.compressSparse(single)),
  ops.conv2d(single, any, { epilogue: (sum, { skip }) => sum + skip, operands: { skip: any } }),
  ops.conv2d(any, any, { dtype: f16 }),
  ops.maxPool2d(single, { window: 2 }),
  ops.avgPool2d(single, { window: [2, 3] }),
  ops.adaptiveAvgPool2d(single),
  ops.concat([single, single], { axis: 1 }),
  ops.copy(single),
  ops.cast(any, f16),
  ops.cast.reference(any, f32),
  ops.permute(single, [1, 0]),
  ops.reduce(single, "sum"),
  ops.reduce(longs, "mean"),
  ops.cumsum(single),
  ops.topk(single, 1).values,
  hypot(single, 2),
  ops.elementwise((a: number) => a / 255, { dtype: f32 })(any),
  // The dtype is passed on by views, and from one operator to the next.
  ops.softmax(ops.reduce(single, "max", { axis: 0 }).reshape([2, 2])).at(-1),
  ops.matmul(ops.cumsum(single), single),
  await runAsync(() => ops.softmax(single)),
);

gives<Floats>()(
  ops.softmax(any),
  ops.softmax(any, { out: any }),
  ops.softmaxBackward(any, any),
  ops.layerNorm(any),
  ops.layerNormBackward(any, single).dBias,
  ops.layerNormBackward(any, single, { out: { dx: double } }).dx,
  ops.rmsNorm(any),
  ops.rmsNormBackward(any, any).dWeight,
  ops.gelu(any),
  ops.geluBackward(any, any),
  ops.siluAndMultiply(any),
  ops.siluAndMultiplyBackward(any, any),
  ops.rotary(any, { cos: any, sin: any }),
  ops.dropout(any, { probability: 0.5, seed: 1 }),
  ops.crossEntropy(any, any),
  ops.crossEntropyBackward(any, any, any),
  ops.linearCrossEntropy(any, any, any),
  ops.linearCrossEntropyBackward(any, any, any, any).dx,
  ops.attention(any, any, any),
  ops.attentionBackward(any, any, any, any, forward).dq,
  ops.pagedAttention(any, any, any, paging),
  ops.latentAttention(any, any, { ...paging, latent: 2, scale: 1 }),
  ops.mixtureOfExperts(any, any, any, { experts: any, weights: any }),
  ops.int4Matmul(any, any, { scales: any }),
  ops.reduce(any, "mean"),
  ops.softmax(ops.matmul(any, any)),
  hypot(single, double),
  softCap(any),
);

gives<Floats | Int32Array>()(
  ops.matmul(any, any),
  ops.conv2d(any, any),
  ops.matmul(any, any, { epilogue: (product, { bias }) => product + bias, operands: { bias: any } }),
  ops.groupedMatmul([any], [any])[0],
  ops.sparseMatmul(any, { pattern, values: any }),
  ops.sampledMatmul(any, any, pattern).values,
  hypot(zeros([4], { dtype: i32 }), 2),
);
gives<Float32Array | Int32Array>()(ops.matmul(bytes, bytes, { alpha: 0.5 }));
gives<Int32Array>()(
  ops.reduce(any, "argmax"),
  ops.reduce(mask, "sum"),
  ops.cumsum(bytes),
  ops.topk(any, 1).indices,
  ops.sample(any, { seed: 1 }),
  ops.sparseMatmul(bytes, { pattern, values: bytes }),
  ops.planMatmul({ dtype: u8, outDType: i32 }).run(any, any),
);
gives<Float64Array>()(ops.softmax(ops.cumsum(single), { out: double }), ops.softmax(single, { out: double }));
gives<BigInt64Array>()(
  ops.reduce(bytes, "sum", { dtype: i64 }),
  ops.reduce(single, "argmax", { out: longs }),
  ops.cumsum(longs),
  ops.copy(single, { dtype: i64 }),
  ops.topk(longs, 1).values,
  hypot(single, 2, { out: longs }),
);
gives<Uint16Array>()(ops.compressSparse(any).metadata);
// @ts-expect-error This shows that `gives` can fail.
gives<Float32Array>()(ops.softmax(any));

// What may hold bigints must not pass for numbers.
// @ts-expect-error A sum of `i64` is one.
void (ops.reduce(any, "sum").toArray()[0] * 2);
// @ts-expect-error A copy has any dtype.
void (ops.copy(any).item() * 2);
// @ts-expect-error These promote to `i64`.
void (hypot(zeros([4], { dtype: u32 }), bytes).item() * 2);
// @ts-expect-error The product of bytes may go into any dtype.
void (ops.matmul(any, any, { out: any }).item() * 2);

export function ordinaryCode(x: Tensor): number[] {
  const y = ops.softmax(x).toArray();
  const z = ops.matmul(x, x).toArray();
  return [
    y[0] * 2,
    z[0] * 2,
    ...y.map((value) => value + 1),
    ...z.map((value, i) => value * i).filter((value) => value > 0),
    ...Array.from(y),
    ...Array.from(z, (value) => value.toFixed(2).length),
    Math.max(...y, ...z),
    y.reduce((sum, value) => sum + value, 0),
    z.reduce((sum, value) => sum + value),
    z
      .slice(1)
      .map(Math.abs)
      .reduce((sum, value) => sum + value),
    y.indexOf(1),
    ops.crossEntropy(x, x).item(0) + ops.reduce(x, "argmax").item(),
  ];
}
export const truth: boolean = ops.reduce(mask, "max").item();
