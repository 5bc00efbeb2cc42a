/** Comparison and selection. */
import { flush, smallestNormal, valuesOf } from "../numerics/formats.js";
import { laneLoop, onEachWord, onNumbers, type Loop, type OnNumbers, type Result } from "../translate/lanewise.js";
import type { Opcode } from "../translate/opcode.js";
import { inSequence } from "../translate/operands.js";
import type { Decoders, Form } from "../translate/program.js";
import { bitsOf, elementOf, HALVES, INTEGERS, isInteger, isPacked, UNTYPED, type PtxType } from "../translate/types.js";

type Test = (...values: number[]) => boolean;

const RELATIONS: Record<string, Test> = {
  eq: (a, b) => a === b,
  ne: (a, b) => a < b || a > b,
  lt: (a, b) => a < b,
  le: (a, b) => a <= b,
  gt: (a, b) => a > b,
  ge: (a, b) => a >= b,
};
const INTEGER_RELATIONS = { ...RELATIONS, lo: RELATIONS.lt, ls: RELATIONS.le, hi: RELATIONS.gt, hs: RELATIONS.ge };
const FLOAT_RELATIONS: Record<string, Test> = {
  ...RELATIONS,
  equ: (a, b) => !(a < b || a > b),
  neu: (a, b) => a !== b,
  ltu: (a, b) => !(a >= b),
  leu: (a, b) => !(a > b),
  gtu: (a, b) => !(a <= b),
  geu: (a, b) => !(a < b),
  num: (a, b) => a === a && b === b,
  nan: (a, b) => a !== a || b !== b,
};

const COMBINERS = {
  and: (a: boolean, b: boolean) => a && b,
  or: (a: boolean, b: boolean) => a || b,
  xor: (a: boolean, b: boolean) => a !== b,
};

const WHOLE_TYPES = [...UNTYPED, ...INTEGERS, "f32", "f64"] as const;

function comparison(opcode: Opcode, type: PtxType): Test {
  if (elementOf(type) === "bf16") opcode.needs(90);
  const relations: Record<string, Test> = isInteger(type) ? INTEGER_RELATIONS : FLOAT_RELATIONS;
  const relation = relations[opcode.oneOf(...Object.keys(relations))];
  if (!isInteger(type) || bitsOf(type) < 64) return relation;
  return (a, aHigh, b, bHigh) => relation(aHigh - bHigh || a - b, 0);
}

/** Applies `.and`, `.or` or `.xor` with a last, predicate source, if the opcode has one. */
function combination(opcode: Opcode): { extra: PtxType[]; combine: (test: Test) => Test } {
  const name = opcode.optional("and", "or", "xor");
  if (name === undefined) return { extra: [], combine: (test) => test };
  return {
    extra: ["pred"],
    combine:
      (test) =>
      (...values) =>
        COMBINERS[name](test(...values), values.at(-1) === 1),
  };
}

function setPredicate(opcode: Opcode): Form {
  const type = opcode.oneOf(...WHOLE_TYPES, ...HALVES);
  const options = { flush: opcode.flag("ftz") };
  const test = comparison(opcode, type);
  const { extra, combine } = combination(opcode);
  const sources = [type, type, ...extra];
  const single = onNumbers(opcode, "pred", sources, combine(test), options);

  // `p|q` gets the test of each half for a packed type, and otherwise the test and its negation.
  const pairLoop = (): Loop => {
    const asResults = (tests: Test[]): Result[] => tests.map((each) => ["pred", combine(each)]);
    if (!isPacked(type)) return laneLoop(opcode, asResults([test, (...values) => !test(...values)]), sources, options);
    const table = valuesOf(elementOf(type));
    const smallest = options.flush ? smallestNormal(elementOf(type)) : 0;
    const half = (word: number, shift: number): number => flush(table[(word >>> shift) & 0xffff], smallest);
    const tests = [0, 16].map(
      (shift): Test =>
        (a, b) =>
          test(half(a, shift), half(b, shift)),
    );
    return laneLoop(opcode, asResults(tests), ["b32", "b32", ...extra]);
  };
  let pair: Loop | undefined;
  return (operands) => {
    if (operands.peek()?.kind !== "pair") return single(operands);
    pair ??= pairLoop();
    return pair(...operands.destinations("pred", 2), ...sources.map((source) => operands.source(source)));
  };
}

function setValue(opcode: Opcode): Form {
  const declared = opcode.oneOf("u16", "s16", "u32", "s32", "f32", ...HALVES);
  const type = opcode.oneOf(...WHOLE_TYPES, ...HALVES);
  const result = isPacked(type) && isInteger(declared) ? "u16x2" : declared;
  const { extra, combine } = combination(opcode);
  const test = combine(comparison(opcode, type));
  const truth = isInteger(result) ? -1 : 1;
  const compute: OnNumbers = (...values) => (test(...values) ? truth : 0);
  return onNumbers(opcode, result, [type, type, ...extra], compute, { flush: opcode.flag("ftz") });
}

function selectBySign(opcode: Opcode): Form {
  const type = opcode.oneOf(...WHOLE_TYPES);
  const selector = opcode.oneOf("s32", "f32");
  const test = laneLoop(opcode, [["pred", (c: number) => c >= 0]], [selector], { flush: opcode.flag("ftz") });
  const select = laneLoop(opcode, [["s32", (a: number, b: number, p: number) => (p ? a : b)]], ["s32", "s32", "pred"]);
  return (operands) => {
    const d = operands.destination(type);
    const a = operands.source(type);
    const b = operands.source(type);
    const { sink } = operands.storage;
    const steps = [test(sink, operands.source(selector)), select(d, a, b, sink)];
    if (bitsOf(type) === 64) steps.push(select(d + 32, a + 32, b + 32, sink));
    return inSequence(steps);
  };
}

export const COMPARE: Decoders = {
  setp: setPredicate,
  set: setValue,
  slct: selectBySign,
  selp(opcode) {
    const type = opcode.oneOf(...WHOLE_TYPES);
    return onEachWord(opcode, type, [type, type, "pred"], (a, b, condition) => (condition ? a : b));
  },
};
