import { TilecError } from "../../../core/errors.js";
import type { PtxTarget } from "../architectures.js";
import { guardAsynchronousRegisters } from "../checker/registers.js";
import { findForm } from "../instructions/index.js";
import { systemCall } from "../instructions/system-calls.js";
import type { Entry, Parameter } from "../interface.js";
import type { Allocation } from "../memory/global.js";
import type { Instruction, ModuleTree, Operand, Routine, Statement, Variable } from "../syntax/tree.js";
import { invalid, Operands } from "./operands.js";
import { ALWAYS, type Form, type Label, type Operation, type Program } from "./program.js";
import { Scope } from "./scope.js";
import { alignUp, measure, Storage } from "./storage.js";

export interface ModuleContext {
  readonly tree: ModuleTree;
  readonly target: PtxTarget;
  readonly globals: ReadonlyMap<string, Allocation>;
}

/** Adds the place to an error that was raised without one. */
export function atLine<T>(line: number, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof TilecError) || error.message.startsWith("PTX line")) throw error;
    throw new TilecError(error.code, `PTX line ${line}: ${error.message}`);
  }
}

function describeEntry({ name, parameters: declared, directives }: Routine): Entry {
  let parameterBytes = 0;
  const parameters = declared.map((variable): Parameter => {
    const { bytes, alignment } = measure(variable);
    const offset = alignUp(parameterBytes, alignment);
    parameterBytes = offset + bytes;
    return { name: variable.name, type: variable.type, offset, bytes };
  });
  const [requiredBlock, maxBlock, requiredCluster] = ["reqntid", "maxntid", "reqnctapercluster"].map((directive) =>
    directives.get(directive),
  );
  return { name, parameters, parameterBytes, requiredBlock, maxBlock, requiredCluster };
}

export const translateKernel = (routine: Routine, module: ModuleContext): Program =>
  atLine(routine.line, () => new KernelTranslator(module).translate(routine));

/** A function being translated. `end` is where its `ret` goes, and is undefined for the kernel itself. */
interface Frame {
  readonly routine: Routine;
  readonly end?: Label;
  readonly caller?: Frame;
}

const jumpTo =
  (label: Label): Form =>
  (operands) => {
    operands.targets = [label];
    return (warp, mask) => warp.branch(mask, label.pc);
  };

/** Lays a kernel out as one list of operations. Calls are inlined, so that lanes reconverge across them. */
class KernelTranslator {
  private readonly storage = new Storage();
  private readonly moduleScope = new Scope(this.storage);
  private readonly operations: Operation[] = [];
  private readonly uses: Operands[] = [];

  constructor(private readonly module: ModuleContext) {}

  translate(routine: Routine): Program {
    const { storage, moduleScope, operations } = this;
    const { tree, globals } = this.module;
    for (const variable of tree.variables) if (variable.space === "shared") moduleScope.declare(variable);
    for (const [name, { address }] of globals) {
      moduleScope.bind(name, { kind: "variable", space: "global", address: Number(address) });
    }
    const entry = describeEntry(routine);
    const scope = new Scope(storage, moduleScope);
    for (const { name, offset } of entry.parameters)
      scope.bind(name, { kind: "variable", space: "param", address: offset });

    this.block(routine.body ?? [], scope, { routine });
    const line = operations.at(-1)?.instruction.line ?? routine.line;
    this.emit({ kind: "instruction", opcode: "exit", guard: undefined, operands: [], line, origin: undefined }, scope);
    guardAsynchronousRegisters(operations, this.uses);

    const { specialRows, localBytes, sharedVariables, dynamicSharedAddress, sharedGranule } = storage;
    const layout = { specialRows, localBytes, sharedVariables, dynamicSharedAddress, sharedGranule };
    return { entry, operations, files: tree.files, initialWords: storage.initialWords(), ...layout };
  }

  private block(body: readonly Statement[], outer: Scope, frame: Frame): void {
    const scope = new Scope(this.storage, outer);
    const labels = new Map<string, Label>();
    for (const statement of body) {
      if (statement.kind === "variable") scope.declare(statement);
      else if (statement.kind === "targets") scope.bind(statement.name, statement);
      else if (statement.kind === "label") {
        const label = { pc: -1 };
        labels.set(statement.name, label);
        scope.bind(statement.name, { kind: "label", label });
      }
    }
    for (const statement of body) {
      if (statement.kind === "instruction") atLine(statement.line, () => this.instruction(statement, scope, frame));
      else if (statement.kind === "block") this.block(statement.body, scope, frame);
      else if (statement.kind === "label") (labels.get(statement.name) as Label).pc = this.operations.length;
    }
  }

  private instruction(instruction: Instruction, scope: Scope, frame: Frame): void {
    const { opcode } = instruction;
    if (opcode === "call" || opcode === "call.uni") this.call(instruction, scope, frame);
    else if (frame.end !== undefined && (opcode === "ret" || opcode === "ret.uni")) {
      this.emit(instruction, scope, jumpTo(frame.end));
    } else this.emit(instruction, scope);
  }

  private emit(instruction: Instruction, scope: Scope, form = findForm(instruction.opcode, this.module.target)): void {
    const operands = new Operands(instruction, scope, this.storage, this.module.target);
    const guard = instruction.guard === undefined ? ALWAYS : operands.source("pred", instruction.guard);
    const step = operands.finish(form(operands));
    const { convergence, targets } = operands;
    this.operations.push({ pc: this.operations.length, instruction, guard, convergence, targets, step });
    this.uses.push(operands);
  }

  private call(instruction: Instruction, scope: Scope, caller: Frame): void {
    const { operands, guard } = instruction;
    const position = operands.findIndex(({ kind }) => kind === "name");
    const listAt = (index: number): readonly Operand[] => {
      const list: Operand | undefined = operands[index];
      return list?.kind === "list" ? list.items : [];
    };
    const [results, actuals] = [listAt(position - 1), listAt(position + 1)];
    const routine = this.callee(operands[position], caller);
    if (results.length !== routine.results.length || actuals.length !== routine.parameters.length) {
      throw invalid(`this call does not match the declaration of ${routine.name}`);
    }
    if (routine.body === undefined) {
      const inBrackets = [...actuals, ...results].map((base): Operand => ({ kind: "address", base, offset: 0 }));
      return this.emit({ ...instruction, operands: inBrackets }, scope, systemCall(routine.name));
    }

    const skip = { pc: -1 };
    if (guard?.kind === "name") {
      this.emit({ ...instruction, guard: { ...guard, negated: !guard.negated }, operands: [] }, scope, jumpTo(skip));
    }
    const inner = new Scope(this.storage, this.moduleScope);
    const end = { pc: -1 };
    routine.parameters.forEach((formal, i) => this.pass(formal, actuals[i], instruction, scope, inner)?.("in"));
    const copiesOut = routine.results.map((formal, i) => this.pass(formal, results[i], instruction, scope, inner));
    this.block(routine.body, inner, { routine, end, caller });
    end.pc = this.operations.length;
    for (const copy of copiesOut) copy?.("out");
    skip.pc = this.operations.length;
  }

  private callee(operand: Operand | undefined, caller: Frame): Routine {
    const routine = operand?.kind === "name" ? this.module.tree.routines.get(operand.name) : undefined;
    if (routine === undefined || routine.isEntry) {
      throw new TilecError("unsupported-ptx", "only direct calls of a declared .func are simulated");
    }
    for (let frame: Frame | undefined = caller; frame !== undefined; frame = frame.caller) {
      if (frame.routine === routine)
        throw new TilecError("unsupported-ptx", `recursion (${routine.name}) is not simulated`);
    }
    return routine;
  }

  /** A `.param` becomes another name for the caller's. Anything else needs a copy, which the returned function emits. */
  private pass(
    formal: Variable,
    actual: Operand,
    call: Instruction,
    outer: Scope,
    inner: Scope,
  ): ((direction: "in" | "out") => void) | undefined {
    const given = actual.kind === "name" ? outer.find(actual.name) : undefined;
    if (formal.space === "param" && given?.kind === "variable") return void inner.bind(formal.name, given);

    inner.declare(formal);
    const both = new Scope(this.storage, outer);
    const own: Operand = { kind: "name", name: "<parameter>", negated: false, offset: 0 };
    both.bind(own.name, inner.find(formal.name) as NonNullable<typeof given>);
    return (direction) => {
      const inMemory = formal.space === "param";
      const place: Operand = inMemory ? { kind: "address", base: own, offset: 0 } : own;
      const verb = !inMemory ? "mov" : direction === "in" ? "st.param" : "ld.param";
      const operands = direction === "in" ? [place, actual] : [actual, place];
      this.emit({ ...call, opcode: `${verb}.${formal.type}`, guard: undefined, operands }, both);
    };
  }
}
