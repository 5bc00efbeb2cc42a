/** Floating-point arithmetic. The `.approx` and `.full` forms give the correctly rounded result, within their bounds. */
import { fma32, fma64 } from "../../../core/fma.js";
import { flush, smallestNormal } from "../numerics/formats.js";
import {
  isNegative,
  nearest,
  redirect,
  ROUNDINGS,
  signOfResidue,
  sumToOdd,
  type Rounding,
} from "../numerics/rounding.js";
import { onEachWord, onNumbers, onWords } from "../translate/lanewise.js";
import type { Opcode } from "../translate/opcode.js";
import type { Decoders, Form } from "../translate/program.js";
import { bitsOf, elementOf, HALVES, type PtxType } from "../translate/types.js";

type Arithmetic = (...values: number[]) => number;

export const clampToUnit = (value: number): number => (value > 0 ? Math.min(value, 1) : 0);

/** `bf16Since` is the first architecture that has this instruction for bf16. */
function floatType(opcode: Opcode, bf16Since: number): PtxType {
  const type = opcode.oneOf("f32", "f64", "f32x2", ...HALVES);
  if (type === "f32x2") opcode.needs(100);
  if (elementOf(type) === "bf16") opcode.needs(bf16Since);
  return type;
}

/** Applies `.ftz`, `.sat` and `.relu` around `compute`. */
function floatForm(
  opcode: Opcode,
  type: PtxType,
  arity: number,
  compute: Arithmetic,
  flushes = opcode.flag("ftz"),
): Form {
  let result = compute;
  if (opcode.flag("sat")) result = (...values) => clampToUnit(compute(...values));
  if (opcode.flag("relu")) {
    opcode.needs(80);
    result = (...values) => Math.max(compute(...values), 0);
  }
  if (flushes && type === "f64") {
    const smallest = smallestNormal(type);
    result = (...values) => flush(compute(...values.map((value) => flush(value, smallest))), smallest);
  }
  return onNumbers(opcode, type, Array<PtxType>(arity).fill(type), result, { flush: flushes });
}

function fusedMultiplyAdd(element: PtxType, mode: Rounding): Arithmetic {
  const closest: Arithmetic = element === "f64" ? fma64 : element === "f32" ? fma32 : (a, b, c) => sumToOdd(a * b, c);
  if (mode === "rn") return closest;
  return (a, b, c) => {
    const result = nearest(element, closest(a, b, c));
    if (![a, b, c].every(Number.isFinite)) return result;
    const excess = signOfResidue(a, b, c, result);
    // Terms that cancel give -0 when rounding down.
    if (mode === "rm" && result === 0 && excess === 0) return -closest(-a, b, -c);
    return redirect(element, mode, result, excess);
  };
}

/** `directed` expresses the operation as a fused multiply-add, for the other rounding modes. */
const basic =
  (closest: Arithmetic, directed: (fma: Arithmetic, mode: Rounding) => Arithmetic) =>
  (opcode: Opcode): Form => {
    const mode = opcode.optional(...ROUNDINGS) ?? "rn";
    const type = floatType(opcode, 90);
    return floatForm(
      opcode,
      type,
      2,
      mode === "rn" ? closest : directed(fusedMultiplyAdd(elementOf(type), mode), mode),
    );
  };

function multiplyAdd(opcode: Opcode): Form {
  const mode = opcode.oneOf(...ROUNDINGS);
  const type = floatType(opcode, 80);
  return floatForm(opcode, type, 3, fusedMultiplyAdd(elementOf(type), mode));
}

function quotient(type: PtxType, mode: Rounding | "approx" | "full"): Arithmetic {
  if (mode === "rn" || mode === "full" || mode === "approx") return (a, b) => a / b;
  return (a, b) => {
    const result = nearest(type, a / b);
    if (!Number.isFinite(a) || !Number.isFinite(b) || b === 0) return result;
    const excess = Number.isFinite(result) ? signOfResidue(-result, b, a, 0) * Math.sign(b) : -result;
    return redirect(type, mode, result, excess);
  };
}

function divide(opcode: Opcode): Form {
  const mode = opcode.oneOf("approx", "full", ...ROUNDINGS);
  const type = opcode.oneOf("f32", "f64");
  // `div.approx` multiplies by a reciprocal that is zero beyond 2^126.
  return floatForm(
    opcode,
    type,
    2,
    mode === "approx" ? (a, b) => (Math.abs(b) > 2 ** 126 ? a * (0 / b) : a / b) : quotient(type, mode),
  );
}

function squareRoot(opcode: Opcode): Form {
  const mode = opcode.oneOf("approx", ...ROUNDINGS);
  const type = opcode.oneOf("f32", "f64");
  if (mode === "rn" || mode === "approx") return floatForm(opcode, type, 1, Math.sqrt);
  return floatForm(opcode, type, 1, (a) => {
    const result = nearest(type, Math.sqrt(a));
    return Number.isFinite(result) ? redirect(type, mode, result, signOfResidue(-result, result, a, 0)) : result;
  });
}

const approximation =
  (compute: Arithmetic, ...types: PtxType[]) =>
  (opcode: Opcode): Form => {
    opcode.expect("approx");
    const type = opcode.oneOf("f32", ...types);
    if (elementOf(type) === "bf16") opcode.needs(90);
    return floatForm(opcode, type, 1, compute);
  };

export const minimumNumber = (a: number, b: number): number => (a !== a ? b : b !== b ? a : Math.min(a, b));
export const maximumNumber = (a: number, b: number): number => (a !== a ? b : b !== b ? a : Math.max(a, b));

function extremum(opcode: Opcode): Form {
  const [keepsNaN, xorsSign, absolute, flushes] = ["NaN", "xorsign", "abs", "ftz"].map((name) => opcode.flag(name));
  const type = opcode.oneOf("f32", "f64", ...HALVES);
  if (type === "f64" && (keepsNaN || absolute)) throw opcode.unsupported("f64 has no such form");
  if (keepsNaN || (type !== "f32" && type !== "f64")) opcode.needs(80);
  if (xorsSign) opcode.needs(86);
  const [propagating, ignoring] = opcode.name === "min" ? [Math.min, minimumNumber] : [Math.max, maximumNumber];
  const pick: Arithmetic = keepsNaN ? propagating : ignoring;
  const sign: Arithmetic = (a, b) => (xorsSign && isNegative(a) !== isNegative(b) ? -1 : 1);
  const ofTwo: Arithmetic = absolute ? (a, b) => sign(a, b) * pick(Math.abs(a), Math.abs(b)) : pick;
  const binary = floatForm(opcode, type, 2, ofTwo, flushes);
  let ternary: Form | undefined;
  return (operands) => {
    if (operands.remaining !== 4 || type !== "f32") return binary(operands);
    opcode.needs(100);
    ternary ??= floatForm(opcode, type, 3, (a, b, c) => ofTwo(ofTwo(a, b), c), flushes);
    return ternary(operands);
  };
}

/** These touch only the sign bits, so that a NaN keeps its payload. */
function changeSign(opcode: Opcode): Form {
  const type = floatType(opcode, 80);
  const negates = opcode.name === "neg";
  if (opcode.flag("ftz")) return floatForm(opcode, type, 1, negates ? (a) => -a : Math.abs, true);
  const signs = bitsOf(elementOf(type)) === 16 ? 0x80008000 : 0x80000000;
  const change: Arithmetic = negates ? (word) => word ^ signs : (word) => word & ~signs;
  if (type === "f64")
    return onWords(
      opcode,
      ["b64"],
      (low) => low,
      (_, high) => change(high),
    );
  return onEachWord(opcode, type, [type], change);
}

const withSignOf = (sign: number, magnitude: number): number => (sign & 0x80000000) | (magnitude & 0x7fffffff);

function classify(opcode: Opcode): Form {
  const type = opcode.oneOf("f32", "f64");
  const isSubnormal = (a: number): boolean => a !== 0 && Math.abs(a) < smallestNormal(type);
  const tests = {
    finite: Number.isFinite,
    infinite: (a: number) => Math.abs(a) === Infinity,
    number: (a: number) => a === a,
    notanumber: Number.isNaN,
    normal: (a: number) => Number.isFinite(a) && !isSubnormal(a),
    subnormal: isSubnormal,
  };
  return onNumbers(opcode, "pred", [type], tests[opcode.oneOf(...(Object.keys(tests) as (keyof typeof tests)[]))]);
}

export const FLOAT: Decoders = {
  add: basic(
    (a, b) => a + b,
    (fma) => (a, b) => fma(a, 1, b),
  ),
  sub: basic(
    (a, b) => a - b,
    (fma) => (a, b) => fma(a, 1, -b),
  ),
  // The addend is the zero that leaves the sign of a zero product alone.
  mul: basic(
    (a, b) => a * b,
    (fma, mode) => (a, b) => fma(a, b, mode === "rm" ? 0 : -0),
  ),
  fma: multiplyAdd,
  mad: multiplyAdd,
  div: divide,
  sqrt: squareRoot,
  rcp(opcode) {
    const mode = opcode.oneOf("approx", ...ROUNDINGS);
    const type = opcode.oneOf("f32", "f64");
    const over = quotient(type, mode);
    return floatForm(opcode, type, 1, (a) => over(1, a));
  },
  rsqrt: approximation((a) => 1 / Math.sqrt(a), "f64"),
  sin: approximation(Math.sin),
  cos: approximation(Math.cos),
  lg2: approximation(Math.log2),
  ex2: approximation((a) => 2 ** a, ...HALVES),
  tanh: approximation(Math.tanh, ...HALVES),
  min: extremum,
  max: extremum,
  neg: changeSign,
  abs: changeSign,
  testp: classify,
  copysign: (opcode) =>
    opcode.oneOf("f32", "f64") === "f32"
      ? onEachWord(opcode, "f32", ["f32", "f32"], withSignOf)
      : onWords(
          opcode,
          ["b64", "b64"],
          (_a, _aHigh, b) => b,
          (_a, aHigh, _b, bHigh) => withSignOf(aHigh, bHigh),
        ),
};
