/**
 * The thread IR: what one GPU thread does, as SSA over scalars and short vectors, with structured control flow.
 * Layouts, shared memory and barriers have all been decided, so a printer only spells each instruction.
 * A register is in scope from its definition to the end of the body that holds it. `verify.ts` checks these rules.
 */
import type { DTypeName, Scalar } from "../../core/dtypes.js";
import type { Parameter } from "../artifact.js";
import type { Span } from "../diagnostics/span.js";
import type { Callee } from "../ir/calls.js";
import type { AtomicKind, CacheHints, MemoryOrder, MemoryScope } from "../ir/tile.js";
import type { ElementOpName } from "../ir/elementwise/index.js";
import type { KernelOptions, Slot } from "../signature.js";

export interface RegisterType {
  readonly dtype: DTypeName;
  /** A scalar has one lane. There are no vectors of `bool`. */
  readonly lanes: number;
}

export interface Register extends RegisterType {
  /** No other register of the program has this number. */
  readonly id: number;
  /** The value of a constant, which no instruction defines. A constant vector has this value in every lane. */
  readonly constant?: Scalar;
  /** The name of the user's variable that the register holds a part of. */
  name?: string;
}

export interface Body {
  readonly instructions: readonly Instruction[];
  readonly yields: readonly Register[];
}

interface Node<Kind extends string> {
  readonly kind: Kind;
  /** Every operand, in the order that each kind states. */
  readonly args: readonly Register[];
  readonly results: readonly Register[];
  readonly span: Span;
}

/**
 * A legalised primitive, or a function that the target claims as native. Only one form is on vectors: a cast of two
 * `f32` to `f16` or `bf16`, if the target has `pairedCasts`. A cast between `bool` and `u8` surrounds memory accesses.
 */
export interface MapInstruction extends Node<"map"> {
  readonly fn: ElementOpName;
}

/** A vector of the scalars in `args`. */
export type PackInstruction = Node<"pack">;

export interface ExtractInstruction extends Node<"extract"> {
  readonly lane: number;
}

/** The same bytes as another type, lane 0 lowest. */
export type ReinterpretInstruction = Node<"reinterpret">;

/** `base + a * b` in 64 bits, for `args` of a `u64` and two `i32`. */
export type WideMultiplyAddInstruction = Node<"wideMultiplyAdd">;

/** Gives an index or a count as an `i32`. The threads of a warp are consecutive, with x varying fastest. */
export interface IndexInstruction extends Node<"index"> {
  readonly query: "thread" | "block" | "blockCount";
  readonly axis: number;
}

/**
 * A global address is a `u64`. A shared one is an `i32`: a byte offset in the block's one shared buffer, plus the
 * target's `sharedBase`. `offset` is in bytes, and the sum is aligned to the whole access, which is 16 bytes at most.
 */
export interface Place {
  /** `shared::cluster` is the shared memory of any block of the cluster. */
  readonly space: "global" | "shared" | "shared::cluster";
  readonly offset: number;
}

/** The place of a load or a store. Only one in global memory has hints. */
export interface HintedPlace extends Place {
  readonly hints?: CacheHints;
}

/** `args`: address, predicate, fallback. Where the predicate is false, it touches no memory and gives the fallback. */
export interface LoadInstruction extends Node<"load">, HintedPlace {
  /** Nothing writes this memory while the kernel runs. */
  readonly invariant: boolean;
}

/** `args`: address, predicate, value. */
export interface StoreInstruction extends Node<"store">, HintedPlace {}

/**
 * `args`: address, predicate, then the operands as in the tile IR. Gives the old value, or 0 where the predicate is
 * false. `store` gives nothing, and so may an update that does not acquire. Only forms that the target's
 * `hasAtomic` and `atomicVectorBytes` claim appear.
 */
export interface AtomicInstruction extends Node<"atomic">, Place {
  readonly atomic: AtomicKind;
  /** For an `add` of `u32` words: each holds two elements of this dtype. */
  readonly pairsOf?: DTypeName;
  readonly order: MemoryOrder;
  readonly scope: MemoryScope;
}

/** `args`: a `u32` and an `i32`. Gives the value of lane `n`, or of the own lane XOR `n`. The whole warp takes part. */
export interface ShuffleInstruction extends Node<"shuffle"> {
  readonly mode: "lane" | "xor";
}

/** Waits for the block, and orders its accesses to shared memory, and with `global` to global memory too. */
export interface BarrierInstruction extends Node<"barrier"> {
  readonly global: boolean;
  /** Only this many threads meet, at the named barrier `id`. */
  readonly group?: { readonly id: number; readonly threads: number };
}

/**
 * An instruction that only one vendor has. `text` means whatever that vendor's printer takes it to mean. In it, `$n`
 * names one of the instruction's registers, which each printer numbers in its own way, and `$$` is a dollar sign.
 */
export interface NativeInstruction extends Node<"native"> {
  readonly text: string;
  /**
   * A `pure` instruction may be shared and hoisted. A `removable` one stays in its place. Either is removed if its
   * results are unused. An `ordered` one is neither moved nor removed.
   */
  readonly effect: "pure" | "removable" | "ordered";
}

/** `args`: a scalar for each of the callee's parameters but its texts. Gives its result, or drops it. */
export interface CallInstruction extends Node<"call"> {
  readonly callee: Callee;
  /** It may be shared and hoisted, and is removed if its result is unused. */
  readonly isPure: boolean;
}

/** `args`: the condition. The results are what the body that ran yields. */
export interface IfInstruction extends Node<"if"> {
  readonly then: Body;
  readonly otherwise: Body;
}

/**
 * `args`: whether to run `body` at all, then the first value of each of `params`. The body yields whether to run
 * again, then the next value of each of `params`. The results are their last values.
 */
export interface LoopInstruction extends Node<"loop"> {
  readonly params: readonly Register[];
  readonly body: Body;
}

export type Region =
  | { readonly space: "shared"; readonly start: number; readonly end: number }
  | {
      readonly space: "global";
      readonly slots: readonly Slot[];
      /** Two accesses with the same owner touch each address from the same thread, so they need no barrier. */
      readonly owner?: string;
    }
  /** All of global memory, for what orders other accesses. Two that the first warp alone makes need no barrier. */
  | { readonly space: "fence"; readonly isByFirstWarp?: boolean };

/** Says that the threads are about to touch a region together. Barrier placement removes these: no printer sees one. */
export interface HazardInstruction extends Node<"hazard"> {
  readonly touches: readonly { readonly region: Region; readonly writes: boolean }[];
  /** The access is already ordered after earlier ones, so it can only call for a barrier before later ones. */
  readonly synchronised: boolean;
  readonly group?: BarrierInstruction["group"];
}

export type Instruction =
  | MapInstruction
  | PackInstruction
  | ExtractInstruction
  | ReinterpretInstruction
  | WideMultiplyAddInstruction
  | IndexInstruction
  | LoadInstruction
  | StoreInstruction
  | AtomicInstruction
  | ShuffleInstruction
  | BarrierInstruction
  | NativeInstruction
  | CallInstruction
  | IfInstruction
  | LoopInstruction
  | HazardInstruction;

/** An instruction before it is given its results and its span. */
export type Draft = Instruction extends infer Each
  ? Each extends Instruction
    ? Omit<Each, "results" | "span">
    : never
  : never;

export interface ThreadProgram {
  /** It holds only ASCII letters, digits and underscores. A printer must still keep it clear of its own keywords. */
  readonly name: string;
  readonly span: Span;
  readonly options: KernelOptions;
  /** A `bool` is passed as a `u8`. The register of a tensor map is its `u64` address. */
  readonly params: readonly { readonly register: Register; readonly parameter: Parameter }[];
  readonly body: Body;
  readonly threads: readonly [number, number, number];
  readonly sharedBytes: number;
  /** The tensors for which the barriers are enough only if no two of their elements share an address. */
  readonly distinct: readonly Slot[];
  /** How many registers each thread must start with, in a kernel whose warp roles then redistribute them. */
  readonly registerLimit?: number;
  /** The kernel gains more from keeping values in registers than from one more resident block. */
  readonly prefersRegisters?: boolean;
}

export function bodiesOf(instruction: Instruction): readonly Body[] {
  if (instruction.kind === "if") return [instruction.then, instruction.otherwise];
  return instruction.kind === "loop" ? [instruction.body] : [];
}

/** The instruction, with what `f` gives for each of its bodies. */
export function mapBodies(instruction: Instruction, f: (body: Body) => Body): Instruction {
  if (instruction.kind === "loop") return { ...instruction, body: f(instruction.body) };
  if (instruction.kind !== "if") return instruction;
  return { ...instruction, then: f(instruction.then), otherwise: f(instruction.otherwise) };
}

/** Visits every instruction in order, each before those nested in it. */
export function walkBody(body: Body, visit: (instruction: Instruction) => void): void {
  for (const instruction of body.instructions) {
    visit(instruction);
    if (instruction.kind === "if" || instruction.kind === "loop") {
      for (const nested of bodiesOf(instruction)) walkBody(nested, visit);
    }
  }
}
