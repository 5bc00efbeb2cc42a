/** The conversions that `mma` and atomic operations imply, which legalising does not see as casts. */
import { arithmeticType, bitsOf, isFloat, unsignedOfSize, bytesOf, type DTypeName } from "../../core/dtypes.js";
import { kernelError } from "../diagnostics/index.js";
import type { ElementOpName } from "../ir/elementwise/index.js";
import type { Frame } from "./frame.js";
import { compute, constantVector, convertsHalves } from "./instructions.js";
import { reinterpret, type Vector } from "./vectors.js";

/** `special` is the least magnitude, as bits, that is not a finite number. */
const SMALL_FLOATS: Partial<Record<DTypeName, { fractionBits: number; bias: number; special: number }>> = {
  f16: { fractionBits: 10, bias: 15, special: 0x7c00 },
  f8e5m2: { fractionBits: 2, bias: 15, special: 0x7c },
  f8e4m3: { fractionBits: 3, bias: 7, special: 0x7f },
};

const F32 = { fractionBits: 23, bias: 127, exponentMask: 0x7f800000, signMask: 0x80000000 };

const withConstant = (frame: Frame, name: ElementOpName, x: Vector, constant: number): Vector =>
  compute(frame, name, [x, constantVector(x.dtype, constant)]);

/** To the dtype that it is computed in, exactly. */
export function widen(frame: Frame, x: Vector): Vector {
  const { f } = frame;
  const { dtype } = x;
  const format = SMALL_FLOATS[dtype];
  const isCast = !isFloat(dtype) || bitsOf(dtype) >= 32 || (dtype === "f16" && convertsHalves(frame.processor));
  if (isCast) return compute(frame, "cast", [x], arithmeticType(dtype));
  const bits = compute(frame, "cast", [{ ...x, dtype: unsignedOfSize(bytesOf(dtype)) }], "u32");
  const leftAligned = withConstant(frame, "shl", bits, 32 - bitsOf(dtype));
  if (!format) return reinterpret(f, leftAligned, "f32");
  // With the fractions lined up, only the exponent's bias differs, and multiplying mends that for subnormals too.
  const magnitude = withConstant(frame, "and", bits, 2 ** (bitsOf(dtype) - 1) - 1);
  const linedUp = withConstant(frame, "shl", magnitude, F32.fractionBits - format.fractionBits);
  const finite = withConstant(frame, "mul", reinterpret(f, linedUp, "f32"), 2 ** (F32.bias - format.bias));
  const unsigned = compute(frame, "select", [
    withConstant(frame, "lt", magnitude, format.special),
    reinterpret(f, finite, "u32"),
    withConstant(frame, "or", linedUp, F32.exponentMask),
  ]);
  return reinterpret(f, compute(frame, "or", [unsigned, withConstant(frame, "and", leftAligned, F32.signMask)]), "f32");
}

/** Rounds a sum of two widened values back, to nearest even. */
export function narrowFloat(frame: Frame, x: Vector, dtype: DTypeName): Vector {
  if (dtype === x.dtype || dtype === "f16") return compute(frame, "cast", [x], dtype);
  if (dtype !== "bf16") {
    throw kernelError("unsupported-on-target", `the CPU has no atomic arithmetic on ${dtype}`, frame.span, {
      hint: "accumulate in an f32 tensor",
    });
  }
  // A NaN among such sums has no low bits set, so it stays one.
  const bits = reinterpret(frame.f, x, "u32");
  const odd = withConstant(frame, "and", withConstant(frame, "shr", bits, 16), 1);
  const rounded = withConstant(
    frame,
    "shr",
    compute(frame, "add", [withConstant(frame, "add", bits, 0x7fff), odd]),
    16,
  );
  return { ...compute(frame, "cast", [rounded], "u16"), dtype };
}
