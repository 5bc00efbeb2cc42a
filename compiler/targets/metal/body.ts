/**
 * Prints the thread IR as statements. A value keeps the name of the user's variable; a short one with no name and one
 * use is written where it is used.
 */
import { internalError, unreachable } from "../../../core/errors.js";
import { kernelError, type Span } from "../../diagnostics/index.js";
import {
  bodiesOf,
  walkBody,
  type BarrierInstruction,
  type Body,
  type IfInstruction,
  type IndexInstruction,
  type Instruction,
  type LoopInstruction,
  type NativeInstruction,
  type Place,
  type Register,
  type ThreadProgram,
} from "../../thread/ir.js";
import { elementwise, reinterpret, repeatsOperands } from "./elementwise.js";
import { atom, call, conditional, infix, literal, member, prefix, typeOf, type Expression } from "./expression.js";
import { Helpers } from "./helpers.js";
import { atomicCall, mixesScalarTypes, pointerTo, type PointerTo } from "./memory.js";
import { Names } from "./names.js";

/** The `text` of Metal's native instructions. */
export const NATIVE = {
  multiplyAccumulate: "multiply_accumulate",
  fence: "fence",
  blockFence: "blockFence",
  syncWarp: "syncWarp",
} as const;

export const SIMD_WIDTH = 32;

const SHARED_MEMORY_ONLY = "mem_flags::mem_threadgroup";
const ALL_MEMORY = `${SHARED_MEMORY_ONLY} | mem_flags::mem_device`;

/** The kernel's parameter for each index. */
export const INDEX_NAMES: Record<IndexInstruction["query"], string> = {
  thread: "thread_index",
  block: "block_index",
  blockCount: "block_count",
};

/** For the results that are no part of a variable of the user's. */
const FALLBACK_NAMES: Partial<Record<Instruction["kind"], string>> = {
  load: "loaded",
  atomic: "old",
  shuffle: "shuffled",
  native: "product",
  wideMultiplyAdd: "address",
};

const LONGEST_INLINED = 56;

/** For each register that is used once, the body that uses it. Others that are used have null. */
function soleUsers(body: Body, users = new Map<Register, Body | null>()): Map<Register, Body | null> {
  const use = (register: Register, times: number): void =>
    void users.set(register, users.has(register) || times > 1 ? null : body);
  for (const instruction of body.instructions) {
    for (const arg of instruction.args) use(arg, instruction.kind === "map" && repeatsOperands(instruction) ? 2 : 1);
    for (const nested of bodiesOf(instruction)) soleUsers(nested, users);
  }
  for (const register of body.yields) use(register, 1);
  return users;
}

export class BodyPrinter {
  readonly lines: string[] = [];
  /** Where each line came from. */
  readonly spans: Span[] = [];
  readonly names: Names;
  readonly helpers = new Helpers();
  readonly indices = new Set<IndexInstruction["query"]>();
  private readonly values = new Map<Register, Expression>();
  private readonly users: Map<Register, Body | null>;
  private readonly globalQualifiers: readonly string[];
  private depth = 1;
  private span: Span;

  constructor({ body, span }: ThreadProgram) {
    this.names = new Names(body);
    this.users = soleUsers(body);
    this.span = span;
    // Only what goes through a coherent pointer reaches other threadgroups once a fence orders it.
    const coherence = new Set<string>();
    walkBody(body, (each) => each.kind === "native" && each.text === NATIVE.fence && coherence.add("coherent(device)"));
    this.globalQualifiers = [...(mixesScalarTypes(body) ? ["volatile"] : []), ...coherence];
  }

  bind(register: Register, value: Expression): void {
    this.values.set(register, value);
  }

  private value(register: Register): Expression {
    const value = register.constant === undefined ? this.values.get(register) : literal(register, register.constant);
    if (!value) throw internalError(`register ${register.id} is used before it is defined`);
    return value;
  }

  private line(text: string): void {
    this.lines.push("  ".repeat(this.depth) + text);
    this.spans.push(this.span);
  }

  private declare(
    register: Register,
    value: Expression | undefined,
    qualifier = "const ",
    fallback?: string,
  ): Expression {
    const name = this.names.freshFor(register, fallback);
    this.line(`${qualifier}${typeOf(register)} ${name}${value ? ` = ${value.text}` : ""};`);
    return atom(name);
  }

  private guarded(predicate: Register, statement: string): void {
    this.line(predicate.constant === 1 ? `${statement};` : `if (${this.value(predicate).text}) ${statement};`);
  }

  /** Gives the instruction's result a variable, so that it happens here and once. */
  private define({ kind, results: [result] }: Instruction, value: Expression): void {
    this.bind(result, this.declare(result, value, "const ", FALLBACK_NAMES[kind]));
  }

  private pointer(place: Place, address: Register): PointerTo {
    return pointerTo(place, this.value(address), this.globalQualifiers);
  }

  body(body: Body): void {
    for (const instruction of body.instructions) {
      this.span = instruction.span;
      const value = this.instruction(instruction);
      if (!value) continue;
      const [result] = instruction.results;
      const isShort = value.text.length <= LONGEST_INLINED && this.users.get(result) === body;
      if (result.name === undefined && (isShort || /^[\w.]+$/.test(value.text))) this.bind(result, value);
      else this.define(instruction, value);
    }
  }

  /** Gives the expression of a pure instruction, and prints any other. */
  private instruction(instruction: Instruction): Expression | void {
    const { args, results } = instruction;
    const operands = args.map((arg) => this.value(arg));
    const [a, b, c] = operands;
    const unlessMasked = (value: Expression, otherwise: Expression): Expression =>
      args[1].constant === 1 ? value : conditional(b, value, otherwise);
    switch (instruction.kind) {
      case "map":
        return elementwise(instruction, operands, this.helpers);
      case "pack":
        return call(typeOf(results[0]), ...operands);
      case "extract":
        return member(a, instruction.lane);
      case "reinterpret":
        return reinterpret(typeOf(args[0]), typeOf(results[0]), a);
      case "wideMultiplyAdd": {
        const wide = (i: number): Expression =>
          args[i].constant === undefined ? call("long", call("int", operands[i])) : atom(`${args[i].constant}l`);
        return infix(a, "+", call("ulong", infix(wide(1), "*", wide(2))));
      }
      case "index":
        this.indices.add(instruction.query);
        return member(atom(INDEX_NAMES[instruction.query]), instruction.axis);
      case "load":
        return this.define(
          instruction,
          unlessMasked(prefix("*", this.pointer(instruction, args[0])(typeOf(args[2]))), c),
        );
      case "store":
        return this.guarded(args[1], `*${this.pointer(instruction, args[0])(typeOf(args[2])).text} = ${c.text}`);
      case "atomic": {
        const update = atomicCall(instruction, this.pointer(instruction, args[0]), operands.slice(2), this.helpers);
        if (results.length === 0 || !this.users.has(results[0])) return this.guarded(args[1], update.text);
        return this.define(instruction, unlessMasked(update, literal(results[0], 0)));
      }
      case "shuffle": {
        const lane =
          args[1].constant === undefined
            ? infix(b, "&", atom(`${SIMD_WIDTH - 1}u`))
            : atom(String(Number(args[1].constant) & (SIMD_WIDTH - 1)));
        return this.define(
          instruction,
          call(instruction.mode === "xor" ? "simd_shuffle_xor" : "simd_shuffle", a, call("ushort", lane)),
        );
      }
      case "barrier":
        return this.barrier(instruction);
      case "native":
        return this.native(instruction, operands);
      case "if":
        return this.branch(instruction);
      case "loop":
        return this.loop(instruction);
      case "call":
        throw internalError("a call reached Metal, which links no bitcode");
      case "hazard":
        throw internalError("a hazard outlived barrier placement");
      default:
        return unreachable(instruction);
    }
  }

  private native(instruction: NativeInstruction, operands: readonly Expression[]): void {
    if (instruction.text === NATIVE.multiplyAccumulate) {
      return this.define(instruction, this.helpers.call(instruction.text, ...operands));
    }
    if (instruction.text === NATIVE.syncWarp) return this.line(`simdgroup_barrier(${ALL_MEMORY});`);
    const isOfBlock = instruction.text === NATIVE.blockFence;
    if (!isOfBlock && instruction.text !== NATIVE.fence)
      throw internalError(`Metal has no instruction ${instruction.text}`);
    const scope = isOfBlock ? "threadgroup" : "device";
    this.line(`atomic_thread_fence(${ALL_MEMORY}, memory_order_seq_cst, thread_scope_${scope});`);
  }

  private barrier({ global, group, span }: BarrierInstruction): void {
    if (group && group.threads !== SIMD_WIDTH) {
      const message = `metal has no barrier for ${group.threads} threads of a block`;
      throw kernelError("unsupported-on-target", message, span, { hint: "give each role one warp" });
    }
    this.line(`${group ? "simdgroup" : "threadgroup"}_barrier(${global ? ALL_MEMORY : SHARED_MEMORY_ONLY});`);
  }

  /** Prints a body one level in, and assigns its yields to `variables`, all at once. */
  private nested(body: Body, variables: readonly Expression[]): void {
    const { span } = this;
    this.depth++;
    this.body(body);
    this.span = span;
    const positions = new Map(variables.map(({ text }, i) => [text, i]));
    const values = body.yields.map((register, i) => {
      const value = this.value(register);
      const readsAssigned = value.text.match(/\w+/g)?.some((name) => (positions.get(name) ?? i) < i);
      return readsAssigned ? this.declare(register, value) : value;
    });
    variables.forEach(({ text }, i) => text === values[i].text || this.line(`${text} = ${values[i].text};`));
    this.depth--;
  }

  private branch({ args, results, then, otherwise }: IfInstruction): void {
    const variables = results.map((result) => this.declare(result, undefined, ""));
    this.line(`if (${this.value(args[0]).text}) {`);
    this.nested(then, variables);
    if (otherwise.instructions.length + results.length > 0) {
      this.line("} else {");
      this.nested(otherwise, variables);
    }
    this.line("}");
    results.forEach((result, i) => this.bind(result, variables[i]));
  }

  private loop({ args: [enter, ...inits], params, body, results }: LoopInstruction): void {
    const variables = params.map((param, i) => this.declare(param, this.value(inits[i]), ""));
    for (const registers of [params, results]) registers.forEach((register, i) => this.bind(register, variables[i]));
    const again = this.names.fresh("again");
    this.line(`for (bool ${again} = ${this.value(enter).text}; ${again};) {`);
    this.nested(body, [atom(again), ...variables]);
    this.line("}");
  }
}
