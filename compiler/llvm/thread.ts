/** Prints the thread IR as the body of an LLVM function. A dialect spells what differs between vendors. */
import { internalError, unreachable } from "../../core/errors.js";
import type { Span } from "../diagnostics/span.js";
import { isPrimitive } from "../ir/elementwise/index.js";
import type { CacheHints } from "../ir/tile.js";
import { sizeOf } from "../thread/builder.js";
import type {
  Body,
  IfInstruction,
  Instruction,
  LoadInstruction,
  LoopInstruction,
  MapInstruction,
  Place,
  Register,
  StoreInstruction,
} from "../thread/ir.js";
import { bodiesOf } from "../thread/ir.js";
import { printCall } from "./calls.js";
import { emitPrimitive } from "./elementwise.js";
import { LlvmFunction, llvmConstant, llvmType } from "./function.js";

export interface Dialect {
  /**
   * Prints an instruction and gives its results, or gives undefined to have it printed the common way. There is no
   * common way for `index`, `atomic`, `shuffle`, `barrier`, `native`, or a `map` of a function that is no primitive.
   */
  print(printer: ThreadPrinter, instruction: Instruction): readonly string[] | undefined;
  /** Whether it reads the instruction's vectors only through `printer.lanes`. */
  takesLanes?(instruction: Instruction): boolean;
  /** The global in address space 3 that shared addresses count from. Without one, they are absolute. */
  readonly sharedSymbol?: string;
}

/** Whether the data is unlikely to be used again soon, which is the one hint that LLVM has. */
export const isNonTemporal = ({ cache, evict }: CacheHints = {}): boolean =>
  cache === "streaming" || cache === "none" || evict === "first";

export function metadataOf(access: LoadInstruction | StoreInstruction): string {
  const invariant = access.kind === "load" && access.invariant ? ", !invariant.load !{}" : "";
  return invariant + (isNonTemporal(access.hints) ? ", !nontemporal !{i32 1}" : "");
}

export class ThreadPrinter {
  readonly f = new LlvmFunction();
  /** Where each line of `f` came from. */
  readonly spans: (Span | undefined)[] = [];
  private readonly values: string[] = [];
  private readonly scalars: (readonly string[] | undefined)[] = [];
  private readonly wholeVectors = new Set<number>();

  /** `attach` gives the suffix of the LLVM instructions that come from a span. */
  constructor(
    private readonly dialect: Dialect,
    private readonly attach?: (span: Span) => string,
  ) {}

  /** Says which LLVM value a register is. The caller does this for the program's parameters. */
  bind(register: Register, value: string): void {
    this.values[register.id] = value;
  }

  value(register: Register): string {
    if (register.constant !== undefined) return llvmConstant(register.dtype, register.constant, register.lanes);
    const value = this.values[register.id];
    if (value === undefined) throw internalError(`register ${register.id} is used before it is defined`);
    return value;
  }

  type({ dtype, lanes }: Register): string {
    return llvmType(dtype, lanes);
  }

  typed(register: Register): string {
    return `${this.type(register)} ${this.value(register)}`;
  }

  /** The scalars of a register. */
  lanes(register: Register): readonly string[] {
    const { dtype, lanes, constant } = register;
    if (constant !== undefined) return Array<string>(lanes).fill(llvmConstant(dtype, constant));
    if (lanes === 1) return [this.value(register)];
    return this.scalars[register.id] ?? Array.from({ length: lanes }, (_, lane) => this.lane(register, lane));
  }

  private lane(vector: Register, lane: number): string {
    return this.scalars[vector.id]?.[lane] ?? this.f.value(`extractelement ${this.typed(vector)}, i32 ${lane}`);
  }

  /** The value of a register with these scalars. */
  fromLanes(register: Register, scalars: readonly string[]): string {
    if (register.lanes === 1) return scalars[0];
    this.scalars[register.id] = scalars;
    if (!this.wholeVectors.has(register.id)) return "poison";
    const type = this.type(register);
    const element = llvmType(register.dtype);
    const insert = (vector: string, value: string, lane: number): string =>
      this.f.value(`insertelement ${type} ${vector}, ${element} ${value}, i32 ${lane}`);
    return scalars.reduce(insert, "poison");
  }

  /** Notes the vectors that are needed as vectors. The others are only ever taken apart, and are never built. */
  private findWholeVectors({ instructions, yields }: Body): void {
    const note = ({ id, lanes }: Register): unknown => lanes > 1 && this.wholeVectors.add(id);
    yields.forEach(note);
    for (const instruction of instructions) {
      if (instruction.kind !== "extract" && !this.dialect.takesLanes?.(instruction)) instruction.args.forEach(note);
      for (const nested of bodiesOf(instruction)) this.findWholeVectors(nested);
    }
  }

  /** The typed pointer to an address. */
  pointer({ space, offset }: Place, address: Register): string {
    const type = `ptr addrspace(${space === "global" ? 1 : 3})`;
    const { sharedSymbol } = this.dialect;
    const base =
      space === "global" || sharedSymbol === undefined
        ? this.f.value(`inttoptr ${this.typed(address)} to ${type}`)
        : this.f.value(`getelementptr inbounds i8, ${type} ${sharedSymbol}, ${this.typed(address)}`);
    return `${type} ${offset === 0 ? base : this.f.value(`getelementptr i8, ${type} ${base}, i32 ${offset}`)}`;
  }

  /** Branches around what `fill` prints. With `otherwise`, gives the value that `fill` gave, or else that one. */
  guarded(predicate: Register, fill: () => string | void, otherwise?: { type: string; value: string }): string[] {
    const { f } = this;
    if (predicate.constant === 1) return [fill() ?? ""];
    const before = f.block;
    const inside = f.freshLabel("guarded");
    const after = f.freshLabel("past");
    f.statement(`br ${this.typed(predicate)}, label %${inside}, label %${after}`);
    f.start(inside);
    const value = fill() ?? "";
    const last = f.block;
    f.statement(`br label %${after}`);
    f.start(after);
    return otherwise ? [f.value(`phi ${otherwise.type} [${value}, %${last}], [${otherwise.value}, %${before}]`)] : [];
  }

  /** Prints a program's body. */
  body(body: Body): void {
    this.findWholeVectors(body);
    this.block(body);
  }

  private block({ instructions }: Body): void {
    for (const instruction of instructions) {
      if (this.attach) this.f.suffix = this.attach(instruction.span);
      const values = this.dialect.print(this, instruction) ?? this.common(instruction);
      instruction.results.forEach((result, i) => this.bind(result, values[i]));
      while (this.spans.length < this.f.lines.length) this.spans.push(instruction.span);
    }
  }

  private common(instruction: Instruction): readonly string[] {
    const { f } = this;
    const { args, results } = instruction;
    switch (instruction.kind) {
      case "map":
        return [this.map(instruction)];
      case "pack":
        return [
          this.fromLanes(
            results[0],
            args.map((arg) => this.value(arg)),
          ),
        ];
      case "extract":
        return [this.lane(args[0], instruction.lane)];
      case "reinterpret": {
        const type = this.type(results[0]);
        return [
          type === this.type(args[0]) ? this.value(args[0]) : f.value(`bitcast ${this.typed(args[0])} to ${type}`),
        ];
      }
      case "wideMultiplyAdd": {
        const [x, y] = args.slice(1).map((arg) => String(arg.constant ?? f.value(`sext ${this.typed(arg)} to i64`)));
        return [f.value(`add ${this.typed(args[0])}, ${f.value(`mul nsw i64 ${x}, ${y}`)}`)];
      }
      case "load":
      case "store":
        return this.access(instruction);
      case "call": {
        const scalars = args.map((arg) => ({ dtype: arg.dtype, text: this.value(arg) }));
        return [printCall(f, { ...instruction, args: scalars }, true)];
      }
      case "if":
        return this.branch(instruction);
      case "loop":
        return this.loop(instruction);
      case "index":
      case "atomic":
      case "shuffle":
      case "barrier":
      case "native":
      case "hazard":
        throw internalError(`the dialect did not print a ${instruction.kind}`);
      default:
        return unreachable(instruction);
    }
  }

  private map({ fn, args, results: [result] }: MapInstruction): string {
    if (!isPrimitive(fn)) throw internalError(`the dialect claims ${fn} but did not print it`);
    const types = { operand: args[args.length - 1].dtype, result: result.dtype, lanes: result.lanes };
    return emitPrimitive(
      this.f,
      fn,
      types,
      args.map((arg) => this.value(arg)),
    );
  }

  private access(instruction: LoadInstruction | StoreInstruction): string[] {
    const [address, predicate, value] = instruction.args;
    const place = (): string => `${this.pointer(instruction, address)}, align ${sizeOf(value)}`;
    if (instruction.kind === "store") {
      return this.guarded(predicate, () =>
        this.f.statement(`store ${this.typed(value)}, ${place()}${metadataOf(instruction)}`),
      );
    }
    const type = this.type(value);
    const load = (): string => this.f.value(`load ${type}, ${place()}${metadataOf(instruction)}`);
    return this.guarded(predicate, load, { type, value: this.value(value) });
  }

  private phis(types: readonly Register[], edges: readonly (readonly [readonly Register[], string])[]): string[] {
    return types.map((register, i) => {
      const incoming = edges.map(([registers, label]) => `[${this.value(registers[i])}, %${label}]`);
      return `phi ${this.type(register)} ${incoming.join(", ")}`;
    });
  }

  private branch({ args, results, then, otherwise }: IfInstruction): string[] {
    const { f } = this;
    const yes = f.freshLabel("then");
    const no = f.freshLabel("else");
    const after = f.freshLabel("merge");
    const hasElse = results.length > 0 || otherwise.instructions.length > 0;
    f.statement(`br ${this.typed(args[0])}, label %${yes}, label %${hasElse ? no : after}`);
    const arm = (label: string, body: Body): [readonly Register[], string] => {
      f.start(label);
      this.block(body);
      f.statement(`br label %${after}`);
      return [body.yields, f.block];
    };
    const edges = hasElse ? [arm(yes, then), arm(no, otherwise)] : [arm(yes, then)];
    f.start(after);
    return this.phis(results, edges).map((phi) => f.value(phi));
  }

  private loop({ args: [enter, ...inits], params, body }: LoopInstruction): string[] {
    const { f } = this;
    const before = f.block;
    const head = f.freshLabel("loop");
    const after = f.freshLabel("done");
    const always = enter.constant === 1;
    f.statement(always ? `br label %${head}` : `br ${this.typed(enter)}, label %${head}, label %${after}`);
    f.start(head);
    const firstPhi = f.lines.length;
    for (const param of params) this.bind(param, f.value("phi"));
    this.block(body);
    const [again, ...next] = body.yields;
    const phis = this.phis(params, [
      [inits, before],
      [next, f.block],
    ]);
    phis.forEach((phi, i) => (f.lines[firstPhi + i] = `  ${this.value(params[i])} = ${phi}`));
    f.statement(`br ${this.typed(again)}, label %${head}, label %${after}`);
    f.start(after);
    return always ? next.map((register) => this.value(register)) : phis.map((phi) => f.value(phi));
  }
}
