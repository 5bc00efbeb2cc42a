/** Integer arithmetic (PTX ISA, "Integer Arithmetic" and "Extended-Precision Arithmetic Instructions"). */
import { laneLoop, onBigInts, onNumbers, onWords, type OnBigInts, type Result } from "../translate/lanewise.js";
import type { Opcode } from "../translate/opcode.js";
import type { Decoders, Form } from "../translate/program.js";
import { bitsOf, INTEGERS, isSigned, SIGNED, type PtxType } from "../translate/types.js";

const WORD = 2 ** 32;
const { imul } = Math;

const lowProduct = (a: number, b: number): number => imul(a, b) >>> 0;
/** The double's error is far below 2^31, so with the exact low word it fixes the high one. */
const highProduct = (a: number, b: number): number => Math.round((a * b - lowProduct(a, b)) / WORD);
const carryOf = (sum: number): number => (sum >= WORD ? 1 : 0);
const saturate = (value: number): number => Math.max(-(2 ** 31), Math.min(2 ** 31 - 1, value));

function arithmeticType(opcode: Opcode): PtxType {
  const packed = opcode.optional("u16x2", "s16x2");
  if (packed !== undefined) opcode.needs(90);
  return packed ?? opcode.oneOf(...INTEGERS);
}

/** `exact` gives the unbounded result from the sources and then the incoming carry. */
function withCarry(opcode: Opcode, type: PtxType, count: number, exact: (...values: bigint[]) => bigint): Form {
  const readsCarry = opcode.name.endsWith("c");
  const writesCarry = opcode.flag("cc") || !readsCarry;
  const sources: PtxType[] = Array<PtxType>(count).fill(type);
  const sum = (...values: bigint[]): bigint =>
    exact(...values.slice(0, count), readsCarry ? BigInt(values[count]) : 0n);
  const carries: OnBigInts = (...values) =>
    writesCarry ? sum(...values) >> BigInt(bitsOf(type)) !== 0n : values[count];
  const results: Result[] = [
    [type, sum],
    ["pred", carries],
  ];
  const loop = laneLoop(opcode, results, [...sources, "pred"], { bigints: true });
  return (operands) => {
    const { carry } = operands.storage;
    return loop(operands.destination(type), carry, ...sources.map(() => operands.source(type)), carry);
  };
}

function addOrSubtract(opcode: Opcode): Form {
  const type = arithmeticType(opcode);
  const adds = opcode.name.startsWith("add");
  const sources = [type, type];
  if (opcode.name.endsWith("c") || opcode.flag("cc")) {
    const unsigned = (value: bigint): bigint => BigInt.asUintN(bitsOf(type), value);
    return withCarry(opcode, type, 2, (a, b, carry) => unsigned(a) + (adds ? 1n : -1n) * (unsigned(b) + carry));
  }
  if (type === "s32" && opcode.flag("sat"))
    return onNumbers(opcode, type, sources, (a, b) => saturate(adds ? a + b : a - b));
  if (bitsOf(type) < 64) return onNumbers(opcode, type, sources, adds ? (a, b) => a + b : (a, b) => a - b);
  return adds
    ? onWords(
        opcode,
        sources,
        (a, _, b) => a + b,
        (a, aHigh, b, bHigh) => aHigh + bHigh + carryOf(a + b),
      )
    : onWords(
        opcode,
        sources,
        (a, _, b) => a - b,
        (a, aHigh, b, bHigh) => aHigh - bHigh - (a < b ? 1 : 0),
      );
}

const highOfLongProduct = (a: number, aHigh: number, b: number, bHigh: number): number =>
  highProduct(a, b) + imul(a, bHigh) + imul(aHigh, b);

function multiply(opcode: Opcode): Form {
  const part = opcode.oneOf("lo", "hi", "wide");
  const type = opcode.oneOf(...INTEGERS);
  const bits = bitsOf(type);
  const sources = [type, type];
  if (bits === 64) {
    if (part === "wide") throw opcode.unsupported("there are no 128-bit products");
    if (part === "hi") return onBigInts(opcode, type, sources, (a, b) => (a * b) >> 64n);
    return onWords(opcode, sources, (a, _, b) => imul(a, b), highOfLongProduct);
  }
  if (part === "lo") return onNumbers(opcode, type, sources, imul);
  if (part === "hi") return onNumbers(opcode, type, sources, bits === 32 ? highProduct : (a, b) => imul(a, b) >> 16);
  return bits === 32 ? onWords(opcode, sources, imul, highProduct) : onNumbers(opcode, "b32", sources, imul);
}

function multiplyAdd(opcode: Opcode): Form {
  const part = opcode.oneOf("lo", "hi", "wide");
  const type = opcode.oneOf(...INTEGERS);
  const bits = bitsOf(type);
  const sources = [type, type, type];
  const shift = BigInt(part === "hi" ? bits : 0);
  if (opcode.name === "madc" || opcode.flag("cc")) {
    const unsigned = (value: bigint): bigint => BigInt.asUintN(bits, value);
    return withCarry(opcode, type, 3, (a, b, c, carry) => unsigned((a * b) >> shift) + unsigned(c) + carry);
  }
  if (part === "hi") {
    return type === "s32" && opcode.flag("sat")
      ? onNumbers(opcode, type, sources, (a, b, c) => saturate(highProduct(a, b) + c))
      : onBigInts(opcode, type, sources, (a, b, c) => ((a * b) >> shift) + c);
  }
  if (bits === 64) {
    if (part === "wide") throw opcode.unsupported("there are no 128-bit products");
    return onWords(
      opcode,
      sources,
      (a, _aHigh, b, _bHigh, c) => imul(a, b) + c,
      (a, aHigh, b, bHigh, c, cHigh) => highOfLongProduct(a, aHigh, b, bHigh) + cHigh + carryOf(lowProduct(a, b) + c),
    );
  }
  if (part === "lo") return onNumbers(opcode, type, sources, (a, b, c) => imul(a, b) + c);
  if (bits === 16) return onNumbers(opcode, "b32", [type, type, "b32"], (a, b, c) => imul(a, b) + c);
  return onWords(
    opcode,
    [type, type, "b64"],
    (a, b, c) => imul(a, b) + c,
    (a, b, c, cHigh) => highProduct(a, b) + cHigh + carryOf(lowProduct(a, b) + c),
  );
}

function multiply24(opcode: Opcode): Form {
  const shift = opcode.oneOf("lo", "hi") === "hi" ? 16n : 0n;
  const type = opcode.oneOf("u32", "s32");
  const narrow = (value: bigint): bigint => (isSigned(type) ? BigInt.asIntN(24, value) : BigInt.asUintN(24, value));
  const sources = Array<PtxType>(opcode.name === "mad24" ? 3 : 2).fill(type);
  return onBigInts(opcode, type, sources, (a, b, c = 0n) => ((narrow(a) * narrow(b)) >> shift) + c);
}

/** The ISA leaves division by zero unspecified. Here it gives all ones. */
function divide(opcode: Opcode): Form {
  const type = opcode.oneOf(...INTEGERS);
  const quotient = opcode.name === "div";
  return bitsOf(type) === 64
    ? onBigInts(opcode, type, [type, type], (a, b) => (b === 0n ? -1n : quotient ? a / b : a % b))
    : onNumbers(opcode, type, [type, type], (a, b) => (b === 0 ? -1 : quotient ? a / b : a % b));
}

function extremum(opcode: Opcode): Form {
  const type = arithmeticType(opcode);
  const least = opcode.name === "min";
  if (bitsOf(type) === 64) return onBigInts(opcode, type, [type, type], (a, b) => (a < b === least ? a : b));
  const pick = least ? Math.min : Math.max;
  if (!opcode.flag("relu")) return onNumbers(opcode, type, [type, type], pick);
  opcode.needs(90);
  return onNumbers(opcode, type, [type, type], (a, b) => Math.max(pick(a, b), 0));
}

function negateOrAbsolute(opcode: Opcode): Form {
  const type = opcode.oneOf(...SIGNED);
  const always = opcode.name === "neg";
  return bitsOf(type) === 64
    ? onBigInts(opcode, type, [type], (a) => (always || a < 0n ? -a : a))
    : onNumbers(opcode, type, [type], (a) => (always || a < 0 ? -a : a));
}

function dotProduct(opcode: Opcode): Form {
  const count = opcode.name === "dp4a" ? 4 : 2;
  const firstByte = count === 2 && opcode.oneOf("lo", "hi") === "hi" ? 2 : 0;
  const aType = opcode.oneOf("u32", "s32");
  const bType = opcode.oneOf("u32", "s32");
  const field = (word: number, index: number, bits: number, type: PtxType): number => {
    const top = word << (32 - bits * (index + 1));
    return isSigned(type) ? top >> (32 - bits) : top >>> (32 - bits);
  };
  return onNumbers(opcode, "b32", ["b32", "b32", "b32"], (a, b, sum) => {
    for (let i = 0; i < count; i++) sum += field(a, i, 32 / count, aType) * field(b, firstByte + i, 8, bType);
    return sum;
  });
}

export const INTEGER: Decoders = {
  add: addOrSubtract,
  addc: addOrSubtract,
  sub: addOrSubtract,
  subc: addOrSubtract,
  mul: multiply,
  mad: multiplyAdd,
  madc: multiplyAdd,
  mul24: multiply24,
  mad24: multiply24,
  div: divide,
  rem: divide,
  min: extremum,
  max: extremum,
  neg: negateOrAbsolute,
  abs: negateOrAbsolute,
  dp4a: dotProduct,
  dp2a: dotProduct,
  sad(opcode) {
    const type = opcode.oneOf(...INTEGERS);
    return onBigInts(opcode, type, [type, type, type], (a, b, c) => (a < b ? b - a : a - b) + c);
  },
};
