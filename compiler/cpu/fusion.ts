/**
 * Decides which tiles exist in memory. Any other is an expression, which the loops of its readers evaluate one vector
 * at a time; so a chain of element-wise and shape operations becomes one loop nest with no temporaries.
 *
 * An operation that has loops of its own is a root: one with an effect, or whose result is in memory or a scalar.
 */
import { unreachable } from "../../core/errors.js";
import { type Block, type MapOp, type Op, type TileProgram, type Value } from "../ir/tile.js";
import { isOpaqueAccess, mayAlias, operandsOf, slotsWrittenBy } from "../ir/walk.js";
import { isPrimitive } from "../ir/elementwise/index.js";
import { controlBlocksOf, isTile, type Outline } from "./outline.js";
import { innerAxis, matchingAxes } from "./points.js";

export type ShapeOp = Extract<Op, { kind: "broadcast" | "reshape" | "permute" | "slice" | "assume" }>;
export type ExpressionOp = ShapeOp | Extract<Op, { kind: "constant" | "iota" | "map" | "take" }>;

export interface Read {
  readonly root: Op;
  /** Tells apart the ways in which one root reads a tile. Empty if each element is read for the same one of the result. */
  readonly route: string;
}

interface Use extends Read {
  /** The axis that the reader's vectors run along. Undefined if it can transpose. */
  readonly along?: number;
  /** The reader evaluates an element many times, or has many copies of the code that does. */
  readonly repeats?: boolean;
  /** The reader computes addresses in the dense tile itself. */
  readonly needsBuffer?: boolean;
  /** How many operations lie between the root and the tile. */
  readonly depth: number;
}

/** An expression of at most this many instructions is computed again rather than stored and loaded. */
const CHEAP = 3;
const SLOW_OPERATION = 8;
/** Keeps the recursion of the evaluator, and the values that are live in one loop, in bounds. */
const MAX_DEPTH = 256;

export const isShapeOp = (op: Op): op is ShapeOp => "source" in op && op.kind !== "take";

export const isExpression = (op: Op): op is ExpressionOp =>
  "source" in op || op.kind === "constant" || op.kind === "iota" || op.kind === "map";

/** For each axis of the source, the axis of the result that runs along it, or -1. Undefined where there is none. */
export function resultAxes(op: ShapeOp): readonly number[] | undefined {
  const { shape } = op.source;
  switch (op.kind) {
    case "reshape":
      return matchingAxes(shape, op.results[0].shape);
    case "permute":
      return shape.map((_, axis) => op.order.indexOf(axis));
    case "broadcast":
    case "slice":
    case "assume":
      return shape.map((extent, axis) => (extent > 1 ? axis : -1));
    default:
      return unreachable(op);
  }
}

export class Fusion {
  /** The tiles in scratch memory. A loaded tile that is not among them is read from its tensor, where it can be. */
  readonly buffered = new Set<Value>();
  private readonly uses = new Map<Value, Map<string, Use>>();
  private readonly costs = new Map<Value, number>();

  constructor(
    private readonly program: TileProgram,
    private readonly outline: Outline,
  ) {
    for (const op of outline.ops) {
      if (isExpression(op) && isTile(op.results[0])) this.costs.set(op.results[0], this.unfusedCost(op));
    }
    this.visit(program.body);
  }

  /** The operation to evaluate in place of reading `value`, if there is one. */
  expressionOf(value: Value): ExpressionOp | undefined {
    const op = this.outline.definitions.get(value);
    return op && isExpression(op) && isTile(value) && !this.buffered.has(value) ? op : undefined;
  }

  readsOf(value: Value): Read[] {
    return [...(this.uses.get(value)?.values() ?? [])];
  }

  /** The number of the last operation that reads `value`, or -1. */
  lastRead(value: Value): number {
    return Math.max(-1, ...this.readsOf(value).map(({ root }) => this.outline.placeOf(root).start));
  }

  /** The axis along which the memory under an expression is contiguous. */
  grainOf(value: Value, op = this.expressionOf(value)): number {
    const inner = innerAxis(value.shape);
    if (op?.kind === "map") {
      const varying = this.varyingArguments(op);
      return varying.length === 1 ? this.grainOf(varying[0]) : inner;
    }
    if (!op || !isShapeOp(op) || op.kind === "broadcast") return inner;
    const grain = resultAxes(op)?.[this.grainOf(op.source)] ?? -1;
    return value.shape[grain] > 1 ? grain : inner;
  }

  /** The instructions that evaluating one vector of `op`, or of `value`, takes. */
  costOf(value: Value, op = this.expressionOf(value), counted = new Set<Value>()): number {
    if (!op || counted.has(value)) return 0;
    counted.add(value);
    const operands = operandsOf(op).map((operand) => this.costOf(operand, this.expressionOf(operand), counted));
    return operands.reduce((a, b) => a + b, ownCost(op));
  }

  private unfusedCost(op: ExpressionOp): number {
    const operands = operandsOf(op).reduce((sum, operand) => sum + (this.costs.get(operand) ?? 0), 0);
    // What is broadcast is in memory, unless it is cheap.
    return op.kind === "broadcast" && operands > CHEAP ? 0 : ownCost(op) + operands;
  }

  private varyingArguments({ args }: MapOp): Value[] {
    return [...new Set(args)].filter((arg) => {
      const op = this.outline.definitions.get(arg);
      return op?.kind !== "constant" && !(op?.kind === "broadcast" && innerAxis(op.source.shape) < 0);
    });
  }

  private use(value: Value, use: Use): void {
    if (!isTile(value)) return;
    const uses = this.uses.get(value) ?? new Map<string, Use>();
    const key = `${this.outline.placeOf(use.root).start} ${use.route}`;
    const same = uses.get(key) ?? use;
    uses.set(key, {
      ...use,
      along: use.along ?? same.along,
      repeats: use.repeats || same.repeats,
      needsBuffer: use.needsBuffer || same.needsBuffer,
      depth: Math.max(use.depth, same.depth),
    });
    this.uses.set(value, uses);
  }

  /** Backwards, so that all the readers of a tile are known when it is reached. */
  private visit(block: Block): void {
    for (const value of [...block.params, ...block.yields]) if (isTile(value)) this.buffered.add(value);
    for (const op of block.ops.toReversed()) {
      for (const nested of controlBlocksOf(op)) this.visit(nested);
      const [result] = op.results;
      const uses = [...(this.uses.get(result)?.values() ?? [])];
      if (op.kind === "load") {
        const isCopied = uses.some((use) => use.needsBuffer) || this.mayChangeWhileRead(op);
        if (isTile(result) && isCopied) this.buffered.add(result);
      } else if (isExpression(op) && isTile(result) && !this.buffered.has(result) && this.fuses(op, uses)) {
        for (const use of uses) this.passOn(op, use);
      } else {
        for (const value of op.results.filter(isTile)) this.buffered.add(value);
        this.addRoot(op);
      }
    }
  }

  private fuses(op: ExpressionOp, uses: readonly Use[]): boolean {
    const [result] = op.results;
    if (uses.some((use) => use.needsBuffer || use.depth > MAX_DEPTH)) return false;
    if (op.kind === "permute") return uses.every(({ along }) => along === undefined || along === this.grainOf(result));
    if (isShapeOp(op) || (this.costs.get(result) ?? 0) <= CHEAP) return true;
    const { loop } = this.outline.placeOf(op);
    return uses.length <= 1 && uses.every((use) => !use.repeats && this.outline.placeOf(use.root).loop === loop);
  }

  /** Makes the reader of an expression a reader of its operands. */
  private passOn(op: ExpressionOp, { root, route, along, repeats, depth }: Use): void {
    const use: Use = { root, route, along, repeats, depth: depth + 1 };
    const fixed = { ...use, along: along ?? innerAxis(op.results[0].shape) };
    if (op.kind === "map") {
      for (const arg of op.args) this.use(arg, this.varyingArguments(op).length === 1 ? use : fixed);
    } else if (op.kind === "take") {
      this.use(op.indices, fixed);
      this.use(op.source, { ...use, route: `${route} take`, needsBuffer: true });
    } else if (isShapeOp(op)) {
      const axes = resultAxes(op);
      const keepsOrder = op.kind === "reshape" || op.kind === "assume";
      const axis = axes?.indexOf((op.kind === "broadcast" ? fixed : use).along ?? NaN) ?? -1;
      this.use(op.source, {
        ...use,
        route: keepsOrder ? route : `${route} ${this.outline.placeOf(op).start}`,
        along: axis < 0 ? undefined : axis,
        repeats: repeats || op.kind === "broadcast",
        needsBuffer: !axes,
      });
    }
  }

  private addRoot(root: Op): void {
    const copied = (route: string): Use => ({ root, route, depth: 0 });
    if (isExpression(root)) {
      this.passOn(root, copied(""));
    } else if (root.kind === "mma") {
      this.use(root.a, copied("a"));
      this.use(root.b, copied("b"));
      this.use(root.acc, { ...copied(""), along: innerAxis(root.acc.shape), repeats: true });
    } else if (root.kind === "for" || root.kind === "while") {
      root.inits.forEach((init, i) => this.use(init, copied(initRoute(i))));
    } else if (root.kind === "concat") {
      root.parts.forEach((part, i) => this.use(part, copied(`part ${i}`)));
    } else {
      for (const operand of operandsOf(root)) {
        this.use(operand, {
          ...copied(root.kind),
          along: root.kind === "store" ? undefined : innerAxis(operand.shape),
        });
      }
    }
  }

  /** After an atomic operation or a call, such as the release of a lock, another block may write anything. */
  private mayChangeWhileRead(load: Extract<Op, { kind: "load" }>): boolean {
    const { start } = this.outline.placeOf(load);
    const last = this.lastRead(load.results[0]);
    // The read may be nested in a later operation of the block, which then counts as a whole.
    let { end } = this.outline.placeOf(load);
    while (end < last) end = this.outline.placeOf(this.outline.ops[end + 1]).end;
    return this.outline.ops
      .slice(start, end + 1)
      .some(
        (op) =>
          op.kind === "atomic" || isOpaqueAccess(op) || mayAlias(this.program, load.tensor.slots, slotsWrittenBy(op)),
      );
  }
}

export const initRoute = (position: number): string => `init ${position}`;

function ownCost(op: ExpressionOp): number {
  if (op.kind !== "map") return op.kind === "take" ? SLOW_OPERATION : 0;
  if (op.fn === "bitcast") return 0;
  return !isPrimitive(op.fn) || op.fn === "div" || op.fn === "rem" || op.fn === "sqrt" ? SLOW_OPERATION : 1;
}
