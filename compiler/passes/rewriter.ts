/**
 * The one way in which passes rebuild a program. Whatever is emitted is folded and shared with an equal operation in
 * scope, so a pass can state the general case and leave the special ones to `fold/`.
 */
import { isFloat, type Scalar } from "../../core/dtypes.js";
import { TileBuilder, type OpDraft } from "../ir/builder.js";
import { combiningFunction } from "../ir/combine.js";
import { newValue, sameType, type Block, type Op, type TileProgram, type TileType, type Value } from "../ir/tile.js";
import { mapBlocks, mapOperands, operandsOf } from "../ir/walk.js";
import { ELEMENT_OPS, type ElementOpName } from "../ir/elementwise/index.js";
import { refuseAsTooLarge, SIZE_LIMITS } from "../size-limits.js";
import { foldArithmetic } from "./fold/arithmetic.js";
import { foldControl } from "./fold/control.js";
import { foldShape } from "./fold/shapes.js";
import { FactTable } from "./integer-facts.js";

/**
 * Emits what should replace an operation and returns the new results, or returns nothing to keep it. `op` is
 * `original` with the new operands; its blocks are still the old ones.
 */
export type Rule = (op: Op, builder: Rewriter, original: Op) => Value | readonly Value[] | undefined;

export class Rewriter extends TileBuilder {
  readonly facts: FactTable;
  private readonly definitions = new Map<Value, Op>();
  private readonly replacements = new Map<Value, Value>();
  private readonly numbers = new Map<Value, number>();
  /** The pure operations in scope, by their keys; and the keys in the order of their arrival. */
  private readonly available = new Map<string, Value>();
  private readonly arrivals: string[] = [];
  /** Tiles are not shared across the blocks of roles, which run on other warps. */
  private region = 0;
  private regionCount = 0;
  private operations = 0;

  constructor(
    program: Pick<TileProgram, "span" | "params">,
    private readonly rule: Rule = () => undefined,
    /** The type that each result and block parameter of a kept operation gets. */
    private readonly retype: (type: TileType) => TileType = (type) => type,
  ) {
    super(program.span);
    this.facts = new FactTable(program.params);
  }

  /** The new value that stands for an old one. */
  readonly resolve = (value: Value): Value => this.replacements.get(value) ?? value;

  definitionOf(value: Value): Op | undefined {
    return this.definitions.get(value);
  }

  constantOf(value: Value): Scalar | undefined {
    const op = this.definitions.get(value);
    return op?.kind === "constant" ? op.value : undefined;
  }

  /** The operands of the value, if this element-wise operation makes it. */
  operandsOf(fn: ElementOpName, value: Value): readonly Value[] | undefined {
    const op = this.definitions.get(value);
    return op?.kind === "map" && op.fn === fn ? op.args : undefined;
  }

  /** A constant of another value's type. */
  like({ dtype, shape }: TileType, value: Scalar): Value {
    return this.constant(dtype, value, shape);
  }

  /** As `map`, but a plain number stands for a constant of the type of the last operand that is a value. */
  apply(fn: ElementOpName, ...args: (Value | Scalar)[]): Value {
    const model = args.findLast((arg) => typeof arg === "object") as Value;
    return this.map(fn, ...args.map((arg) => (typeof arg === "object" ? arg : this.like(model, arg))));
  }

  override emit(draft: OpDraft, types: readonly TileType[]): Value[] {
    return [...this.add({ ...draft, results: types.map((type) => newValue(type)), span: this.span })];
  }

  override block(params: readonly Value[], fill: () => readonly Value[]): Block {
    const outer = this.arrivals.length;
    const block = super.block(params, fill);
    for (const key of this.arrivals.splice(outer)) this.available.delete(key);
    return block;
  }

  /** Rewrites an old block's operations into the current block, and gives its yields. */
  inline({ params, ops, yields }: Block, args: readonly Value[]): Value[] {
    const { span } = this;
    this.replace(params, args);
    for (const original of ops) {
      this.span = original.span;
      const op = mapOperands(original, this.resolve);
      const results = this.rule(op, this, original) ?? this.keep(op);
      this.replace(op.results, "dtype" in results ? [results] : results);
    }
    this.span = span;
    return yields.map(this.resolve);
  }

  /** Rewrites an old block into a new one. */
  copy(block: Block): Block {
    const params = block.params.map(this.retyped);
    return this.block(params, () => this.inline(block, params));
  }

  /** Emits an old operation whose operands are already new. */
  keep(op: Op): readonly Value[] {
    const typed = { ...op, results: op.results.map(this.retyped) };
    if (typed.kind === "if" || typed.kind === "for" || typed.kind === "while") return foldControl(typed, this);
    return this.add(mapBlocks(typed, (block) => (op.kind === "gpu" ? this.copyIsolated(block) : this.copy(block))));
  }

  /** Emits an operation whose operands and blocks are new. */
  add(op: Op): readonly Value[] {
    const [result] = op.results;
    const key = this.keyOf(op);
    const simpler =
      (key && this.available.get(key)) || (op.kind === "map" ? foldArithmetic(op, this) : foldShape(op, this));
    if (simpler) return [simpler];
    this.facts.learn(op);
    if (op.kind === "map" && !isFloat(result.dtype)) {
      const { min, max } = this.facts.of(result);
      if (min === max) return [this.like(result, min)];
    }
    if (++this.operations > SIZE_LIMITS.expandedOperations) refuseAsTooLarge("expandedOperations", op.span);
    this.append(op);
    for (const value of op.results) this.definitions.set(value, op);
    if (key) {
      this.available.set(key, result);
      this.arrivals.push(key);
    }
    return op.results;
  }

  readonly retyped = (value: Value): Value => {
    const type = this.retype(value);
    return type === value || sameType(type, value) ? value : newValue(type, value.name);
  };

  private copyIsolated(block: Block): Block {
    const outer = this.region;
    this.region = ++this.regionCount;
    const copy = this.copy(block);
    this.region = outer;
    return copy;
  }

  private replace(olds: readonly Value[], news: readonly Value[]): void {
    olds.forEach((old, i) => {
      if (old !== news[i]) this.replacements.set(old, news[i]);
      if (this.definitions.get(news[i])?.kind !== "constant") news[i].name ??= old.name;
    });
  }

  private readonly numberOf = (value: Value): number => {
    let number = this.numbers.get(value);
    if (number === undefined) this.numbers.set(value, (number = this.numbers.size));
    return number;
  };

  /** Two pure operations have the same key if they compute the same. */
  private keyOf(op: Op): string | undefined {
    const details = this.detailsOf(op);
    if (details === undefined) return undefined;
    const { dtype, shape } = op.results[0];
    return `${op.kind} ${details} ${dtype}${shape.length > 0 ? ` ${shape.join()} ${this.region}` : ""}`;
  }

  private detailsOf(op: Op): string | undefined {
    const { numberOf } = this;
    switch (op.kind) {
      case "constant":
        return Object.is(op.value, -0) ? "-0" : String(op.value);
      case "iota":
        return String(op.axis);
      case "grid":
        return `${op.query}${op.axis}`;
      case "map": {
        const numbers = op.args.map(numberOf);
        if (ELEMENT_OPS[op.fn].commutative && numbers[0] > numbers[1]) numbers.reverse();
        return `${op.fn} ${numbers.join()}`;
      }
      case "broadcast":
      case "reshape":
        return String(numberOf(op.source));
      case "permute":
        return `${numberOf(op.source)} ${op.order.join()}`;
      case "slice":
        return `${numberOf(op.source)} ${op.axis} ${op.start}`;
      case "repack":
        return `${numberOf(op.source)} ${op.axis}`;
      case "concat":
        return `${op.parts.map(numberOf).join()} ${op.axis}`;
      case "take":
        return `${numberOf(op.source)} ${numberOf(op.indices)} ${op.axis}`;
      case "mma":
        return `${operandsOf(op).map(numberOf).join()} ${op.extents?.join()}`;
      case "call":
        if (op.effect !== "pure" || op.results.length === 0 || op.fallback) return undefined;
        return `${JSON.stringify(op.callee)} ${operandsOf(op).map(numberOf).join()}`;
      case "reduce": {
        const fn = combiningFunction(op.combine);
        return fn && `${numberOf(op.inputs[0])} ${fn} ${op.axes.join()}`;
      }
      default:
        return undefined;
    }
  }
}

export function rewrite(program: TileProgram, rule?: Rule, retype?: (type: TileType) => TileType): TileProgram {
  return { ...program, body: new Rewriter(program, rule, retype).copy(program.body) };
}
