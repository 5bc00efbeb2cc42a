/**
 * Ready operators on tensors, written in the language itself.
 *
 * @module tilec/ops
 */
export { matmul, type MatmulOptions, type MatmulOutputsOptions } from "./matmul/dense.js";
export { groupedMatmul } from "./matmul/grouped.js";
export { int4Matmul, type Int4MatmulOptions } from "./matmul/int4.js";
export { planMatmul, type MatmulPlan, type MatmulPlanOptions } from "./matmul/plan.js";
export { scaledMatmul, type ScaledMatmulOptions } from "./matmul/scaled.js";
export { activations } from "./shared/activations.js";

export { dequantize, type DequantizeOptions } from "./quantized/dequantize.js";
export { quantizedLinear, type QuantizedLinearOptions } from "./quantized/linear.js";
export type { QuantizationBlock, QuantizedMatrix } from "./quantized/matrix.js";
export { quantize, type QuantizationFormat, type QuantizeOptions } from "./quantized/quantize.js";

export { toBlockSparse, toDense } from "./sparse/conversions.js";
export { blockPattern, type BlockPattern, type BlockSparseMatrix } from "./sparse/pattern.js";
export { sampledMatmul } from "./sparse/sampled-matmul.js";
export {
  sparseMatmul,
  sparseMatmulBackward,
  type SparseMatmulBackwardOptions,
  type SparseMatmulOptions,
} from "./sparse/sparse-matmul.js";
export {
  compressSparse,
  expandSparse,
  type CompressedMatrix,
  type CompressSparseOptions,
} from "./sparse/two-of-four.js";

export { attention, type AttentionOptions } from "./transformer/attention.js";
export type { ScoreFunction, ScorePlace } from "./transformer/score-options.js";
export { attentionBackward, type AttentionBackwardOptions } from "./transformer/attention-backward.js";
export { crossEntropy, crossEntropyBackward, type CrossEntropyOptions } from "./transformer/cross-entropy.js";
export { dropout, type DropoutOptions } from "./transformer/dropout.js";
export { embedding } from "./transformer/embedding.js";
export { gelu, geluBackward, type GeluOptions } from "./transformer/gelu.js";
export { latentAttention, type LatentAttentionOptions } from "./transformer/latent-attention.js";
export {
  layerNorm,
  layerNormBackward,
  type LayerNormBackwardOptions,
  type LayerNormOptions,
} from "./transformer/layer-norm.js";
export { mixtureOfExperts, type MixtureOfExpertsOptions } from "./transformer/mixture-of-experts.js";
export { pagedAttention, type PagedAttentionOptions } from "./transformer/paged-attention.js";
export { rmsNorm, rmsNormBackward, type RmsNormBackwardOptions, type RmsNormOptions } from "./transformer/rms-norm.js";
export { rotary, rotaryTables, type RotaryOptions, type RotaryTables } from "./transformer/rotary.js";
export {
  siluAndMultiply,
  siluAndMultiplyBackward,
  type SiluAndMultiplyOptions,
} from "./transformer/silu-and-multiply.js";
export { sample, type SampleOptions } from "./transformer/sample.js";
export { softmax, softmaxBackward, type SoftmaxOptions } from "./transformer/softmax.js";

export { conv2d, type Conv2dOptions, type Conv2dOutputsOptions } from "./vision/convolution.js";
export {
  adaptiveAvgPool2d,
  avgPool2d,
  maxPool2d,
  type AdaptiveAvgPool2dOptions,
  type AvgPool2dOptions,
  type MaxPool2dOptions,
} from "./vision/pooling.js";

export { adamStep, type AdamOptions } from "./training/adam.js";
export { linearCrossEntropy, type LinearCrossEntropyOptions } from "./training/linear-cross-entropy.js";
export {
  linearCrossEntropyBackward,
  type LinearCrossEntropyBackwardOptions,
} from "./training/linear-cross-entropy-backward.js";

export { cast } from "./basics/cast.js";
export { concat, type ConcatOptions } from "./basics/concat.js";
export { copy, type CopyOptions } from "./basics/copy.js";
export { cumsum, type CumsumOptions } from "./basics/cumsum.js";
export { elementwise, type ElementwiseOperator } from "./basics/elementwise.js";
export { permute } from "./basics/permute.js";
export { reduce, type ReduceOptions, type Reduction } from "./basics/reduce.js";
export { topk, type TopkOptions } from "./basics/topk.js";

export { kernelize } from "./layers.js";

export type { Choice } from "../registry/choice.js";
export type { Context } from "../registry/context.js";
export { registerLayer, type Layer, type LayerImplementation } from "../registry/layers.js";
export { defineOperator, type CallOf, type Implementation, type Operator } from "../registry/operator.js";
export type { PackagedLayer, PackagedOperator, Samples } from "../registry/packages/authoring.js";
export type { PackageInfo } from "../registry/packages/declaration.js";
export type { Mapping, MappingRule } from "../registry/packages/mapping.js";
export { withScope, type ScopeSettings } from "../registry/scope.js";

export { readNpy, writeNpy } from "../files/npy.js";
export { readNpz } from "../files/npz.js";
export { readSafetensors, writeSafetensors, type Safetensors } from "../files/safetensors.js";

// A program that emits declarations must be able to name every type that it infers, as in `export const f = topk`.
export type { ConcatCall } from "./basics/concat.js";
export type { CopyCall } from "./basics/copy.js";
export type { ReduceCall, ReduceCalls } from "./basics/reduce.js";
export type { AnyMatmulOptions, MatmulCall, MatmulFunction } from "./matmul/dense.js";
export type { QuantizedLinearCall } from "./quantized/linear.js";
export type { QuantizeCall } from "./quantized/quantize.js";
export type { AttentionCall } from "./transformer/attention-launch.js";
export type { AttentionBackwardCall } from "./transformer/attention-backward.js";
export type { SampleCall } from "./transformer/sample.js";
export type { CallWithoutAxis } from "./transformer/softmax.js";
export type { ListedTiling } from "../registry/listed-tilings.js";
export type { AnyConv2dOptions, Conv2dCall, Conv2dFunction } from "./vision/convolution.js";
export type { PoolCall } from "./vision/pooling.js";
export type { AdamCall } from "./training/adam.js";
export type { LinearCrossEntropyCall } from "./training/linear-cross-entropy.js";
export type { LinearCrossEntropyBackwardCall } from "./training/linear-cross-entropy-backward.js";
export type { ListedImplementation } from "../registry/operator.js";
export type { Asking, KeepingDType, Unasked, Unnamed, WithCalls } from "../registry/result-types.js";
