/** The structures of `dlpack.h`, version 1.3, as they lie in memory on a 64-bit little-endian machine. */
import { loadKoffi } from "../../core/ffi.js";
import { readNative, writeNative } from "./c-library.js";

export const VERSION = { major: 1, minor: 3 } as const;

export const DEVICE_TYPES = {
  kDLCPU: 1,
  kDLCUDA: 2,
  kDLCUDAHost: 3,
  kDLMetal: 8,
  kDLROCM: 10,
  kDLROCMHost: 11,
  kDLCUDAManaged: 13,
} as const;

/** Each is named less `DLPACK_FLAG_BITMASK_`. */
export const FLAGS = { READ_ONLY: 1n, IS_COPIED: 2n, IS_SUBBYTE_TYPE_PADDED: 4n } as const;

/** The offset of each member of a `DLTensor`. */
export const TENSOR = {
  data: 0,
  "device.device_type": 8,
  "device.device_id": 12,
  ndim: 16,
  "dtype.code": 20,
  "dtype.bits": 21,
  "dtype.lanes": 22,
  shape: 24,
  strides: 32,
  byte_offset: 40,
} as const;

/** The offsets in a structure that owns a `DLTensor`, and its size. */
export interface Layout {
  readonly name: string;
  readonly bytes: number;
  readonly dl_tensor: number;
  readonly deleter: number;
  readonly flags?: number;
}

/** It starts with its major and its minor version. */
export const VERSIONED: Layout = { name: "DLManagedTensorVersioned", bytes: 80, deleter: 16, flags: 24, dl_tensor: 32 };
export const LEGACY: Layout = { name: "DLManagedTensor", bytes: 64, dl_tensor: 0, deleter: 56 };

export interface DataType {
  readonly code: number;
  readonly bits: number;
  readonly lanes: number;
}

/** What a managed tensor says of its elements. */
export interface Description {
  readonly data: bigint;
  readonly byteOffset: bigint;
  readonly deviceType: number;
  readonly deviceId: number;
  readonly dataType: DataType;
  readonly shape: readonly bigint[];
  /** Before version 1.2, a row-major tensor may have none. */
  readonly strides: readonly bigint[] | undefined;
  readonly flags: bigint;
}

/** Far beyond any library's, so a greater rank means that the structure is damaged. */
const MAX_RANK = 1024;

export const wordAt = (address: bigint): bigint => BigInt(loadKoffi().decode.uint64(address));

export const deleterOf = (handle: bigint, layout: Layout): bigint => wordAt(handle + BigInt(layout.deleter));

/**
 * The version at the start of a structure, or undefined if those bytes cannot be one. The legacy structure has its data
 * pointer there, which is null or has a half that is far greater than any version.
 */
export function versionAt(handle: bigint): { readonly major: number; readonly minor: number } | undefined {
  const word = wordAt(handle);
  const major = Number(word & 0xffff_ffffn);
  const minor = Number(word >> 32n);
  return word !== 0n && major < 256 && minor < 256 ? { major, minor } : undefined;
}

function integersAt(address: bigint, count: number): bigint[] {
  const view = readNative(address, 8 * count);
  return Array.from({ length: count }, (_, i) => view.getBigInt64(8 * i, true));
}

/** Gives the reason in words if the structure is too damaged to read. */
export function readDescription(handle: bigint, layout: Layout): Description | string {
  const managed = readNative(handle, layout.bytes);
  const tensor = new DataView(managed.buffer, layout.dl_tensor);
  const rank = tensor.getInt32(TENSOR.ndim, true);
  const shape = tensor.getBigUint64(TENSOR.shape, true);
  const strides = tensor.getBigUint64(TENSOR.strides, true);
  if (rank < 0 || rank > MAX_RANK) return `its rank is ${rank}`;
  if (rank > 0 && shape === 0n) return `its rank is ${rank}, but its shape is null`;
  return {
    data: tensor.getBigUint64(TENSOR.data, true),
    byteOffset: tensor.getBigUint64(TENSOR.byte_offset, true),
    deviceType: tensor.getInt32(TENSOR["device.device_type"], true),
    deviceId: tensor.getInt32(TENSOR["device.device_id"], true),
    dataType: {
      code: tensor.getUint8(TENSOR["dtype.code"]),
      bits: tensor.getUint8(TENSOR["dtype.bits"]),
      lanes: tensor.getUint16(TENSOR["dtype.lanes"], true),
    },
    shape: integersAt(shape, rank),
    strides: strides === 0n ? undefined : integersAt(strides, rank),
    flags: layout.flags === undefined ? 0n : managed.getBigUint64(layout.flags, true),
  };
}

/** The size of a structure with its shape and its strides after it. */
export const bytesWithAxes = (layout: Layout, rank: number): number => layout.bytes + 16 * rank;

export function writeDescription(
  handle: bigint,
  layout: Layout,
  { data, byteOffset, deviceType, deviceId, dataType, shape, strides = [], flags }: Description,
  deleter: bigint,
): void {
  const managed = new DataView(new ArrayBuffer(bytesWithAxes(layout, shape.length)));
  if (layout.flags !== undefined) {
    managed.setUint32(0, VERSION.major, true);
    managed.setUint32(4, VERSION.minor, true);
    managed.setBigUint64(layout.flags, flags, true);
  }
  managed.setBigUint64(layout.deleter, deleter, true);
  new BigInt64Array(managed.buffer, layout.bytes).set([...shape, ...strides]);

  const tensor = new DataView(managed.buffer, layout.dl_tensor);
  tensor.setBigUint64(TENSOR.data, data, true);
  tensor.setInt32(TENSOR["device.device_type"], deviceType, true);
  tensor.setInt32(TENSOR["device.device_id"], deviceId, true);
  tensor.setInt32(TENSOR.ndim, shape.length, true);
  tensor.setUint8(TENSOR["dtype.code"], dataType.code);
  tensor.setUint8(TENSOR["dtype.bits"], dataType.bits);
  tensor.setUint16(TENSOR["dtype.lanes"], dataType.lanes, true);
  tensor.setBigUint64(TENSOR.shape, handle + BigInt(layout.bytes), true);
  tensor.setBigUint64(TENSOR.strides, handle + BigInt(layout.bytes + 8 * shape.length), true);
  tensor.setBigUint64(TENSOR.byte_offset, byteOffset, true);
  writeNative(handle, new Uint8Array(managed.buffer));
}
