/** Between tilec's dtypes and `DLDataType`. */
import { DTYPE_NAMES, storedBitsOf, type DTypeName } from "../../core/dtypes.js";
import type { DataType } from "./structures.js";

/** `DLDataTypeCode`. */
export const TYPE_CODES = {
  kDLInt: 0,
  kDLUInt: 1,
  kDLFloat: 2,
  kDLOpaqueHandle: 3,
  kDLBfloat: 4,
  kDLComplex: 5,
  kDLBool: 6,
  kDLFloat8_e3m4: 7,
  kDLFloat8_e4m3: 8,
  kDLFloat8_e4m3b11fnuz: 9,
  kDLFloat8_e4m3fn: 10,
  kDLFloat8_e4m3fnuz: 11,
  kDLFloat8_e5m2: 12,
  kDLFloat8_e5m2fnuz: 13,
  kDLFloat8_e8m0fnu: 14,
  kDLFloat6_e2m3fn: 15,
  kDLFloat6_e3m2fn: 16,
  kDLFloat4_e2m1fn: 17,
} as const;

const KINDS: Readonly<Record<DTypeName, keyof typeof TYPE_CODES>> = {
  bool: "kDLBool",
  i8: "kDLInt",
  i16: "kDLInt",
  i32: "kDLInt",
  i64: "kDLInt",
  u8: "kDLUInt",
  u16: "kDLUInt",
  u32: "kDLUInt",
  u64: "kDLUInt",
  f4e2m1: "kDLFloat4_e2m1fn",
  f6e2m3: "kDLFloat6_e2m3fn",
  f6e3m2: "kDLFloat6_e3m2fn",
  f8e4m3: "kDLFloat8_e4m3fn",
  f8e5m2: "kDLFloat8_e5m2",
  f8e8m0: "kDLFloat8_e8m0fnu",
  f16: "kDLFloat",
  bf16: "kDLBfloat",
  // In memory it is an f32 whose low bits are zero.
  tf32: "kDLFloat",
  f32: "kDLFloat",
  f64: "kDLFloat",
};

export const dataTypeOf = (dtype: DTypeName): DataType => ({
  code: TYPE_CODES[KINDS[dtype]],
  bits: storedBitsOf(dtype),
  lanes: 1,
});

/** The dtype of one lane, if tilec has it. */
export const dtypeOfLane = ({ code, bits }: DataType): DTypeName | undefined =>
  DTYPE_NAMES.find((name) => name !== "tf32" && TYPE_CODES[KINDS[name]] === code && storedBitsOf(name) === bits);

export function describeDataType({ code, bits, lanes }: DataType): string {
  const [kind = `the type code ${code}`] = Object.entries(TYPE_CODES).find(([, each]) => each === code) ?? [];
  return `${kind} of ${bits} bits${lanes === 1 ? "" : ` in ${lanes} lanes`}`;
}
