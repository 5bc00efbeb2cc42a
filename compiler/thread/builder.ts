/**
 * Builds the thread IR. As each pure instruction is made, it is folded, shared with an equal one, and hoisted out of
 * the loops that it does not depend on. The result therefore needs no optimiser.
 */
import { bytesOf, isBigInteger, isInteger, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { roundTo, wrapInteger } from "../../core/scalars.js";
import type { Span } from "../diagnostics/span.js";
import { ELEMENT_OPS, resultTypeOf, type ElementOpName } from "../ir/elementwise/index.js";
import { refuseAsTooLarge, SIZE_LIMITS } from "../size-limits.js";
import { foldMap, reinterpretConstant, trailingZerosOf } from "./fold.js";
import type { BuilderTarget, Idioms } from "./idioms.js";
import type { Body, Draft, IndexInstruction, Instruction, NativeInstruction } from "./ir.js";
import type { HintedPlace, Register, RegisterType } from "./ir.js";
import { joinedParts } from "./joins.js";
import type { Known, Scope } from "./scopes.js";

type CountedBody = (trip: Register, carried: Register[]) => readonly Register[];

export const scalar = (dtype: DTypeName): RegisterType => ({ dtype, lanes: 1 });
export const sizeOf = ({ dtype, lanes }: RegisterType): number => bytesOf(dtype) * lanes;

export class ThreadBuilder {
  private readonly scopes: Scope[] = [{ kind: "branch", instructions: [], keys: [] }];
  /** The results of the pure instructions that are in scope, keyed by the operation and its operands. */
  private readonly available = new Map<string, Register[]>();
  private readonly constants = new Map<string, Register>();
  private readonly idioms: Idioms | undefined;
  private registerCount = 0;
  private instructionCount = 0;
  readonly true = this.constant("bool", 1);
  readonly false = this.constant("bool", 0);

  /** Each new instruction takes the current `span`, which the caller updates as it goes. */
  constructor(
    public span: Span,
    private readonly target: BuilderTarget<ThreadBuilder> = {},
  ) {
    this.idioms = target.idioms?.(this);
  }

  /** Makes a register that no instruction defines yet, such as a constant or a parameter of a loop. */
  register({ dtype, lanes }: RegisterType, constant?: Scalar): Register {
    const depth = constant === undefined ? this.scopes.length - 1 : 0;
    const id = this.registerCount++;
    const known: Known = {
      id,
      dtype,
      lanes,
      constant,
      name: undefined,
      depth,
      definition: undefined,
      trailingZeros: 0,
    };
    return known;
  }

  /** Makes a parameter of the program. It may be called from within any scope. */
  parameter(type: RegisterType): Register {
    return Object.assign(this.register(type), { depth: 0 });
  }

  /**
   * For an integer dtype, `value` must be whole and wraps around. A float dtype must be able to hold it exactly, except
   * that 0 always gives zero bits, even in `f8e8m0`.
   */
  constant(dtype: DTypeName, value: Scalar, lanes = 1): Register {
    let held = value;
    if (isInteger(dtype)) held = wrapInteger(dtype, isBigInteger(dtype) ? BigInt(value) : Number(value));
    else if (dtype === "f8e8m0") held = roundTo(dtype, Number(value));
    const key = `${dtype} ${lanes} ${Object.is(held, -0) ? "-0" : held}`;
    const known = this.constants.get(key);
    if (known) return known;
    const register = this.register({ dtype, lanes }, held);
    this.constants.set(key, register);
    return register;
  }

  int(value: number): Register {
    return this.constant("i32", value);
  }

  definitionOf(register: Register): Instruction | undefined {
    return (register as Known).definition;
  }

  /** Whether the register comes from outside the innermost loop. False if there is no loop. */
  isInvariant(register: Register): boolean {
    return (register as Known).depth < this.scopes.findLastIndex(({ kind }) => kind === "loop");
  }

  /** How many low bits of an integer are known to be zero, up to 32. */
  trailingZeros(register: Register): number {
    if (register.constant === undefined) return (register as Known).trailingZeros;
    const low = Number(BigInt.asIntN(32, BigInt(register.constant)));
    return low === 0 ? 32 : 31 - Math.clz32(low & -low);
  }

  /** Records that an integer is always a multiple of this power of two. */
  assumeDivisible(register: Register, divisor: number): void {
    (register as Known).trailingZeros = Math.max(this.trailingZeros(register), Math.min(32, Math.log2(divisor)));
  }

  /** Completes a draft, and appends it to the scope at `depth`. */
  private place(draft: Draft, types: readonly RegisterType[], depth: number): Register[] {
    if (++this.instructionCount > SIZE_LIMITS.threadInstructions) refuseAsTooLarge("threadInstructions", this.span);
    const instruction = draft as { results: Register[]; span: Span } & Draft;
    instruction.results = types.map((type) => {
      const result = this.register(type) as Known;
      result.depth = depth;
      result.definition = instruction;
      return result;
    });
    instruction.span = this.span;
    this.scopes[depth].instructions.push(instruction);
    return instruction.results;
  }

  /** Appends an instruction that must stay where it is. The draft becomes the instruction. */
  emit(draft: Draft, types: readonly RegisterType[] = []): Register[] {
    return this.place(draft, types, this.scopes.length - 1);
  }

  /**
   * Gives the results of an equal instruction that is in scope, or else places this one as far out as it may go.
   * `identity` distinguishes it from other instructions with the same operands.
   */
  pure(identity: string, draft: Draft, types: readonly RegisterType[]): Register[] {
    let key = identity;
    let operandDepth = 0;
    for (const arg of draft.args) {
      key += ` ${arg.id}`;
      operandDepth = Math.max(operandDepth, (arg as Known).depth);
    }
    const known = this.available.get(key);
    if (known) return known;
    let depth = this.scopes.length - 1;
    for (let inner = depth; inner > operandDepth && this.scopes[inner].kind !== "branch"; inner--) {
      if (this.scopes[inner].kind === "loop") depth = inner - 1;
    }
    if (draft.args.length === 0) depth = 0;
    const results = this.place(draft, types, depth);
    this.available.set(key, results);
    this.scopes[depth].keys.push(key);
    return results;
  }

  /** What `make` gives, which is made only once in the current scope for each `key`. */
  shared(key: string, make: () => Register | undefined): Register | undefined {
    const known = this.available.get(key);
    if (known) return known[0];
    const made = make();
    this.available.set(key, made ? [made] : []);
    this.scopes[this.scopes.length - 1].keys.push(key);
    return made;
  }

  /** An element-wise operation on scalars. A number stands for a constant of the other operands' dtype. */
  map(fn: ElementOpName, ...operands: (Register | number)[]): Register {
    const { dtype } = operands.findLast((operand) => typeof operand !== "number") as Register;
    const args = operands.map((operand) => (typeof operand === "number" ? this.constant(dtype, operand) : operand));
    return this.mapTo(resultTypeOf(fn, dtype), fn, args);
  }

  /** An element-wise operation whose result has the given dtype. */
  mapTo(dtype: DTypeName, fn: ElementOpName, operands: readonly Register[]): Register {
    const [first, second] = operands;
    // A constant goes second, and otherwise the older register goes first, so that `a + b` and `b + a` are shared.
    const swaps =
      ELEMENT_OPS[fn].commutative &&
      second.constant === undefined &&
      (first.constant !== undefined || first.id > second.id);
    const args = swaps ? [second, first] : operands;
    const folded = foldMap(this, dtype, fn, args) ?? this.idioms?.map(dtype, fn, args);
    if (folded) return folded;
    const parts = fn === "or" ? joinedParts((register) => this.definitionOf(register), first, second) : undefined;
    if (parts) return this.reinterpret(this.pack(parts), dtype);
    const [result] = this.pure(fn + dtype, { kind: "map", fn, args }, [scalar(dtype)]);
    if (isInteger(dtype)) this.assumeDivisible(result, 2 ** trailingZerosOf(this, fn, args));
    return result;
  }

  cast(value: Register, dtype: DTypeName): Register {
    return value.dtype === dtype ? value : this.mapTo(dtype, "cast", [value]);
  }

  /** Joins the terms of outer scopes first, so that this part of the work can be hoisted. */
  private join(fn: "add" | "and", terms: readonly Register[]): Register {
    const outerFirst = terms.toSorted((a, b) => (a as Known).depth - (b as Known).depth);
    return outerFirst.reduce((joined, next) => this.map(fn, joined, next));
  }

  all(conditions: readonly Register[]): Register {
    return this.join("and", [this.true, ...conditions]);
  }

  sum(terms: readonly Register[]): Register {
    return this.join("add", terms);
  }

  /** `base + a * b` in 64 bits, where `a` and `b` are both `i32` or both `i64`. */
  advance(base: Register, a: Register, b: Register | number): Register {
    const factor = typeof b === "number" ? this.constant(a.dtype, b) : b;
    if (Number(a.constant) === 0 || Number(factor.constant) === 0) return base;
    if (a.dtype === "i32" && (a.constant === undefined || factor.constant === undefined)) {
      return this.pure("wide", { kind: "wideMultiplyAdd", args: [base, a, factor] }, [scalar("u64")])[0];
    }
    return this.map("add", base, this.cast(this.map("mul", this.cast(a, "i64"), this.cast(factor, "i64")), "u64"));
  }

  index(query: IndexInstruction["query"], axis: number): Register {
    return this.pure(query + axis, { kind: "index", query, axis, args: [] }, [scalar("i32")])[0];
  }

  /** Makes a vector of scalars. Packing all the lanes of a vector in order gives that vector back. */
  pack(elements: readonly Register[]): Register {
    const [first] = elements;
    const type = { dtype: first.dtype, lanes: elements.length };
    if (elements.length === 1) return first;
    if (first.constant !== undefined && elements.every((element) => element === first)) {
      return this.constant(first.dtype, first.constant, elements.length);
    }
    const definitions = elements.map((element) => this.definitionOf(element));
    const source = definitions[0]?.args[0];
    const isWhole = definitions.every(
      (definition, lane) => definition?.kind === "extract" && definition.lane === lane && definition.args[0] === source,
    );
    if (isWhole && source?.lanes === elements.length) return source;
    const shorter = this.idioms?.pack(elements);
    if (shorter) return shorter;
    if (this.target.pairedCasts && elements.length === 2 && (first.dtype === "f16" || first.dtype === "bf16")) {
      // One instruction narrows and packs both elements. Their own casts are then usually dead.
      const wide = definitions.flatMap((each) => (each?.kind === "map" && each.fn === "cast" ? each.args : []));
      if (wide.length === 2) {
        return this.pure(`cast${first.dtype}`, { kind: "map", fn: "cast", args: [this.pack(wide)] }, [type])[0];
      }
    }
    return this.pure("pack", { kind: "pack", args: elements }, [type])[0];
  }

  unpack(vector: Register): Register[] {
    if (vector.lanes === 1) return [vector];
    const definition = this.definitionOf(vector);
    if (definition?.kind === "pack") return [...definition.args];
    return Array.from({ length: vector.lanes }, (_, lane) =>
      vector.constant === undefined
        ? this.pure(`lane${lane}`, { kind: "extract", lane, args: [vector] }, [scalar(vector.dtype)])[0]
        : this.constant(vector.dtype, vector.constant),
    );
  }

  /** Gives the same bytes as `dtype`, in as many lanes as they fill. */
  reinterpret(value: Register, dtype: DTypeName): Register {
    if (value.dtype === dtype) return value;
    const lanes = sizeOf(value) / bytesOf(dtype);
    const definition = this.definitionOf(value);
    if (definition?.kind === "reinterpret") return this.reinterpret(definition.args[0], dtype);
    const held = lanes === 1 ? reinterpretConstant(value, dtype) : undefined;
    if (held !== undefined) return this.constant(dtype, held);
    return this.pure(`as${dtype}`, { kind: "reinterpret", args: [value] }, [{ dtype, lanes }])[0];
  }

  /** Packs scalars of one dtype into `u32` words, with the first in the lowest bits. They must fill whole words. */
  toWords(elements: readonly Register[]): Register[] {
    const perWord = Math.max(1, 4 / bytesOf(elements[0].dtype));
    const words: Register[] = [];
    for (let i = 0; i < elements.length; i += perWord) {
      words.push(...this.unpack(this.reinterpret(this.pack(elements.slice(i, i + perWord)), "u32")));
    }
    return words;
  }

  fromWords(words: readonly Register[], dtype: DTypeName): Register[] {
    const perElement = Math.max(1, bytesOf(dtype) / 4);
    const elements: Register[] = [];
    for (let i = 0; i < words.length; i += perElement) {
      elements.push(...this.unpack(this.reinterpret(this.pack(words.slice(i, i + perElement)), dtype)));
    }
    return elements;
  }

  /** Packs consecutive elements into one value for memory. A `bool` becomes a byte, and narrow elements fill words. */
  toMemory(elements: readonly Register[]): Register {
    const stored = elements[0].dtype === "bool" ? elements.map((element) => this.cast(element, "u8")) : elements;
    const bytes = bytesOf(stored[0].dtype);
    return this.pack(bytes < 4 && bytes * stored.length >= 4 ? this.toWords(stored) : stored);
  }

  fromMemory(value: Register, dtype: DTypeName): Register[] {
    if (dtype === "bool") return this.fromMemory(value, "u8").map((byte) => this.cast(byte, "bool"));
    return value.dtype === dtype ? this.unpack(value) : this.fromWords(this.unpack(value), dtype);
  }

  /** Loads as many elements as `fallback` has, which is the result where `predicate` is false. */
  load(
    place: HintedPlace,
    base: Register,
    predicate: Register,
    fallback: readonly Register[],
    invariant = false,
  ): Register[] {
    if (predicate === this.false) return [...fallback];
    const otherwise = this.toMemory(fallback);
    const args = [
      base,
      predicate,
      predicate === this.true ? this.constant(otherwise.dtype, 0, otherwise.lanes) : otherwise,
    ];
    const [value] = this.emit(
      { kind: "load", space: place.space, offset: place.offset, hints: place.hints, invariant, args },
      [otherwise],
    );
    return this.fromMemory(value, fallback[0].dtype);
  }

  store(
    { space, offset, hints }: HintedPlace,
    base: Register,
    predicate: Register,
    elements: readonly Register[],
  ): void {
    if (predicate === this.false) return;
    this.emit({ kind: "store", space, offset, hints, args: [base, predicate, this.toMemory(elements)] });
  }

  /** Shuffles scalars that all have one dtype. Narrow ones are packed, so that one shuffle moves several. */
  shuffle(mode: "lane" | "xor", elements: readonly Register[], lane: Register): Register[] {
    const { dtype } = elements[0];
    const stored = dtype === "bool" ? elements.map((element) => this.cast(element, "u32")) : [...elements];
    while ((stored.length * bytesOf(stored[0].dtype)) % 4 !== 0) stored.push(stored[0]);
    const words = this.toWords(stored).map(
      (word) => this.emit({ kind: "shuffle", mode, args: [word, lane] }, [word])[0],
    );
    return this.fromWords(words, stored[0].dtype)
      .slice(0, elements.length)
      .map((element) => this.cast(element, dtype));
  }

  native(
    text: string,
    args: readonly Register[],
    types: readonly RegisterType[] = [],
    effect: NativeInstruction["effect"] = "ordered",
  ): Register[] {
    const draft = { kind: "native", text, effect, args } as const;
    return [...(effect === "pure" ? this.pure(text, draft, types) : this.emit(draft, types))];
  }

  private scoped(kind: Scope["kind"], fill: () => readonly Register[] | void): Body {
    const scope: Scope = { kind, instructions: [], keys: [] };
    this.scopes.push(scope);
    const yields = fill() ?? [];
    this.scopes.pop();
    for (const key of scope.keys) this.available.delete(key);
    return { instructions: scope.instructions, yields };
  }

  if(
    condition: Register,
    fillThen: () => readonly Register[] | void,
    fillOtherwise: () => readonly Register[] | void = () => [],
    kind: "guard" | "branch" = "branch",
  ): readonly Register[] {
    if (condition.constant !== undefined) return (condition.constant ? fillThen() : fillOtherwise()) ?? [];
    const { span } = this;
    const then = this.scoped(kind, fillThen);
    const otherwise = this.scoped(kind, fillOtherwise);
    this.span = span;
    return this.emit({ kind: "if", args: [condition], then, otherwise }, then.yields);
  }

  /** A branch with no result, such as one that picks the threads for some work. */
  when(condition: Register, fill: () => unknown): void {
    this.if(condition, () => void fill(), undefined, "guard");
  }

  /** `fill` gives whether to run again, then the next value of each carried register. */
  loop(enter: Register, inits: readonly Register[], fill: (params: Register[]) => readonly Register[]): Register[] {
    const { span } = this;
    let params: Register[] = [];
    const body = this.scoped("loop", () => {
      params = inits.map((init) => this.register(init));
      return fill(params);
    });
    this.span = span;
    return this.emit({ kind: "loop", args: [enter, ...inits], params, body }, inits);
  }

  /** Runs `fill` for each trip from `first` up to `end`. */
  repeat(first: Register, end: Register, inits: readonly Register[], fill: CountedBody): Register[] {
    return this.loop(this.map("lt", first, end), [first, ...inits], ([trip, ...carried]) => {
      const yields = fill(trip, carried);
      const next = this.map("add", trip, 1);
      return [this.map("lt", next, end), next, ...yields];
    }).slice(1);
  }

  finish(): Body {
    return { instructions: this.scopes[0].instructions, yields: [] };
  }
}
