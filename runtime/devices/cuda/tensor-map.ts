/** A tensor map in the terms of `cuTensorMapEncodeTiled`, for the driver and the simulator alike. */
import { bytesOf, type DTypeName } from "../../../core/dtypes.js";
import { byteLengthOf } from "../../../core/packing.js";
import type { TensorMapArguments } from "../../../simulator/ptx/index.js";
import type { TensorMapDescription } from "../device.js";

/**
 * `CUtensorMapDataType`. Only a reducing copy looks at more than the size, so any other dtype goes as the unsigned
 * integer of its size. `tf32` goes as FLOAT32, since TFLOAT32 would have the copy round. fp4 and fp6 go as
 * the types that pad them.
 */
const DATA_TYPES: Partial<Record<DTypeName, number>> = {
  i32: 3,
  i64: 5,
  f16: 6,
  f32: 7,
  tf32: 7,
  f64: 8,
  bf16: 9,
  f4e2m1: 14,
  f6e2m3: 15,
  f6e3m2: 15,
};
const UNSIGNED_TYPES: Readonly<Record<number, number>> = { 1: 0, 2: 1, 4: 2, 8: 4 };
export const SWIZZLES = { 0: 0, 32: 1, 64: 2, 128: 3 } as const;
export const L2_PROMOTION_128B = 2;

export const dataTypeOf = (dtype: DTypeName): number => DATA_TYPES[dtype] ?? UNSIGNED_TYPES[bytesOf(dtype)];

export function tiledArguments(map: TensorMapDescription): Required<TensorMapArguments> {
  return {
    dataType: dataTypeOf(map.dtype),
    globalAddress: BigInt(map.address),
    globalDim: map.sizes,
    globalStrides: map.strides,
    boxDim: map.box,
    elementStrides: map.sizes.map(() => 1),
    interleave: 0,
    swizzle: SWIZZLES[map.swizzleBytes],
    l2Promotion: L2_PROMOTION_128B,
    oobFill: 0,
  };
}

/** The compute capabilities of Blackwell. Hopper ignores the bit, and a later layout may use it for something else. */
export const BLACKWELL = { first: 100, last: 129 };
export const LARGE_MAP = { bytes: 128 * 1024, bit: 85 };

/**
 * Bit 85 of a Blackwell descriptor must be clear if the tensor spans less than 128 KiB. Drivers set it for some that
 * are not dense, and copies then fault at random. Clearing it is the work-around in the release notes of driver
 * 595.71.05. CUTLASS does so up to CUDA 13.1, but 13.2 and 13.3 are reported to have the fault too, so the driver's
 * version is not asked. A correct driver has cleared the bit already. A map whose addresses wrap, for a slice, does not
 * tell how large its tensor is, so it counts as small.
 */
export function correctSmallMap(encoded: Uint8Array, map: TensorMapDescription, capability: number): void {
  if (capability < BLACKWELL.first || capability > BLACKWELL.last) return;
  const rowBytes = byteLengthOf(map.dtype, map.sizes[0]);
  const span = map.strides.reduce((bytes, stride, i) => bytes + (map.sizes[i + 1] - 1) * stride, rowBytes);
  if (span < LARGE_MAP.bytes || span > 2 ** 63) encoded[LARGE_MAP.bit >> 3] &= ~(1 << (LARGE_MAP.bit & 7));
}
