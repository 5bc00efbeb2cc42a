/**
 * The reductions that MPI lacks or gets wrong for us, as functions for `MPI_Op_create`. It has no f16 or bf16. Its
 * minimum and maximum keep or drop a NaN by the order of the ranks. Open MPI 4.1's vectorised sums of 8 and 16 bits
 * saturate, where they should wrap.
 */
import { llvmType } from "../../../../compiler/llvm/function.js";
import { bitsOf, isFloat, type DTypeName } from "../../../../core/dtypes.js";
import { dtypesWanted, type Reduction } from "../../../../core/ranks/model.js";

const LANES = 8;
const HALVES = `<${LANES} x i16>`;
const WORDS = `<${LANES} x i32>`;
const FLOATS = `<${LANES} x float>`;
/** The bytes that one step of a loop combines, or the most of them. */
const STEP_BYTES = 32;

/** The symbol of our own function for it, unless MPI's serves. */
export function ownReduction(dtype: DTypeName, reduction: Reduction): string | undefined {
  if (dtypesWanted(reduction, dtype) !== undefined) return undefined;
  if (!isFloat(dtype)) return reduction === "sum" && bitsOf(dtype) < 32 ? `tilec_mpi_sum_i${bitsOf(dtype)}` : undefined;
  const isOwn = bitsOf(dtype) < 32 || reduction === "min" || reduction === "max";
  return isOwn ? `tilec_mpi_${reduction}_${dtype}` : undefined;
}

const word = (value: number): string => `splat (i32 ${value | 0})`;

const conversion = (dtype: string, widening: string, narrowing: string): string => `
define internal ${FLOATS} @widen_${dtype}(${HALVES} %x) alwaysinline {
  ${widening}
  ret ${FLOATS} %result
}

define internal ${HALVES} @narrow_${dtype}(${FLOATS} %x) alwaysinline {
  ${narrowing}
  ret ${HALVES} %result
}`;

/** Rounds to nearest even. A NaN that comes of two widened values has no low bits set, so it stays one. */
const BF16 = conversion(
  "bf16",
  `%bits = zext ${HALVES} %x to ${WORDS}
  %high = shl ${WORDS} %bits, ${word(16)}
  %result = bitcast ${WORDS} %high to ${FLOATS}`,
  `%bits = bitcast ${FLOATS} %x to ${WORDS}
  %high = lshr ${WORDS} %bits, ${word(16)}
  %odd = and ${WORDS} %high, ${word(1)}
  %bias = add ${WORDS} %odd, ${word(0x7fff)}
  %biased = add ${WORDS} %bits, %bias
  %rounded = lshr ${WORDS} %biased, ${word(16)}
  %result = trunc ${WORDS} %rounded to ${HALVES}`,
);

const F16_BY_INSTRUCTIONS = conversion(
  "f16",
  `%half = bitcast ${HALVES} %x to <${LANES} x half>
  %result = fpext <${LANES} x half> %half to ${FLOATS}`,
  `%half = fptrunc ${FLOATS} %x to <${LANES} x half>
  %result = bitcast <${LANES} x half> %half to ${HALVES}`,
);

/** Multiplying by 2^112 mends the exponent's bias. Adding 0.5 rounds a subnormal half into the low bits of a float. */
const F16_BY_BITS = conversion(
  "f16",
  `%bits = sext ${HALVES} %x to ${WORDS}
  %sign = and ${WORDS} %bits, ${word(0x80000000)}
  %magnitude = and ${WORDS} %bits, ${word(0x7fff)}
  %linedUp = shl ${WORDS} %magnitude, ${word(13)}
  %small = bitcast ${WORDS} %linedUp to ${FLOATS}
  %scaled = fmul ${FLOATS} %small, splat (float 0x46F0000000000000)
  %finite = bitcast ${FLOATS} %scaled to ${WORDS}
  %special = or ${WORDS} %linedUp, ${word(0x7f800000)}
  %isFinite = icmp ult ${WORDS} %magnitude, ${word(0x7c00)}
  %unsigned = select <${LANES} x i1> %isFinite, ${WORDS} %finite, ${WORDS} %special
  %signed = or ${WORDS} %unsigned, %sign
  %result = bitcast ${WORDS} %signed to ${FLOATS}`,
  `%bits = bitcast ${FLOATS} %x to ${WORDS}
  %high = lshr ${WORDS} %bits, ${word(16)}
  %sign = and ${WORDS} %high, ${word(0x8000)}
  %magnitude = and ${WORDS} %bits, ${word(0x7fffffff)}
  %absolute = bitcast ${WORDS} %magnitude to ${FLOATS}
  %shifted = fadd ${FLOATS} %absolute, splat (float 0.5)
  %shiftedBits = bitcast ${FLOATS} %shifted to ${WORDS}
  %subnormal = sub ${WORDS} %shiftedBits, ${word(0x3f000000)}
  %kept = lshr ${WORDS} %magnitude, ${word(13)}
  %odd = and ${WORDS} %kept, ${word(1)}
  %bias = add ${WORDS} %odd, ${word(0xfff - (112 << 23))}
  %biased = add ${WORDS} %magnitude, %bias
  %rounded = lshr ${WORDS} %biased, ${word(13)}
  %overflows = icmp ugt ${WORDS} %rounded, ${word(0x7c00)}
  %normal = select <${LANES} x i1> %overflows, ${WORDS} ${word(0x7c00)}, ${WORDS} %rounded
  %isSubnormal = icmp ult ${WORDS} %magnitude, ${word(113 << 23)}
  %number = select <${LANES} x i1> %isSubnormal, ${WORDS} %subnormal, ${WORDS} %normal
  %isNaN = icmp ugt ${WORDS} %magnitude, ${word(0x7f800000)}
  %unsigned = select <${LANES} x i1> %isNaN, ${WORDS} ${word(0x7e00)}, ${WORDS} %number
  %signed = or ${WORDS} %unsigned, %sign
  %result = trunc ${WORDS} %signed to ${HALVES}`,
);

function combine(reduction: Reduction, type: string, a: string, b: string): string {
  if (reduction === "sum" || reduction === "prod") {
    return `${type.includes("x i") ? "" : "f"}${reduction === "sum" ? "add" : "mul"} ${type} ${a}, ${b}`;
  }
  const suffix = type === FLOATS ? "v8f32" : "v4f64";
  return `call ${type} @llvm.${reduction}imum.${suffix}(${type} ${a}, ${type} ${b})`;
}

/** Defines an `MPI_User_function`, and the loop over whole vectors that it runs. */
function reductionSource(symbol: string, dtype: DTypeName, reduction: Reduction): string {
  const isWidened = isFloat(dtype) && bitsOf(dtype) < 32;
  const lanes = isWidened ? LANES : (8 * STEP_BYTES) / bitsOf(dtype);
  const type = llvmType(dtype, lanes);
  const result = isWidened
    ? `%wideA = call ${FLOATS} @widen_${dtype}(${type} %a)
  %wideB = call ${FLOATS} @widen_${dtype}(${type} %b)
  %wide = ${combine(reduction, FLOATS, "%wideA", "%wideB")}
  %result = call ${type} @narrow_${dtype}(${FLOATS} %wide)`
    : `%result = ${combine(reduction, type, "%a", "%b")}`;
  return `
define internal void @${symbol}.loop(ptr %in, ptr %inout, i64 %bytes) {
  br label %step
step:
  %offset = phi i64 [ 0, %0 ], [ %next, %step ]
  %aAt = getelementptr i8, ptr %in, i64 %offset
  %bAt = getelementptr i8, ptr %inout, i64 %offset
  %a = load ${type}, ptr %aAt, align 1
  %b = load ${type}, ptr %bAt, align 1
  ${result}
  store ${type} %result, ptr %bAt, align 1
  %next = add i64 %offset, ${(lanes * bitsOf(dtype)) / 8}
  %finished = icmp eq i64 %next, %bytes
  br i1 %finished, label %done, label %step
done:
  ret void
}

define void @${symbol}(ptr %in, ptr %inout, ptr %length, ptr %type) {
  call void @combine(ptr @${symbol}.loop, ptr %in, ptr %inout, ptr %length, i64 ${bitsOf(dtype) / 8})
  ret void
}`;
}

const DTYPES: readonly DTypeName[] = ["i8", "i16", "f16", "bf16", "f32", "f64"];
const ARITHMETIC: readonly Reduction[] = ["sum", "prod", "min", "max"];

const OWN = DTYPES.flatMap((dtype) =>
  ARITHMETIC.flatMap((reduction) => {
    const symbol = ownReduction(dtype, reduction);
    return symbol ? { symbol, dtype, reduction } : [];
  }),
);

export const OWN_REDUCTIONS = OWN.map(({ symbol }) => symbol);

export const reductionsSource = (convertsHalves: boolean): string => `
declare ${FLOATS} @llvm.minimum.v8f32(${FLOATS}, ${FLOATS})
declare ${FLOATS} @llvm.maximum.v8f32(${FLOATS}, ${FLOATS})
declare <4 x double> @llvm.minimum.v4f64(<4 x double>, <4 x double>)
declare <4 x double> @llvm.maximum.v4f64(<4 x double>, <4 x double>)
${BF16}
${convertsHalves ? F16_BY_INSTRUCTIONS : F16_BY_BITS}

; Runs a loop over the whole steps, and then over a padded copy of what is left.
define internal void @combine(ptr %loop, ptr %in, ptr %inout, ptr %lengthAt, i64 %elementBytes) noinline {
  %lastIn = alloca <${STEP_BYTES} x i8>
  %lastInout = alloca <${STEP_BYTES} x i8>
  %narrow = load i32, ptr %lengthAt
  %length = zext i32 %narrow to i64
  %bytes = mul i64 %length, %elementBytes
  %left = urem i64 %bytes, ${STEP_BYTES}
  %whole = sub i64 %bytes, %left
  %isShort = icmp eq i64 %whole, 0
  br i1 %isShort, label %last, label %steps
steps:
  call void %loop(ptr %in, ptr %inout, i64 %whole)
  br label %last
last:
  %restIn = getelementptr i8, ptr %in, i64 %whole
  %restInout = getelementptr i8, ptr %inout, i64 %whole
  store <${STEP_BYTES} x i8> zeroinitializer, ptr %lastIn
  store <${STEP_BYTES} x i8> zeroinitializer, ptr %lastInout
  call ptr @memcpy(ptr %lastIn, ptr %restIn, i64 %left)
  call ptr @memcpy(ptr %lastInout, ptr %restInout, i64 %left)
  call void %loop(ptr %lastIn, ptr %lastInout, i64 ${STEP_BYTES})
  call ptr @memcpy(ptr %restInout, ptr %lastInout, i64 %left)
  ret void
}
${OWN.map(({ symbol, dtype, reduction }) => reductionSource(symbol, dtype, reduction)).join("\n")}
`;
