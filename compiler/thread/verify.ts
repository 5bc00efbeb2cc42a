/** Checks the rules of `ir.ts`. A failure is a fault of the compiler, never of a kernel. */
import { internalError, unreachable } from "../../core/errors.js";
import { castScalar } from "../../core/scalars.js";
import { check, Violation } from "../ir/checks.js";
import { ELEMENT_OPS, resultTypeOf } from "../ir/elementwise/index.js";
import { IN_DOMAIN } from "../ir/verify.js";
import { scalar, sizeOf } from "./builder.js";
import {
  bodiesOf,
  type AtomicInstruction,
  type BarrierInstruction,
  type Body,
  type HazardInstruction,
  type Instruction,
  type LoadInstruction,
  type MapInstruction,
  type NativeInstruction,
  type Register,
  type RegisterType,
  type StoreInstruction,
  type ThreadProgram,
} from "./ir.js";
import { nameOf, summarize, typeText } from "./print.js";

export interface VerifyOptions {
  /** Set this to false once barriers have been placed, since no printer takes a `hazard`. */
  readonly allowsHazards?: boolean;
}

const BOOL = scalar("bool");
const I32 = scalar("i32");
const U32 = scalar("u32");
const U64 = scalar("u64");
const ACCESS_BYTES = [1, 2, 4, 8, 16];

/** In native text `$$` is a dollar sign, which must not be taken for the start of an operand. */
const OPERAND_OR_DOLLAR = /\$(?:\$|(\d+))/g;

const isWholeIn = (value: number, least: number, most = Infinity): boolean =>
  Number.isInteger(value) && value >= least && value <= most;

const sameType = (a: RegisterType, b: RegisterType): boolean => a.dtype === b.dtype && a.lanes === b.lanes;

/** A list of hundreds of types is of no use in a message, so it names the first one that differs. */
function checkTypes(found: readonly RegisterType[], wanted: readonly RegisterType[], what: string): void {
  checkCount(found, wanted.length, what);
  const position = found.findIndex((type, i) => !sameType(type, wanted[i]));
  if (position < 0) return;
  throw new Violation(`${what} ${position} should be ${typeText(wanted[position])}, not ${typeText(found[position])}`);
}

function checkCount(found: readonly RegisterType[], count: number, what: string): void {
  check(found.length === count, `the number of ${what}s should be ${count}, not ${found.length}`);
}

function checkSignature(
  instruction: Instruction,
  operands: readonly RegisterType[],
  results: readonly RegisterType[],
): void {
  checkTypes(instruction.args, operands, "operand");
  checkTypes(instruction.results, results, "result");
}

function checkMap(instruction: MapInstruction): void {
  const { fn, args, results } = instruction;
  const { arity, domain, result } = ELEMENT_OPS[fn];
  checkCount(args, arity, "operand");
  checkCount(results, 1, "result");
  check(fn !== "bitcast", "a bitcast should be a reinterpret");
  const to = results[0].dtype;
  if (fn === "cast" && results[0].lanes === 2 && (to === "f16" || to === "bf16")) {
    return checkTypes(args, [{ dtype: "f32", lanes: 2 }], "operand");
  }
  const { dtype } = args[arity - 1];
  const operands = args.map((_, i) => (fn === "select" && i === 0 ? BOOL : scalar(dtype)));
  checkSignature(instruction, operands, [scalar(result === "stated" ? to : resultTypeOf(fn, dtype))]);
  check(IN_DOMAIN[domain](dtype), `${dtype} is outside the domain of ${fn}`);
}

function checkAccess(
  instruction: LoadInstruction | StoreInstruction | AtomicInstruction,
  value: RegisterType,
  { sharedBytes }: ThreadProgram,
): void {
  const { space, offset, args } = instruction;
  const bytes = sizeOf(value);
  check(value.dtype !== "bool", "a bool should be a u8 in memory");
  check(ACCESS_BYTES.includes(bytes), `an access should be 1, 2, 4, 8 or 16 bytes wide, not ${bytes}`);
  check(Number.isSafeInteger(offset), "the offset should be a whole number");
  if (space === "global") return;

  const outside = `the access should lie within the ${sharedBytes} bytes of shared memory`;
  const { constant } = args[0];
  // An address that is known only at run time may make up for a negative offset, but not for one beyond the buffer.
  if (constant === undefined) return check(isWholeIn(offset, -sharedBytes, sharedBytes - bytes), outside);
  const start = Number(constant) + offset;
  check(isWholeIn(start, 0, sharedBytes - bytes), outside);
  check(start % bytes === 0, `the address ${start} should be a multiple of ${bytes}`);
}

const addressType = ({ space }: LoadInstruction | StoreInstruction | AtomicInstruction): RegisterType =>
  space === "global" ? U64 : I32;

function checkLoadOrStore(instruction: LoadInstruction | StoreInstruction, program: ThreadProgram): void {
  checkCount(instruction.args, 3, "operand");
  const value = instruction.args[2];
  checkSignature(instruction, [addressType(instruction), BOOL, value], instruction.kind === "load" ? [value] : []);
  checkAccess(instruction, value, program);
  if (instruction.kind === "load" && instruction.invariant) {
    check(instruction.space === "global", "only global memory can be invariant");
  }
}

function checkAtomic(instruction: AtomicInstruction, program: ThreadProgram): void {
  const { atomic, args, results } = instruction;
  const operandCount = atomic === "load" ? 0 : atomic === "cas" ? 2 : 1;
  checkCount(args, 2 + operandCount, "operand");
  const mayGiveNothing = atomic !== "load" && atomic !== "exchange" && atomic !== "cas";
  checkCount(results, atomic === "store" || (mayGiveNothing && results.length === 0) ? 0 : 1, "result");
  const { dtype, lanes } = results[0] ?? args[2];
  const isVector = instruction.space === "global" && ["add", "load", "store"].includes(atomic);
  const element = { dtype, lanes: isVector ? lanes : 1 };
  const operands = [addressType(instruction), BOOL, ...args.slice(2).map(() => element)];
  checkSignature(
    instruction,
    operands,
    results.map(() => element),
  );
  checkAccess(instruction, element, program);
}

function checkGroup(group: BarrierInstruction["group"], { threads: [x, y, z] }: ThreadProgram): void {
  if (!group) return;
  check(isWholeIn(group.id, 0), "the id of a barrier should be a whole number from 0");
  check(isWholeIn(group.threads, 1, x * y * z), `a group should have from 1 to the block's ${x * y * z} threads`);
}

function checkHazard(instruction: HazardInstruction, program: ThreadProgram): void {
  const { sharedBytes } = program;
  checkSignature(instruction, [], []);
  checkGroup(instruction.group, program);
  for (const { region } of instruction.touches) {
    if (region.space !== "shared") continue;
    const isInside = isWholeIn(region.start, 0) && isWholeIn(region.end, region.start, sharedBytes);
    check(isInside, `a region should lie within the ${sharedBytes} bytes of shared memory`);
  }
}

function checkNative({ text, effect, args, results }: NativeInstruction): void {
  check(effect === "ordered" || results.length > 0, `it is ${effect} and has no result, so it would always be removed`);
  const count = [...results, ...args].reduce((sum, { lanes }) => sum + lanes, 0);
  for (const [operand, digits] of text.matchAll(OPERAND_OR_DOLLAR)) {
    if (digits === undefined || Number(digits) < count) continue;
    throw new Violation(`the text names ${operand}, but the results and operands hold ${count} scalars`);
  }
}

/** The rules of one kind of instruction. Whether its registers are in scope is checked apart. */
function checkInstruction(instruction: Instruction, program: ThreadProgram): void {
  const { args, results } = instruction;
  switch (instruction.kind) {
    case "map":
      return checkMap(instruction);
    case "pack": {
      check(args.length > 1, "a vector should have at least two lanes");
      const { dtype } = args[0];
      const elements = args.map(() => scalar(dtype));
      return checkSignature(instruction, elements, [{ dtype, lanes: args.length }]);
    }
    case "extract":
      checkCount(args, 1, "operand");
      check(args[0].lanes > 1, "the operand should be a vector");
      check(isWholeIn(instruction.lane, 0, args[0].lanes - 1), `the vector has no lane ${instruction.lane}`);
      return checkTypes(results, [scalar(args[0].dtype)], "result");
    case "reinterpret":
      checkCount(args, 1, "operand");
      checkCount(results, 1, "result");
      check(args[0].dtype !== "bool" && results[0].dtype !== "bool", "a bool has no bytes to reinterpret");
      return check(sizeOf(args[0]) === sizeOf(results[0]), "the operand and the result should have the same size");
    case "wideMultiplyAdd":
      return checkSignature(instruction, [U64, I32, I32], [U64]);
    case "index":
      check(isWholeIn(instruction.axis, 0, 2), "the axis should be 0, 1 or 2");
      return checkSignature(instruction, [], [I32]);
    case "load":
    case "store":
      return checkLoadOrStore(instruction, program);
    case "atomic":
      return checkAtomic(instruction, program);
    case "shuffle":
      return checkSignature(instruction, [U32, I32], [U32]);
    case "barrier":
      checkGroup(instruction.group, program);
      return checkSignature(instruction, [], []);
    case "native":
      return checkNative(instruction);
    case "call":
      checkCount(args, instruction.callee.parameters.filter((each) => typeof each === "string").length, "operand");
      check(results.length <= (instruction.callee.result ? 1 : 0), "it has more results than the function gives");
      return check(
        [...args, ...results].every(({ lanes }) => lanes === 1),
        "a call takes and gives scalars",
      );
    case "if":
      checkTypes(args, [BOOL], "operand");
      checkTypes(instruction.then.yields, results, "then-yield");
      return checkTypes(instruction.otherwise.yields, results, "else-yield");
    case "loop":
      checkSignature(instruction, [BOOL, ...instruction.params], instruction.params);
      return checkTypes(instruction.body.yields, [BOOL, ...instruction.params], "yield");
    case "hazard":
      return checkHazard(instruction, program);
    default:
      return unreachable(instruction);
  }
}

function checkHeader({ name, params, body, threads, sharedBytes, registerLimit }: ThreadProgram): void {
  check(/^\w+$/.test(name), "the name should hold only ASCII letters, digits and underscores");
  check(
    threads.every((extent) => isWholeIn(extent, 1)),
    "the block should have at least one thread along each axis",
  );
  check(isWholeIn(sharedBytes, 0), "the size of shared memory should be a whole number from 0");
  check(registerLimit === undefined || isWholeIn(registerLimit, 1), "the register limit should be positive");
  const passed = params.map(({ parameter }) => {
    if (parameter.kind === "tensorMap") return U64;
    return scalar(parameter.dtype === "bool" ? "u8" : parameter.dtype);
  });
  const registers = params.map(({ register }) => register);
  checkTypes(registers, passed, "parameter");
  check(body.yields.length === 0, "the program should yield nothing");
}

/** Follows which registers are defined and in scope. It goes by their numbers, as the printers do. */
class Scopes {
  private readonly known = new Map<number, Register>();
  private readonly visible = new Set<number>();

  private add(register: Register): void {
    const { id, dtype, lanes } = register;
    check(isWholeIn(lanes, 1), `%${id} should have a whole number of lanes`);
    check(dtype !== "bool" || lanes === 1, `%${id} is a vector of bool`);
    this.known.set(id, register);
  }

  define(register: Register): void {
    check(register.constant === undefined, `the constant ${nameOf(register)} should have no definition`);
    check(!this.known.has(register.id), `${nameOf(register)} should be defined once`);
    this.add(register);
    this.visible.add(register.id);
  }

  use(register: Register): void {
    const { id, dtype, constant } = register;
    const known = this.known.get(id);
    if (known && !(sameType(known, register) && Object.is(known.constant, constant))) {
      throw new Violation(`two different registers have the number ${id}`);
    }
    if (constant !== undefined) {
      if (known) return;
      check(Object.is(castScalar(constant, dtype, dtype), constant), `the constant ${constant} does not fit ${dtype}`);
      this.add(register);
    } else if (!this.visible.has(id)) {
      const fault = known ? "is used outside the body that defines it" : "is used before it is defined";
      throw new Violation(`${nameOf(register)} ${fault}`);
    }
  }

  leave(registers: readonly Register[]): void {
    for (const { id } of registers) this.visible.delete(id);
  }
}

function describe(instruction: Instruction): string {
  const { source, start, end } = instruction.span;
  const [firstLine] = source.text.slice(start, Math.min(end, start + 80)).split("\n");
  return `\`${summarize(instruction)}\`, from \`${firstLine}\``;
}

/** `after` names the pass that made the program, for the message. */
export function verifyThreadProgram(
  program: ThreadProgram,
  after?: string,
  { allowsHazards = true }: VerifyOptions = {},
): void {
  const scopes = new Scopes();
  let current: Instruction | undefined;

  function checkBody({ instructions, yields }: Body, owner?: Instruction): void {
    const params = owner?.kind === "loop" ? owner.params : [];
    for (const param of params) scopes.define(param);
    for (const instruction of instructions) {
      current = instruction;
      check(allowsHazards || instruction.kind !== "hazard", "no hazard should be left once barriers are placed");
      for (const arg of instruction.args) scopes.use(arg);
      checkInstruction(instruction, program);
      for (const nested of bodiesOf(instruction)) checkBody(nested, instruction);
      for (const result of instruction.results) scopes.define(result);
    }
    current = owner;
    for (const register of yields) scopes.use(register);
    scopes.leave(params);
    for (const { results } of instructions) scopes.leave(results);
  }

  try {
    checkHeader(program);
    for (const { register } of program.params) scopes.define(register);
    checkBody(program.body);
  } catch (error) {
    if (!(error instanceof Violation)) throw error;
    const where = `${program.name}${after ? ` after ${after}` : ""}${current ? `, in ${describe(current)}` : ""}`;
    throw internalError(`invalid thread IR in ${where}: ${error.message}`);
  }
}
