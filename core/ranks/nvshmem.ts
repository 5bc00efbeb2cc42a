/** What both the kernels' calls of NVSHMEM and the host's must know of it. */
import { bitsOf, isSigned, type DTypeName } from "../dtypes.js";

const FLOAT_NAMES: Partial<Record<DTypeName, string>> = { f16: "half", bf16: "bfloat16", f32: "float", f64: "double" };

/** NVSHMEM's word for a dtype in the names of its functions. A `bool` is a byte. */
export const typeName = (dtype: DTypeName): string =>
  FLOAT_NAMES[dtype] ?? `${isSigned(dtype) ? "" : "u"}int${bitsOf(dtype)}`;

/** The default of `NVSHMEM_REDUCE_SCRATCH_SIZE`. `dist.init` refuses less, since the two limits below follow from it. */
export const REDUCE_SCRATCH_BYTES = 512 * 1024;

/** The largest `from` of a reduce-scatter. Beyond it, `nvshmemi_reducescatter_allpush_threadgroup` asserts. */
export const MOST_SCATTERED_BYTES = REDUCE_SCRATCH_BYTES / 2;

/**
 * What one round of `gpu_rdxn_segment_threadgroup` sends to all peers together. A later round sends the source again,
 * so in place it would send partial sums.
 */
export const REDUCE_ROUND_BYTES = REDUCE_SCRATCH_BYTES / 16;
