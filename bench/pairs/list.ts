/** Every pair: those with no product, then the products, then the kinds of attention. */
import { attentionBackwardPair } from "./kernels/attention-backward.js";
import { causalAttentionPair } from "./kernels/causal-attention.js";
import { convolutionPair } from "./kernels/convolution.js";
import { crossEntropyPair } from "./kernels/cross-entropy.js";
import { cumsumPair } from "./kernels/cumsum.js";
import { dropoutPair } from "./kernels/dropout.js";
import { embeddingBagPair } from "./kernels/embedding-bag.js";
import { addPair, attentionPair, matmulPair, rmsnormPair, softmaxPair, transposePair } from "./kernels/examples.js";
import { fp8MatmulPair } from "./kernels/fp8-matmul.js";
import { gatedMlpPair } from "./kernels/gated-mlp.js";
import { gemvPair } from "./kernels/gemv.js";
import { int4DequantPair } from "./kernels/int4-dequant.js";
import { layerNormBackwardPair } from "./kernels/layer-norm-backward.js";
import { linearAttentionPair } from "./kernels/linear-attention.js";
import { moeGatherPair } from "./kernels/moe-gather.js";
import { pagedDecodePair } from "./kernels/paged-decode.js";
import { persistentPair } from "./kernels/persistent.js";
import { ropePair } from "./kernels/rope.js";
import { splitKPair } from "./kernels/split-k.js";
import { topKPair } from "./kernels/top-k.js";
import type { Pair } from "./pair.js";

/** Those of the examples. */
export const REFERENCE_PAIRS: readonly Pair[] = [
  addPair,
  softmaxPair,
  rmsnormPair,
  transposePair,
  matmulPair,
  attentionPair,
];

export const PAIRS: readonly Pair[] = [
  addPair,
  softmaxPair,
  rmsnormPair,
  transposePair,
  ropePair,
  crossEntropyPair,
  cumsumPair,
  layerNormBackwardPair,
  dropoutPair,
  topKPair,
  embeddingBagPair,
  gemvPair,
  matmulPair,
  persistentPair,
  splitKPair,
  gatedMlpPair,
  fp8MatmulPair,
  int4DequantPair,
  moeGatherPair,
  convolutionPair,
  attentionPair,
  causalAttentionPair,
  attentionBackwardPair,
  pagedDecodePair,
  linearAttentionPair,
];
