/** Calls are inlined, so that lanes reconverge across them and registers need no stack. */
import { TilecError } from "../../../core/errors.js";
import { fault } from "../checker/faults.js";
import { systemCall } from "../instructions/system-calls.js";
import { firstLane, lanesOf } from "../machine/lanes.js";
import { hex } from "../memory/global.js";
import { addressIn } from "../memory/transfer.js";
import type { Instruction, ModuleTree, Operand, Routine, Statement, Variable } from "../syntax/tree.js";
import { invalid } from "./operands.js";
import type { Form, Label } from "./program.js";
import type { Binding, Scope } from "./scope.js";

/** A function being translated. `end` is where its `ret` goes, and is undefined for the kernel itself. */
export interface Frame {
  readonly routine: Routine;
  readonly end?: Label;
  readonly caller?: Frame;
}

/** What inlining needs of the translator. */
export interface Emitter {
  readonly module: { readonly tree: ModuleTree; readonly functionAddresses: ReadonlyMap<string, number> };
  /** The position of the next operation. */
  readonly pc: number;
  /** Within `outer`, or else within the module. */
  newScope(outer?: Scope): Scope;
  emit(instruction: Instruction, scope: Scope, form?: Form): void;
  block(body: readonly Statement[], outer: Scope, frame: Frame): void;
}

const isCall = ({ opcode }: Instruction): boolean => opcode === "call" || opcode === "call.uni";

/** An address for each function that the module names other than by calling it. No memory lies that low. */
export function addressFunctions({ routines, variables }: ModuleTree): Map<string, number> {
  const addresses = new Map<string, number>();
  const note = (operand: Operand): void => {
    if (operand.kind !== "name" || !routines.has(operand.name) || addresses.has(operand.name)) return;
    addresses.set(operand.name, 8 * (addresses.size + 1));
  };
  const visit = (statement: Statement): void => {
    if (statement.kind === "block") statement.body.forEach(visit);
    else if (statement.kind === "variable") statement.initializer?.forEach(note);
    else if (statement.kind === "instruction" && !isCall(statement)) statement.operands.forEach(note);
  };
  if (routines.size > 1) [...variables, ...[...routines.values()].flatMap(({ body }) => body ?? [])].forEach(visit);
  return addresses;
}

const jumpTo =
  (label: Label): Form =>
  (operands) => {
    operands.targets = [label];
    return (warp, mask) => warp.branch(mask, label.pc);
  };

/** Sends each lane to the copy of the function that its pointer names. */
const dispatch =
  (entries: ReadonlyMap<number, Label>): Form =>
  (operands) => {
    const pointer = { row: operands.source("u64"), offset: 0, wide: true };
    operands.targets = [...entries.values()];
    return (warp, mask) => {
      for (let rest = mask; rest !== 0;) {
        const lane = firstLane(rest);
        const address = addressIn(warp, pointer, lane);
        const entry = entries.get(address);
        if (entry === undefined) {
          const message = `calls ${hex(address)}, which is no function that fits, or would be recursion`;
          throw fault(warp, "invalid-operation", message, { lane });
        }
        const alike = lanesOf(rest).filter((other) => addressIn(warp, pointer, other) === address);
        const lanes = alike.reduce((bits, other) => bits | (1 << other), 0);
        warp.branch(lanes, entry.pc);
        rest &= ~lanes;
      }
    };
  };

/** Translates a call, or a return from one. Says whether the instruction was either. */
export function translateLinkage(emitter: Emitter, instruction: Instruction, scope: Scope, frame: Frame): boolean {
  if (isCall(instruction)) new CallSite(emitter, instruction, scope, frame).translate();
  else if (frame.end !== undefined && /^ret(\.uni)?$/.test(instruction.opcode)) {
    emitter.emit(instruction, scope, jumpTo(frame.end));
  } else return false;
  return true;
}

class CallSite {
  private readonly callee: Operand | undefined;
  private readonly results: readonly Operand[];
  private readonly actuals: readonly Operand[];

  constructor(
    private readonly emitter: Emitter,
    private readonly call: Instruction,
    private readonly scope: Scope,
    private readonly caller: Frame,
  ) {
    const position = call.operands.findIndex(({ kind }) => kind === "name");
    const itemsOf = (list: Operand | undefined): readonly Operand[] => (list?.kind === "list" ? list.items : []);
    this.callee = call.operands[position];
    this.results = itemsOf(call.operands[position - 1]);
    this.actuals = itemsOf(call.operands[position + 1]);
  }

  translate(): void {
    const { emitter, callee } = this;
    const { guard } = this.call;
    if (callee?.kind !== "name") throw invalid("this call names no function");
    const after = { pc: -1 };
    if (guard?.kind === "name") {
      const unless = { ...this.call, guard: { ...guard, negated: !guard.negated }, operands: [] };
      emitter.emit(unless, this.scope, jumpTo(after));
    }
    const routine = emitter.module.tree.routines.get(callee.name);
    if (routine === undefined) this.throughPointer(callee, after);
    else if (!this.fits(routine)) throw invalid(`this call does not match the declaration of ${routine.name}`);
    else if (!this.isActive(routine)) this.inline(routine);
    else throw new TilecError("unsupported-ptx", `recursion (${routine.name}) is not simulated`);
    after.pc = emitter.pc;
  }

  private fits({ isEntry, results, parameters }: Routine): boolean {
    return !isEntry && results.length === this.results.length && parameters.length === this.actuals.length;
  }

  private isActive(routine: Routine, frame: Frame = this.caller): boolean {
    return frame.routine === routine || (frame.caller !== undefined && this.isActive(routine, frame.caller));
  }

  private emit(operands: readonly Operand[], form: Form): void {
    this.emitter.emit({ ...this.call, guard: undefined, operands }, this.scope, form);
  }

  private throughPointer(pointer: Operand, after: Label): void {
    const { emitter } = this;
    const entries = new Map<number, Label>();
    const candidates = [...emitter.module.functionAddresses].flatMap(([name, address]) => {
      const routine = emitter.module.tree.routines.get(name) as Routine;
      if (routine.body === undefined || !this.fits(routine) || this.isActive(routine)) return [];
      const entry = { pc: -1 };
      entries.set(address, entry);
      return { routine, entry };
    });
    this.emit([pointer], dispatch(entries));
    for (const { routine, entry } of candidates) {
      entry.pc = emitter.pc;
      this.inline(routine);
      this.emit([], jumpTo(after));
    }
  }

  private inline(routine: Routine): void {
    const { emitter, actuals, results, caller } = this;
    if (routine.body === undefined) {
      const inBrackets = [...actuals, ...results].map((base): Operand => ({ kind: "address", base, offset: 0 }));
      return systemCall(routine).forEach((form) => this.emit(inBrackets, form));
    }
    const inner = emitter.newScope();
    const end = { pc: -1 };
    routine.parameters.forEach((formal, i) => this.pass(formal, actuals[i], inner)?.("in"));
    const copiesOut = routine.results.map((formal, i) => this.pass(formal, results[i], inner));
    emitter.block(routine.body, inner, { routine, end, caller });
    end.pc = emitter.pc;
    for (const copy of copiesOut) copy?.("out");
  }

  /** A `.param` becomes another name for the caller's. Anything else needs a copy, which the returned function emits. */
  private pass(formal: Variable, actual: Operand, inner: Scope): ((direction: "in" | "out") => void) | undefined {
    const given = actual.kind === "name" ? this.scope.find(actual.name) : undefined;
    if (formal.space === "param" && given?.kind === "variable") return void inner.bind(formal.name, given);

    inner.declare(formal);
    const both = this.emitter.newScope(this.scope);
    const own: Operand = { kind: "name", name: "<parameter>", negated: false, offset: 0 };
    both.bind(own.name, inner.find(formal.name) as Binding);
    return (direction) => {
      const inMemory = formal.space === "param";
      const place: Operand = inMemory ? { kind: "address", base: own, offset: 0 } : own;
      const verb = !inMemory ? "mov" : direction === "in" ? "st.param" : "ld.param";
      const operands = direction === "in" ? [place, actual] : [actual, place];
      this.emitter.emit({ ...this.call, opcode: `${verb}.${formal.type}`, guard: undefined, operands }, both);
    };
  }
}
