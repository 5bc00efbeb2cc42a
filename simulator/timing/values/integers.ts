/** What the integer instructions compute. A uniform instruction, such as `UIADD3`, means the same as `IADD3`. */
import type { Instruction } from "../sass/listing.js";
import { comparisonOf, connectiveOf, type Formula } from "./formula.js";
import { isNegated, isPredicate, type Operands } from "./operands.js";
import { countLanes } from "./registers.js";

export type Decoder = (instruction: Instruction, read: Operands) => Formula | undefined;

const WORD = 2 ** 32;

/** `IADD3.X R0, P0, R1, R2, RZ, P1, !PT` has a result, carries out, sources, and carries in, in that order. */
function split({ operands }: Instruction): {
  result: string;
  carriesOut: string[];
  sources: string[];
  carriesIn: string[];
} {
  const [result, ...rest] = operands;
  const firstSource = rest.findIndex((operand) => !isPredicate(operand));
  return {
    result,
    carriesOut: rest.slice(0, firstSource),
    sources: rest.filter((operand) => !isPredicate(operand)),
    carriesIn: rest.slice(firstSource).filter(isPredicate),
  };
}

const negations = (operands: readonly string[]): number => operands.filter(isNegated).length;

/** The high word of the product of two words. */
function multiplyHigh(a: number, b: number, isSigned: boolean): number {
  const low = (a & 0xffff) * (b >>> 0);
  const high = Math.floor(((a >>> 16) * (b >>> 0) + Math.floor(low / 0x10000)) / 0x10000);
  return isSigned ? high - (a < 0 ? b : 0) - (b < 0 ? a : 0) : high;
}

/** The high word of the pair after a shift to the left by 0 to 63 bits. */
function highAfterLeftShift(low: number, high: number, shift: number): number {
  if (shift >= 32) return low << (shift - 32);
  return shift === 0 ? high : (high << shift) | (low >>> (32 - shift));
}

const add: Decoder = (instruction, read) => {
  const { result, carriesOut, sources, carriesIn } = split(instruction);
  if (instruction.modifiers.some((modifier) => /16|8/.test(modifier))) return undefined;
  const ones = negations(sources);
  const lows = [0, 1, 2].map((i) => read.input(sources[i]));
  if (instruction.modifiers.includes("64")) {
    return {
      inputs: [...lows, ...[0, 1, 2].map((i) => read.input(sources[i], 1))],
      outputs: [read.output(result), read.output(result, 1)],
      compute(x, y) {
        const sum = (x[0] >>> 0) + (x[1] >>> 0) + (x[2] >>> 0) + ones;
        y[0] = sum;
        y[1] = x[3] + x[4] + x[5] + Math.floor(sum / WORD);
      },
    };
  }
  return {
    inputs: [...lows, read.input(carriesIn[0]), read.input(carriesIn[1])],
    outputs: [result, ...carriesOut].map((operand) => read.output(operand)),
    compute(x, y) {
      const sum = (x[0] >>> 0) + (x[1] >>> 0) + (x[2] >>> 0) + ones + x[3] + x[4];
      y[0] = sum;
      y[1] = Number(sum >= WORD);
      y[2] = Number(sum >= 2 * WORD);
    },
  };
};

const multiplyAdd: Decoder = (instruction, read) => {
  const { result, carriesOut, sources, carriesIn } = split(instruction);
  const { modifiers } = instruction;
  const [aOne, bOne, cOne] = sources.map((source) => Number(isNegated(source)));
  const inputs = [...sources, carriesIn[0]].map((operand) => read.input(operand));
  const isWide = modifiers.includes("WIDE");
  if (!isWide && !modifiers.includes("HI")) {
    return {
      inputs,
      outputs: [read.output(result)],
      compute: (x, y) => void (y[0] = Math.imul(x[0] + aOne, x[1] + bOne) + x[2] + cOne + x[3]),
    };
  }
  const isSigned = !modifiers.includes("U32");
  return {
    inputs: [...inputs, read.input(sources[2], 1)],
    outputs: [
      isWide ? read.output(result) : read.slots.sink,
      read.output(result, Number(isWide)),
      read.output(carriesOut[0]),
    ],
    compute(x, y) {
      const low = (Math.imul(x[0], x[1]) >>> 0) + (x[2] >>> 0) + cOne + x[3];
      const high = (multiplyHigh(x[0], x[1], isSigned) >>> 0) + (x[4] >>> 0) + Math.floor(low / WORD);
      y[0] = low;
      y[1] = high;
      y[2] = Number(high >= WORD);
    },
  };
};

/** `LEA d, a, b, s` is `(a << s) + b`. With `HI` it takes the high word of a pair that is so shifted. */
const shiftAdd: Decoder = (instruction, read) => {
  const { result, carriesOut, sources, carriesIn } = split(instruction);
  const shift = Number(sources.at(-1));
  const isHigh = instruction.modifiers.includes("HI");
  const extendsSign = instruction.modifiers.includes("SX32");
  const { slot, flip } = read.input(sources[0]);
  const ones = negations(sources.slice(0, 2));
  return {
    inputs: [
      { slot, flip: 0 },
      read.input(sources[1]),
      read.input(sources.length > 3 ? sources[2] : undefined),
      read.input(carriesIn[0]),
    ],
    outputs: [result, ...carriesOut].map((operand) => read.output(operand)),
    compute(x, y) {
      const shifted = isHigh ? highAfterLeftShift(x[0], extendsSign ? x[0] >> 31 : x[2], shift) : x[0] << shift;
      const sum = ((shifted ^ flip) >>> 0) + (x[1] >>> 0) + ones + x[3];
      y[0] = sum;
      y[1] = Number(sum >= WORD);
    },
  };
};

/** A formula whose first operand is its one result, and whose other operands are its inputs. */
export function simple({ operands }: Instruction, read: Operands, value: (x: Int32Array) => number): Formula {
  return {
    inputs: operands.slice(1).map((operand) => read.input(operand)),
    outputs: [read.output(operands[0])],
    compute: (x, y) => void (y[0] = value(x)),
  };
}

/** `SHF d, low, shift, high` shifts a pair of words, and takes one word of the outcome. */
const funnelShift: Decoder = (instruction, read) => {
  const has = (modifier: string): boolean => instruction.modifiers.includes(modifier);
  const isLeft = has("L");
  const isHigh = has("HI");
  const wraps = has("W");
  const isSigned = has("S32") || has("S64");
  const width = has("U64") || has("S64") ? 64 : 32;
  return simple(instruction, read, (x) => {
    const shift = wraps ? x[1] & (width - 1) : Math.min(x[1] >>> 0, width);
    const fill = isSigned && !isLeft ? x[2] >> 31 : 0;
    // The word that is wanted starts this many bits up the pair.
    const start = (isHigh ? 32 : 0) + (isLeft ? -shift : shift);
    if (start >= 64 || start <= -32) return fill;
    if (start <= 0) return x[0] << -start;
    return start <= 32 ? highAfterLeftShift(x[0], x[2], 32 - start) : highAfterLeftShift(x[2], fill, 64 - start);
  });
};

/** The bitwise function of three values whose truth table is `table`. */
function lookUp(table: number, a: number, b: number, c: number): number {
  let result = 0;
  for (let row = 0; row < 8; row++) {
    if ((table >> row) & 1) result |= (row & 4 ? a : ~a) & (row & 2 ? b : ~b) & (row & 1 ? c : ~c);
  }
  return result;
}

const logic: Decoder = ({ operands, modifiers }, read) => {
  const [flag, result, a, b, c, table, given] = isPredicate(operands[0]) ? operands : ["PT", ...operands];
  const truths = Number(table);
  const connect = connectiveOf([modifiers.includes("PAND") ? "AND" : "OR"]);
  return {
    inputs: [a, b, c, given].map((operand) => read.input(operand)),
    outputs: [read.output(result), read.output(flag)],
    compute(x, y) {
      y[0] = lookUp(truths, x[0], x[1], x[2]);
      y[1] = connect(Number(y[0] !== 0), x[3]);
    },
  };
};

const predicateLogic: Decoder = ({ operands }, read) => {
  const [first, second] = operands.slice(5).map(Number);
  // In place of a predicate, an operand may be the sign of a register.
  const [a, b, c] = operands.slice(2, 5).map((operand) => (operand.endsWith(".SIGN") ? 31 : 0));
  return {
    inputs: operands.slice(2, 5).map((operand) => read.input(operand)),
    outputs: operands.slice(0, 2).map((operand) => read.output(operand)),
    compute(x, y) {
      const row = 4 * (x[0] >>> a) + 2 * (x[1] >>> b) + (x[2] >>> c);
      y[0] = (first >> row) & 1;
      y[1] = (second >> row) & 1;
    },
  };
};

const ordered = (modifiers: readonly string[]): ((value: number) => number) =>
  modifiers.includes("U32") ? (value) => value >>> 0 : (value) => value | 0;

/** With `EX`, it compares high words, and the last operand has the outcome for the low ones. */
const compare: Decoder = ({ operands, modifiers }, read) => {
  if (modifiers.some((modifier) => modifier.endsWith("64"))) return undefined;
  const holds = comparisonOf(modifiers[0]);
  const connect = connectiveOf(modifiers);
  const order = ordered(modifiers);
  const isExtended = modifiers.includes("EX");
  return {
    inputs: operands.slice(2).map((operand) => read.input(operand)),
    outputs: operands.slice(0, 2).map((operand) => read.output(operand)),
    compute(x, y) {
      const outcome = isExtended && x[0] === x[1] ? x[3] : Number(holds(order(x[0]), order(x[1])));
      y[0] = connect(outcome, x[2]);
      y[1] = connect(outcome ^ 1, x[2]);
    },
  };
};

/**
 * The least of the sources if the last operand is true, and else the greatest. `VIADDMNMX` adds the first two, and `RELU`
 * gives 0 in place of a negative result.
 */
const extremum: Decoder = (instruction, read) => {
  const { result, sources, carriesIn } = split(instruction);
  if (instruction.modifiers.some((modifier) => !modifier.endsWith("32") && modifier !== "RELU")) return undefined;
  const floor = instruction.modifiers.includes("RELU") ? 0 : -Infinity;
  const order = ordered(instruction.modifiers);
  const adds = instruction.opcode === "VIADDMNMX";
  const ones = negations(sources);
  return {
    inputs: [sources[0], sources[1], sources.at(-1), carriesIn[0]].map((operand) => read.input(operand)),
    outputs: [read.output(result)],
    compute(x, y) {
      const choose = x[3] ? Math.min : Math.max;
      const first = adds ? order(x[0] + x[1] + ones) : choose(order(x[0]), order(x[1]));
      y[0] = Math.max(choose(first, order(x[2])), floor);
    },
  };
};

function permuteBytes(low: number, selectors: number, high: number): number {
  let result = 0;
  for (let byte = 0; byte < 4; byte++) {
    const selector = selectors >> (4 * byte);
    const chosen = ((selector & 4 ? high : low) << (24 - 8 * (selector & 3))) >> (selector & 8 ? 31 : 24);
    result |= (chosen & 0xff) << (8 * byte);
  }
  return result;
}

function reverseBits(value: number): number {
  let result = 0;
  for (let bit = 0; bit < 32; bit++) result |= ((value >> bit) & 1) << (31 - bit);
  return result;
}

export function move({ operands }: Instruction, read: Operands, words: number): Formula {
  const each = Array.from({ length: words }, (_, word) => word);
  return {
    inputs: each.map((word) => read.input(operands[1], word)),
    outputs: each.map((word) => read.output(operands[0], word)),
    compute(x, y) {
      for (let word = 0; word < words; word++) y[word] = x[word];
    },
  };
}

/** The predicates that a mask chooses, with the bit of a register that each stands for. */
function chosenPredicates(mask: string | undefined, register: string, prefix: string): { name: string; bit: number }[] {
  const byte = Number(/\.B(\d)/.exec(register)?.[1] ?? 0);
  const chosen = [0, 1, 2, 3, 4, 5, 6].filter((index) => (Number(mask ?? 0x7f) >> index) & 1);
  return chosen.map((index) => ({ name: prefix + index, bit: 8 * byte + index }));
}

const predicatesToRegister: Decoder = ({ operands, modifiers }, read) => {
  const chosen = chosenPredicates(operands[3], `.${modifiers[0]}`, operands[1].slice(0, -1));
  return {
    inputs: [operands[2], ...chosen.map(({ name }) => name)].map((operand) => read.input(operand)),
    outputs: [read.output(operands[0])],
    compute: (x, y) =>
      void (y[0] = chosen.reduce((word, { bit }, i) => (word & ~(1 << bit)) | (x[i + 1] << bit), x[0])),
  };
};

const registerToPredicates: Decoder = ({ operands }, read) => {
  const chosen = chosenPredicates(operands[2], operands[1], operands[0].slice(0, -1));
  return {
    inputs: [read.input(operands[1])],
    outputs: chosen.map(({ name }) => read.output(name)),
    compute: (x, y) => chosen.forEach(({ bit }, i) => (y[i] = (x[0] >> bit) & 1)),
  };
};

const lowBits = (count: number): number => (count >>> 0 >= 32 ? -1 : (1 << count) - 1);

export const INTEGER_DECODERS: Readonly<Record<string, Decoder | undefined>> = {
  IADD: add,
  IADD3: add,
  VIADD: add,
  IMAD: multiplyAdd,
  LEA: shiftAdd,
  SHF: funnelShift,
  LOP3: logic,
  PLOP3: predicateLogic,
  ISETP: compare,
  IMNMX: extremum,
  VIMNMX: extremum,
  VIMNMX3: extremum,
  VIADDMNMX: extremum,
  P2R: predicatesToRegister,
  P2UR: predicatesToRegister,
  R2P: registerToPredicates,
  R2UP: registerToPredicates,
  MOV: (instruction, read) => move(instruction, read, instruction.modifiers.includes("64") ? 2 : 1),
  S2R: (instruction, read) => move(instruction, read, 1),
  S2UR: (instruction, read) => move(instruction, read, 1),
  CS2R: (instruction, read) => move(instruction, read, instruction.modifiers.includes("32") ? 1 : 2),
  SEL: (instruction, read) => simple(instruction, read, (x) => (x[2] ? x[0] : x[1])),
  IABS: (instruction, read) => simple(instruction, read, (x) => Math.abs(x[0])),
  POPC: (instruction, read) => simple(instruction, read, (x) => countLanes(x[0])),
  BREV: (instruction, read) => simple(instruction, read, (x) => reverseBits(x[0])),
  BMSK: (instruction, read) => simple(instruction, read, (x) => (x[0] >>> 0 >= 32 ? 0 : lowBits(x[1]) << x[0])),
  PRMT: (instruction, read) =>
    instruction.modifiers.length > 0 ? undefined : simple(instruction, read, (x) => permuteBytes(x[0], x[1], x[2])),
  FLO(instruction, read) {
    const isSigned = !instruction.modifiers.includes("U32");
    const givesShift = instruction.modifiers.includes("SH");
    return simple(instruction, read, (x) => {
      const zeros = Math.clz32(isSigned ? x[0] ^ (x[0] >> 31) : x[0]);
      return zeros === 32 ? -1 : givesShift ? zeros : 31 - zeros;
    });
  },
  SGXT(instruction, read) {
    const isSigned = !instruction.modifiers.includes("U32");
    return simple(instruction, read, (x) => {
      const kept = lowBits(x[1]);
      return isSigned && x[1] !== 0 && (x[0] >> (x[1] - 1)) & 1 ? x[0] | ~kept : x[0] & kept;
    });
  },
};
