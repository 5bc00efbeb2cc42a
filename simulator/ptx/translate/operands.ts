import { TilecError } from "../../../core/errors.js";
import { requireCapability, type PtxTarget } from "../architectures.js";
import { capabilityOfSpecial, isSpecialRegister } from "../machine/special-registers.js";
import { windowOf, type Space } from "../memory/windows.js";
import { literalBits } from "../numerics/formats.js";
import type { Instruction, Operand } from "../syntax/tree.js";
import { ALWAYS, type Convergence, type Label, type Step } from "./program.js";
import type { Binding, Scope } from "./scope.js";
import type { Storage } from "./storage.js";
import { bitsOf, isSigned, type PtxType } from "./types.js";

/** `[row + offset]`. */
export interface Address {
  readonly row: number;
  readonly offset: number;
  /** Whether the row has a high word. */
  readonly wide: boolean;
}

/** "wider" lets a register be wider than the instruction's type, as `ld`, `st` and `cvt` do. */
export type Fit = "exact" | "wider";

export const invalid = (message: string): TilecError => new TilecError("invalid-ptx", message);

/** Resolves the operands of one instruction, from left to right, and notes what the instruction needs. */
export class Operands {
  convergence: Convergence | undefined;
  targets: Label[] | undefined;
  readonly addresses: { readonly space: Space; readonly row: number }[] = [];
  /** The rows of the registers and shared variables that it names. */
  readonly reads: number[] = [];
  readonly writes: number[] = [];
  /** Those that it goes on using after it is issued. */
  asynchronousRows: readonly number[] | undefined;
  private readonly widenings: Step[] = [];
  private position = 0;

  constructor(
    readonly instruction: Instruction,
    private readonly scope: Scope,
    readonly storage: Storage,
    private readonly target: PtxTarget,
  ) {}

  get remaining(): number {
    return this.instruction.operands.length - this.position;
  }

  peek(ahead = 0): Operand | undefined {
    return this.instruction.operands[this.position + ahead];
  }

  next(): Operand {
    if (this.remaining === 0) throw invalid("it has too few operands");
    return this.instruction.operands[this.position++];
  }

  /** The items of `{a, b}` or `a|b`, or a lone operand as a list of one. */
  items(count?: number, operand = this.next()): readonly Operand[] {
    const items = operand.kind === "vector" || operand.kind === "pair" ? operand.items : [operand];
    if (count !== undefined && items.length !== count) {
      throw invalid(`operand ${this.position} needs ${count} elements, but has ${items.length}`);
    }
    return items;
  }

  source(type: PtxType, operand = this.next(), fit: Fit = "exact"): number {
    const bits = bitsOf(type);
    if (operand.kind === "integer" || operand.kind === "float") return this.literal(type, operand);
    if (operand.kind === "vector" && operand.items.length === 1) return this.source(type, operand.items[0], fit);
    if (operand.kind !== "name") throw invalid(`operand ${this.position} must be a register or a constant`);
    const binding = this.scope.find(operand.name);
    if (binding?.kind === "register") {
      this.checkWidth(operand.name, binding.bits, type, fit);
      if (operand.offset !== 0 || (operand.negated && bits !== 1)) throw invalid(`${operand.name} must stand alone`);
      for (let word = 0; word < bits; word += 32) this.reads.push(binding.row + word);
      return operand.negated ? ~binding.row : binding.row;
    }
    if (binding === undefined && isSpecialRegister(operand.name) && bits > 1 && bits <= 32) {
      requireCapability(operand.name, this.target, capabilityOfSpecial(operand.name));
      return this.storage.special(operand.name);
    }
    return this.addressOf(operand.name, binding, operand.offset);
  }

  destination(type: PtxType, operand = this.next(), fit: Fit = "exact"): number {
    if (operand.kind === "vector" && operand.items.length === 1) return this.destination(type, operand.items[0], fit);
    if (operand.kind !== "name") throw invalid(`operand ${this.position} must be a register`);
    if (operand.name === "_") return this.storage.sink;
    const binding = this.scope.find(operand.name);
    if (binding?.kind !== "register") throw invalid(`${operand.name} is not a declared register`);
    this.checkWidth(operand.name, binding.bits, type, fit);
    if (binding.bits === 64 && bitsOf(type) < 64) this.widenings.push(widen(binding.row, isSigned(type)));
    for (let word = 0; word < binding.bits; word += 32) this.writes.push(binding.row + word);
    return binding.row;
  }

  sources(type: PtxType, count?: number, fit?: Fit): number[] {
    return this.items(count).map((item) => this.source(type, item, fit));
  }

  destinations(type: PtxType, count?: number, fit?: Fit): number[] {
    return this.items(count).map((item) => this.destination(type, item, fit));
  }

  /** The width of the register that an operand names, if it names one. */
  registerBits(operand: Operand | undefined): number | undefined {
    const binding = operand?.kind === "name" ? this.scope.find(operand.name) : undefined;
    return binding?.kind === "register" ? binding.bits : undefined;
  }

  immediate(...allowed: readonly number[]): number {
    const operand = this.next();
    if (operand.kind !== "integer") throw invalid(`operand ${this.position} must be an integer constant`);
    const value = Number(operand.value);
    if (allowed.length > 0 && !allowed.includes(value)) {
      throw invalid(`operand ${this.position} must be ${allowed.join(" or ")}, not ${value}`);
    }
    return value;
  }

  /** `isConstant` is for `.const`, which is simulated as global memory but has short addresses. */
  address(space: Space, operand = this.next(), isConstant = false): Address {
    if (operand.kind !== "address") throw invalid(`operand ${this.position} must be an address in brackets`);
    const { base, offset } = operand;
    const bits = this.registerBits(base) ?? 64;
    const isWindow = isConstant || (space !== "global" && space !== "generic");
    if (bits !== 64 && !(isWindow && bits === 32)) throw invalid(`a ${space} address cannot have ${bits} bits`);
    const row = this.source(bits === 64 ? "u64" : "u32", base);
    this.addresses.push({ space, row });
    return { row, offset: offset + (space === "generic" ? this.windowOfVariable(base) : 0), wide: !isWindow };
  }

  label(operand = this.next()): Label {
    return this.labelNamed(operand.kind === "name" ? operand.name : "the target");
  }

  /** The labels of a `.branchtargets` list. */
  labels(operand = this.next()): Label[] {
    const binding = operand.kind === "name" ? this.scope.find(operand.name) : undefined;
    if (binding?.kind !== "targets") throw invalid(`operand ${this.position} must name a .branchtargets list`);
    return binding.labels.map((name) => this.labelNamed(name));
  }

  /** Takes the member mask of a `.sync` instruction. */
  members(anywhere = false): number {
    const members = this.source("b32");
    this.convergence = { members, anywhere };
    return members;
  }

  /** The whole warp must execute the instruction together. */
  aligned(): void {
    this.convergence = {};
  }

  /** Tells the checker how finely it must track shared memory. */
  touches(space: Space, bytes: number): void {
    if (space === "shared" || space === "cluster" || space === "generic") {
      this.storage.sharedGranule = Math.min(this.storage.sharedGranule, bytes);
    }
  }

  /** The same for an instruction that writes, which also sets how finely global memory is tracked. */
  stores(space: Space, bytes: number): void {
    this.touches(space, bytes);
    if (space === "global" || space === "generic") {
      this.storage.globalGranule = Math.min(this.storage.globalGranule, bytes);
    }
  }

  finish(step: Step): Step {
    if (this.remaining > 0) throw invalid("it has too many operands");
    return this.widenings.length === 0 ? step : inSequence([step, ...this.widenings]);
  }

  private labelNamed(name: string): Label {
    const binding = this.scope.find(name);
    if (binding?.kind !== "label") throw invalid(`${name} is not a label`);
    (this.targets ??= []).push(binding.label);
    return binding.label;
  }

  private literal(type: PtxType, operand: Operand & { kind: "integer" | "float" }): number {
    if (type === "pred") return operand.value ? ALWAYS : ~ALWAYS;
    if (type === "b128") throw invalid("a constant cannot have 128 bits");
    const bits = literalBits(type, operand);
    return this.storage.constant(bitsOf(type) === 64 ? bits : Number(BigInt.asIntN(32, bits)));
  }

  private addressOf(name: string, binding: Binding | undefined, offset: number): number {
    if (binding?.kind === "variable") {
      if (binding.space !== "shared") return this.storage.constant(BigInt(binding.address + offset));
      return this.noteRead(this.storage.staticShared(binding.address, offset));
    }
    if (binding?.kind === "dynamic-shared") return this.noteRead(this.storage.dynamicShared(binding.variable, offset));
    if (name === "WARP_SZ") return this.storage.constant(32n);
    throw invalid(`${name} is not a declared register or variable`);
  }

  private noteRead(row: number): number {
    this.reads.push(row);
    return row;
  }

  private windowOfVariable(operand: Operand): number {
    const binding = operand.kind === "name" ? this.scope.find(operand.name) : undefined;
    if (binding?.kind === "dynamic-shared") return windowOf("shared");
    if (binding?.kind !== "variable") return 0;
    const { space } = binding;
    return space === "shared" || space === "local" || space === "param" ? windowOf(space) : 0;
  }

  private checkWidth(name: string, registerBits: number, type: PtxType, fit: Fit): void {
    const bits = bitsOf(type);
    if (registerBits === bits || (fit === "wider" && registerBits > bits && bits > 1)) return;
    throw invalid(`${name} is ${registerBits === 1 ? "a predicate" : `${registerBits} bits wide`}, not a .${type}`);
  }
}

export function inSequence(steps: readonly Step[]): Step {
  if (steps.length === 1) return steps[0];
  return (warp, mask) => {
    for (const step of steps) step(warp, mask);
  };
}

/** Fills the high row of a 64-bit register that was given a narrower result. */
function widen(row: number, signed: boolean): Step {
  return ({ words }, mask) => {
    for (let lane = 0; lane < 32; lane++) {
      if ((mask >>> lane) & 1) words[row + 32 + lane] = signed ? words[row + lane] >> 31 : 0;
    }
  };
}
