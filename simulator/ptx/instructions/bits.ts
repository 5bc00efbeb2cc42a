/** Logic, shifts and bit fields. */
import { populationCount } from "../machine/lanes.js";
import { onBigInts, onEachWord, onNumbers, onWords, type OnNumbers } from "../translate/lanewise.js";
import type { Opcode } from "../translate/opcode.js";
import type { Decoders, Form } from "../translate/program.js";
import { bitsOf, INTEGERS, isSigned, UNTYPED, type PtxType } from "../translate/types.js";

const logic =
  (arity: number, compute: OnNumbers) =>
  (opcode: Opcode): Form => {
    const type = opcode.oneOf("pred", ...UNTYPED);
    const result: OnNumbers = type === "pred" && arity === 1 ? (a) => a === 0 : compute;
    return onEachWord(opcode, type, Array<PtxType>(arity).fill(type), result);
  };

/** Unlike JavaScript's shifts, these do not wrap the amount. */
const left = (word: number, amount: number): number => (amount > 31 ? 0 : word << amount);
const right = (word: number, amount: number): number => (amount > 31 ? 0 : word >>> amount);
const rightSigned = (word: number, amount: number): number => word >> Math.min(amount, 31);

/** The high word of a pair shifted left, and the low word of one shifted right. */
const funnelLeft = (low: number, high: number, amount: number): number =>
  amount >= 32 ? left(low, amount - 32) : (high << amount) | right(low, 32 - amount);
const funnelRight = (low: number, high: number, amount: number): number =>
  amount >= 32 ? right(high, amount - 32) : (low >>> amount) | left(high, 32 - amount);

function shiftRight(opcode: Opcode): Form {
  const type = opcode.oneOf(...UNTYPED, ...INTEGERS);
  const sources: PtxType[] = [type, "u32"];
  if (bitsOf(type) < 64) return onNumbers(opcode, type, sources, isSigned(type) ? rightSigned : right);
  if (!isSigned(type)) return onWords(opcode, sources, funnelRight, (_, high, amount) => right(high, amount));
  return onWords(
    opcode,
    sources,
    (low, high, amount) => (amount >= 32 ? rightSigned(high, amount - 32) : funnelRight(low, high, amount)),
    (_, high, amount) => rightSigned(high, amount),
  );
}

function extractField(opcode: Opcode): Form {
  const type = opcode.oneOf("u32", "s32", "u64", "s64");
  const sources: PtxType[] = [type, "u8", "u8"];
  const options = { fit: "wider" } as const;
  if (bitsOf(type) === 64) {
    const truncate = isSigned(type) ? "asIntN" : "asUintN";
    return onBigInts(
      opcode,
      type,
      sources,
      (a, start, length) => BigInt[truncate](Number(length), a >> start),
      options,
    );
  }
  const shift = isSigned(type) ? rightSigned : right;
  const extract: OnNumbers = (a, start, length) => {
    const spare = Math.max(32 - length, 0);
    return shift(left(shift(a, start), spare), spare);
  };
  return onNumbers(opcode, type, sources, extract, options);
}

/** For each mode of `prmt`, the selectors that the two low bits of its third source stand for. */
const PERMUTE_MODES = {
  f4e: [0x3210, 0x4321, 0x5432, 0x6543],
  b4e: [0x5670, 0x6701, 0x7012, 0x0123],
  rc8: [0x0000, 0x1111, 0x2222, 0x3333],
  ecl: [0x3210, 0x3211, 0x3222, 0x3333],
  ecr: [0x0000, 0x1110, 0x2210, 0x3210],
  rc16: [0x1010, 0x3232, 0x1010, 0x3232],
};

function permuteBytes(a: number, b: number, selectors: number): number {
  let result = 0;
  for (let position = 0; position < 4; position++) {
    const selector = selectors >> (4 * position);
    const byte = (selector & 4 ? b : a) >> (8 * (selector & 3));
    result |= ((selector & 8 ? (byte << 24) >> 31 : byte) & 0xff) << (8 * position);
  }
  return result;
}

function lookUp(a: number, b: number, c: number, table: number): number {
  let result = 0;
  for (let entry = 0; entry < 8; entry++) {
    if ((table >> entry) & 1) result |= (entry & 4 ? a : ~a) & (entry & 2 ? b : ~b) & (entry & 1 ? c : ~c);
  }
  return result;
}

function reverse(word: number): number {
  let result = 0;
  for (let bit = 0; bit < 32; bit++) result |= ((word >>> bit) & 1) << (31 - bit);
  return result;
}

function findNthSet(mask: number, base: number, offset: number): number {
  if (offset === 0) return (mask >>> base) & 1 ? base : -1;
  let wanted = Math.abs(offset);
  for (let bit = base; bit >= 0 && bit < 32; bit += Math.sign(offset)) {
    if ((mask >>> bit) & 1 && --wanted === 0) return bit;
  }
  return -1;
}

const limiter = (opcode: Opcode): ((amount: number) => number) =>
  opcode.oneOf("clamp", "wrap") === "clamp" ? (amount) => Math.min(amount, 32) : (amount) => amount & 31;

const THREE_WORDS: PtxType[] = ["b32", "b32", "b32"];

export const BITS: Decoders = {
  and: logic(2, (a, b) => a & b),
  or: logic(2, (a, b) => a | b),
  xor: logic(2, (a, b) => a ^ b),
  not: logic(1, (a) => ~a),
  shr: shiftRight,
  bfe: extractField,
  cnot(opcode) {
    const type = opcode.oneOf(...UNTYPED);
    return onBigInts(opcode, type, [type], (a) => (a === 0n ? 1n : 0n));
  },
  lop3: (opcode) => onNumbers(opcode, opcode.oneOf("b32"), [...THREE_WORDS, "b32"], lookUp),
  shl(opcode) {
    const type = opcode.oneOf(...UNTYPED);
    if (type !== "b64") return onNumbers(opcode, type, [type, "u32"], left);
    return onWords(opcode, [type, "u32"], (low, _, amount) => left(low, amount), funnelLeft);
  },
  shf(opcode) {
    const funnel = opcode.oneOf("l", "r") === "l" ? funnelLeft : funnelRight;
    const limit = limiter(opcode);
    return onNumbers(opcode, opcode.oneOf("b32"), THREE_WORDS, (low, high, amount) => funnel(low, high, limit(amount)));
  },
  prmt(opcode) {
    const mode = opcode.optional("f4e", "b4e", "rc8", "ecl", "ecr", "rc16");
    const permute: OnNumbers = mode ? (a, b, c) => permuteBytes(a, b, PERMUTE_MODES[mode][c & 3]) : permuteBytes;
    return onNumbers(opcode, opcode.oneOf("b32"), THREE_WORDS, permute);
  },
  bfi(opcode) {
    const type = opcode.oneOf("b32", "b64");
    return onBigInts(opcode, type, [type, type, "u32", "u32"], (field, base, start, length) => {
      const mask = ((1n << (length & 0xffn)) - 1n) << (start & 0xffn);
      return (base & ~mask) | ((field << (start & 0xffn)) & mask);
    });
  },
  popc: (opcode) =>
    onNumbers(
      opcode,
      "u32",
      [opcode.oneOf("b32", "b64")],
      (low, high = 0) => populationCount(low) + populationCount(high),
    ),
  clz(opcode) {
    const type = opcode.oneOf("b32", "b64");
    const count: OnNumbers =
      type === "b32" ? Math.clz32 : (low, high) => (high ? Math.clz32(high) : 32 + Math.clz32(low));
    return onNumbers(opcode, "u32", [type], count);
  },
  brev: (opcode) =>
    opcode.oneOf("b32", "b64") === "b32"
      ? onNumbers(opcode, "b32", ["b32"], reverse)
      : onWords(opcode, ["b64"], (_, high) => reverse(high), reverse),
  bfind(opcode) {
    const asShift = opcode.flag("shiftamt");
    const type = opcode.oneOf("u32", "s32", "u64", "s64");
    return onBigInts(opcode, "u32", [type], (a) => {
      const magnitude = a < 0n ? ~a : a;
      const length = magnitude.toString(2).length;
      return magnitude === 0n ? -1 : asShift ? bitsOf(type) - length : length - 1;
    });
  },
  fns: (opcode) => onNumbers(opcode, opcode.oneOf("b32"), ["b32", "u32", "s32"], findNthSet),
  bmsk(opcode) {
    const limit = limiter(opcode);
    return onNumbers(opcode, opcode.oneOf("b32"), ["u32", "u32"], (start, width) =>
      left(~left(-1, limit(width)), limit(start)),
    );
  },
  szext(opcode) {
    const limit = limiter(opcode);
    const type = opcode.oneOf("u32", "s32");
    const shift = isSigned(type) ? rightSigned : right;
    return onNumbers(opcode, type, [type, "u32"], (a, width) => shift(left(a, 32 - limit(width)), 32 - limit(width)));
  },
};
