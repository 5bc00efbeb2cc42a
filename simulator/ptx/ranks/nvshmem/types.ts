/** The types that stand in the names of NVSHMEM's functions, and which operations each has (nvshmem_common.cuh). */
import type { DTypeName } from "../../../../core/dtypes.js";

/** With the sizes that C has on a 64-bit GPU. */
export const DTYPES = {
  char: "i8",
  schar: "i8",
  short: "i16",
  int: "i32",
  long: "i64",
  longlong: "i64",
  ptrdiff: "i64",
  uchar: "u8",
  ushort: "u16",
  uint: "u32",
  ulong: "u64",
  ulonglong: "u64",
  size: "u64",
  int8: "i8",
  int16: "i16",
  int32: "i32",
  int64: "i64",
  uint8: "u8",
  uint16: "u16",
  uint32: "u32",
  uint64: "u64",
  half: "f16",
  bfloat16: "bf16",
  float: "f32",
  double: "f64",
} as const satisfies Record<string, DTypeName>;

export type TypeName = keyof typeof DTYPES;

export const ALL_TYPES = Object.keys(DTYPES) as readonly TypeName[];
export const ARITHMETIC_TYPES = ALL_TYPES.filter((type) => type !== "ptrdiff");
export const BITWISE_TYPES = ALL_TYPES.filter((type) => /^(u|int\d|size)/.test(type));

const UNSIGNED_WORDS: readonly TypeName[] = ["uint", "ulong", "ulonglong", "uint32", "uint64"];

/** For atomics. NVSHMEM cannot add to `int64`, `longlong` or `ptrdiff`, though OpenSHMEM can. */
export const ADDED_TYPES: readonly TypeName[] = [...UNSIGNED_WORDS, "int", "long", "int32", "size"];
export const MASKED_TYPES: readonly TypeName[] = [...UNSIGNED_WORDS, "int32", "int64"];
export const COMPARED_TYPES: readonly TypeName[] = [...ADDED_TYPES, "int64", "longlong", "ptrdiff"];
export const SWAPPED_TYPES: readonly TypeName[] = [...COMPARED_TYPES, "float", "double"];
