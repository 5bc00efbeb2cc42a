/** The element-wise operations, where a processor has a better way than LLVM's general one. */
import { bitsOf, integerRange, isFloat, isInteger, isSigned, type DTypeName } from "../../core/dtypes.js";
import { internalError } from "../../core/errors.js";
import { emitPrimitive } from "../llvm/elementwise.js";
import { llvmConstant, llvmType, type TypedValue } from "../llvm/function.js";
import { isPrimitive, resultTypeOf, type ElementOpName, type NativeTest } from "../ir/elementwise/index.js";
import type { Frame } from "./frame.js";
import { perRegister, reinterpret, splat, typed, typeOf, type Vector } from "./vectors.js";
import type { Processor } from "./processor.js";

type Emitter = Pick<Frame, "f" | "processor">;

export const constantVector = (dtype: DTypeName, value: number | bigint, lanes = 1): Vector => ({
  dtype,
  lanes,
  text: llvmConstant(dtype, value, lanes),
});

export const convertsHalves = ({ isX86, vectorName, has }: Processor): boolean =>
  isX86 ? has("f16c") : vectorName === "NEON";

export const nativeTestFor =
  (processor: Processor): NativeTest =>
  (name, operand, result) =>
    name === "cast"
      ? (operand === "f16" || result === "f16") && convertsHalves(processor)
      : name === "exp2" && operand === "f32" && processor.has("avx512dq");

/** The lanes of AVX-512's `ps` instructions, and the operands that ask for all of them in the current rounding mode. */
const FLOAT_LANES = 16;
const UNMASKED: readonly TypedValue[] = [
  ["<16 x float>", "poison"],
  ["i16", "-1"],
  ["i32", "4"],
];

function avx512({ f }: Emitter, name: string, args: readonly Vector[], immediate?: number): Vector {
  const operands = args.map((arg): TypedValue => [typeOf(arg), arg.text]);
  if (immediate !== undefined) operands.push(["i32", `${immediate}`]);
  return {
    ...args[0],
    text: f.call(typeOf(args[0]), `llvm.x86.avx512.mask.${name}.ps.512`, [...operands, ...UNMASKED]),
  };
}

/** Of 2^x from 0 to 1, highest power first: the least relative error, 8.3e-8, of those that are exact at 0. */
const EXP2_COEFFICIENTS = [0.0018671302, 0.00901703, 0.055799913, 0.24016444, 0.6931513, 1];

/** `vreduceps` gives `x - floor(x)`, and `vscalefps` multiplies by `2 ** floor(x)`. Both are right at the infinities. */
function exp2(emitter: Emitter, args: readonly Vector[]): Vector {
  const ROUND_DOWN_QUIETLY = 0b1001;
  return perRegister(emitter.f, FLOAT_LANES, args, ([x]) => {
    const fraction = avx512(emitter, "reduce", [x], ROUND_DOWN_QUIETLY);
    const power = EXP2_COEFFICIENTS.map((each) => constantVector("f32", Math.fround(each))).reduce((sum, next) =>
      compute(emitter, "fma", [sum, fraction, next]),
    );
    return avx512(emitter, "scalef", [power, x]);
  });
}

/** `vrangeps` orders zeros by their signs, as `min` and `max` do, but drops a NaN; a masked addition brings it back. */
function rangeExtremum(emitter: Emitter, name: "min" | "max", args: readonly Vector[]): Vector {
  const { f } = emitter;
  const SIGN_OF_WINNER = 0b100;
  return perRegister(f, FLOAT_LANES, args, ([a, b]) => {
    const winner = avx512(emitter, "range", [a, b], SIGN_OF_WINNER | Number(name === "max"));
    const isNaN: Vector = { ...a, dtype: "bool", text: f.value(`fcmp uno ${typeOf(a)} ${a.text}, ${b.text}`) };
    return compute(emitter, "select", [isNaN, compute(emitter, "add", [a, b]), winner]);
  });
}

/** Lanes that nobody needs hold anything, and must not make a division trap. */
function safeDivisor(emitter: Emitter, divisor: Vector): Vector {
  const { dtype } = divisor;
  const one = constantVector(dtype, 1);
  if (!isSigned(dtype)) return compute(emitter, "max", [divisor, one]);
  const is = (value: number): Vector => compute(emitter, "eq", [divisor, constantVector(dtype, value)]);
  return compute(emitter, "select", [compute(emitter, "or", [is(0), is(-1)]), one, divisor]);
}

/** No processor divides vectors of integers. For 32 bits, the quotient of two doubles truncates to the same. */
function divideAsDoubles(emitter: Emitter, name: "div" | "rem", [a, b]: readonly Vector[]): Vector {
  const exact = compute(
    emitter,
    "div",
    [a, b].map((each) => compute(emitter, "cast", [each], "f64")),
  );
  const quotient = truncated(emitter, exact, a.dtype);
  return name === "div" ? quotient : compute(emitter, "sub", [a, compute(emitter, "mul", [quotient, b])]);
}

/** An `i64` is often small, as when it only keeps a product from wrapping. Such a vector is divided as one of `i32`. */
function divideWide(emitter: Emitter, name: "div" | "rem", args: readonly Vector[]): Vector {
  const { f } = emitter;
  const [a, b] = args;
  const resized = (x: Vector, dtype: DTypeName): Vector => compute(emitter, "cast", [x], dtype);
  const narrow = args.map((x) => resized(x, "i32"));
  const fitting = narrow.map((x, i) => compute(emitter, "eq", [resized(x, "i64"), args[i]]));
  const fits = compute(emitter, "and", fitting);
  const allFit = f.call("i1", `llvm.vector.reduce.and.v${a.lanes}i1`, [[typeOf(fits), fits.text]]);
  const [text] = f.branch(
    allFit,
    () => [resized(divideAsDoubles(emitter, name, narrow), "i64").text],
    () => [f.pinned(`s${name} ${typed(a)}, ${b.text}`)],
    [typeOf(a)],
  );
  return { ...a, text };
}

/** Of floats that are in the integer's range; other lanes are poison. */
function truncated({ f }: Emitter, x: Vector, dtype: DTypeName): Vector {
  const opcode = isSigned(dtype) ? "fptosi" : "fptoui";
  return { ...x, dtype, text: f.value(`${opcode} ${typed(x)} to ${llvmType(dtype, x.lanes)}`) };
}

/** On x86, LLVM saturates one lane at a time. */
function saturated(emitter: Emitter, x: Vector, dtype: DTypeName): Vector {
  const [least, greatest] = integerRange(dtype);
  const float = (value: bigint): Vector => constantVector(x.dtype, Number(value));
  const choices: readonly [Vector, bigint][] = [
    [compute(emitter, "le", [x, float(least)]), least],
    [compute(emitter, "le", [float(greatest + 1n), x]), greatest],
    [compute(emitter, "ne", [x, x]), 0n],
  ];
  return choices.reduce(
    (otherwise, [condition, value]) => compute(emitter, "select", [condition, constantVector(dtype, value), otherwise]),
    truncated(emitter, x, dtype),
  );
}

/**
 * With no FMA instruction LLVM calls `fmaf` for each lane, which such a processor takes long over. The product of two
 * floats is exact as a double. The sum is rounded to the odd double, so that rounding it again gives what rounding once
 * would. Its error, by Knuth's two-sum, says whether and which way it was rounded.
 */
function fmaAsDoubles(emitter: Emitter, args: readonly Vector[]): Vector {
  const { f } = emitter;
  const apply = (name: ElementOpName, ...operands: Vector[]): Vector => compute(emitter, name, operands);
  const [a, b, addend] = args.map((x) => compute(emitter, "cast", [x], "f64"));
  const product = apply("mul", a, b);
  const sum = apply("add", product, addend);
  const added = apply("sub", sum, product);
  const error = apply("add", apply("sub", product, apply("sub", sum, added)), apply("sub", addend, added));
  const [sumBits, errorBits] = [sum, error].map((x) => reinterpret(f, x, "u64"));
  const roundedAway = apply("shr", apply("xor", sumBits, errorBits), constantVector("u64", 63n));
  const odd = reinterpret(f, apply("or", apply("sub", sumBits, roundedAway), constantVector("u64", 1n)), "f64");
  // The error is NaN where the sum is not finite.
  const isInexact = apply("lt", constantVector("f64", 0), apply("abs", error));
  return compute(emitter, "cast", [apply("select", isInexact, odd, sum)], "f32");
}

/** Scalars among the operands stand for all lanes. Conversions state their `result`. */
export function compute(
  emitter: Emitter,
  name: ElementOpName,
  operands: readonly Vector[],
  result?: DTypeName,
): Vector {
  const { f, processor } = emitter;
  const lanes = Math.max(...operands.map((operand) => operand.lanes));
  const last = operands[operands.length - 1];
  const operand = last.dtype;
  const dtype = result ?? resultTypeOf(name, operand);
  const mayTrap = (name === "div" || name === "rem") && !isFloat(operand) && last.text.startsWith("%");
  const args = (mayTrap ? [operands[0], safeDivisor(emitter, last)] : operands).map((each) => splat(f, each, lanes));
  if (name === "exp2") return exp2(emitter, args);
  if (!isPrimitive(name)) throw internalError(`${name} was left for the CPU to compute`);
  if ((name === "min" || name === "max") && operand === "f32" && lanes > 1 && processor.has("avx512dq")) {
    return rangeExtremum(emitter, name, args);
  }
  if (name === "fma" && operand === "f32" && processor.isX86 && !processor.has("fma"))
    return fmaAsDoubles(emitter, args);
  if (mayTrap && lanes > 1 && bitsOf(operand) === 32) return divideAsDoubles(emitter, name, args);
  if (mayTrap && lanes > 1 && operand === "i64") return divideWide(emitter, name, args);
  if (name === "cast" && lanes > 1 && processor.isX86 && isFloat(operand) && isInteger(dtype)) {
    return saturated(emitter, args[0], dtype);
  }
  const texts = args.map(({ text }) => text);
  return { dtype, lanes, text: emitPrimitive(f, name, { operand, result: dtype, lanes }, texts) };
}
