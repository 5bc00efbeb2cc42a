/**
 * The tile operations, for use inside kernels.
 *
 * @module tilec/lang
 */
export { assert, assumeDivisibleBy, staticAssert } from "../compiler/frontend/builtins/debug.js";
export type { CacheOptions } from "../compiler/frontend/builtins/caching.js";
export type { Edge } from "../compiler/frontend/builtins/edges.js";
export { externalFunction } from "../compiler/frontend/builtins/external.js";
export type { ExternalCallOptions, ExternalDeclaration, ExternalType } from "../compiler/frontend/builtins/external.js";
export { arange, bid, full, numBlocks, zeros } from "../compiler/frontend/builtins/grid.js";
export { addressOf, inlinePtx, type InlinePtxOptions } from "../compiler/frontend/builtins/inline-ptx.js";
export { loopStages } from "../compiler/frontend/builtins/loops.js";
export {
  cdiv,
  clamp,
  copySign,
  erf,
  exp2,
  floorDiv,
  fmax,
  fmin,
  isNaN,
  mulHi,
  popcount,
  rcp,
  roundEven,
  rsqrt,
  sigmoid,
  where,
} from "../compiler/frontend/builtins/math.js";
export { mma } from "../compiler/frontend/builtins/matrix.js";
export { mmaScaled } from "../compiler/frontend/builtins/scaled-matrix.js";
export {
  atomicAdd,
  atomicAnd,
  atomicCas,
  atomicExchange,
  atomicLoad,
  atomicMax,
  atomicMin,
  atomicOr,
  atomicStore,
  atomicXor,
  gather,
  load,
  loadAt,
  scatter,
  store,
  storeAt,
} from "../compiler/frontend/builtins/memory.js";
export type {
  AtomicOptions,
  GatherOptions,
  LoadOptions,
  ScatterOptions,
  StoreOptions,
} from "../compiler/frontend/builtins/memory.js";
export {
  all,
  any,
  argmax,
  argmin,
  cumprod,
  cumsum,
  max,
  min,
  prod,
  reduce,
  scan,
  sum,
} from "../compiler/frontend/builtins/reductions.js";
export type { ExtremumOptions, ReduceOptions, ScanOptions } from "../compiler/frontend/builtins/reductions.js";
export { add, cast, div, fma, mul, sqrt, sub, type RoundingOptions } from "../compiler/frontend/builtins/rounding.js";
export type { Rounding } from "../core/rounding.js";
export type { BitcastOptions } from "../compiler/frontend/builtins/shapes.js";
export {
  bitcast,
  broadcastTo,
  concat,
  deinterleave,
  dtypeOf,
  expandDims,
  flip,
  interleave,
  permute,
  reshape,
  shapeOf,
  slice,
  take,
  transpose,
} from "../compiler/frontend/builtins/shapes.js";
export { expandSparse, mmaSparse } from "../compiler/frontend/builtins/sparse.js";
export { frexp, ldexp, nextAfter, reverseBits } from "./bits.js";
export { histogram, type HistogramOptions } from "./histogram.js";
export { extract, extractAt, insert, insertAt, type ExtractOptions } from "./parts.js";
export { philox, rand, rand4, randint, randint4, randn, randn4 } from "./random.js";
export { softmax, type SoftmaxOptions } from "./softmax.js";
export { argsort, sort, sortPairs, topk, topkWithIndices, type SortOptions } from "./sort.js";
export { compressSparse } from "./sparsity.js";
export { swizzle2d } from "./swizzle.js";
