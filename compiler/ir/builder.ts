/** Appends operations to a block. It works out result types and skips shape operations that would change nothing. */
import { storedBitsOf, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { castScalar } from "../../core/scalars.js";
import type { Span } from "../diagnostics/span.js";
import { resultTypeOf, type ElementOpName } from "./elementwise/index.js";
import type { RankDraft } from "./ranks.js";
import { newValue, sameShape, type Block, type GpuOp, type Op, type Shape, type TileType, type Value } from "./tile.js";

/** An operation before it is given its results and its span. */
export type OpDraft = Op extends infer Each ? (Each extends Op ? Omit<Each, "results" | "span"> : never) : never;

/** A GPU operation before it is given its kind, its results and its span. */
export type GpuDraft = GpuOp extends infer Each
  ? Each extends GpuOp
    ? Omit<Each, "kind" | "results" | "span">
    : never
  : never;

export class TileBuilder {
  /** The operations of the block being built. */
  ops: Op[] = [];

  /** `span` goes on every operation from now on. */
  constructor(public span: Span) {}

  append(op: Op): void {
    this.ops.push(op);
  }

  emit(draft: OpDraft, types: readonly TileType[]): Value[] {
    const results = types.map((type) => newValue(type));
    // V8 is several times slower at a spread that is followed by new properties.
    this.append(Object.assign({}, draft, { results, span: this.span }));
    return results;
  }

  value(draft: OpDraft, type: TileType): Value {
    return this.emit(draft, [type])[0];
  }

  gpu(draft: GpuDraft, types: readonly TileType[] = []): Value[] {
    return this.emit({ kind: "gpu", ...draft }, types);
  }

  dist(draft: RankDraft, types: readonly TileType[] = []): Value[] {
    return this.emit({ kind: "dist", ...draft }, types);
  }

  /** Builds a nested block from what `fill` emits and returns. */
  block(params: readonly Value[], fill: () => readonly Value[]): Block {
    const outer = this.ops;
    const ops: Op[] = (this.ops = []);
    try {
      return { params, ops, yields: fill() };
    } finally {
      this.ops = outer;
    }
  }

  /** A block that yields nothing. */
  effects(fill?: () => unknown, params: readonly Value[] = []): Block {
    return this.block(params, () => {
      fill?.();
      return [];
    });
  }

  /** Appends what `fill` does, under the condition if there is one, and what `otherwise` does where it is false. */
  when(condition: Value | undefined, fill: () => unknown, otherwise?: () => unknown): void {
    if (!condition) fill();
    else this.emit({ kind: "if", condition, then: this.effects(fill), otherwise: this.effects(otherwise) }, []);
  }

  /** Appends what `fill` does where the condition is false. */
  unless(condition: Value, fill: () => unknown): void {
    this.when(condition, () => undefined, fill);
  }

  /** A whole `value` wraps into an integer dtype; any other is cast as an `f64` would be. */
  constant(dtype: DTypeName, value: Scalar, shape: Shape = []): Value {
    const from = typeof value === "bigint" || Number.isSafeInteger(value) ? "i64" : "f64";
    return this.value({ kind: "constant", value: castScalar(value, from, dtype) }, { dtype, shape });
  }

  iota(dtype: DTypeName, shape: Shape, axis: number): Value {
    return this.value({ kind: "iota", axis }, { dtype, shape });
  }

  /** The operands already share a shape. For conversions use `cast` and `bitcast`. */
  map(fn: ElementOpName, ...args: Value[]): Value {
    const { dtype, shape } = args[args.length - 1];
    return this.value({ kind: "map", fn, args }, { dtype: resultTypeOf(fn, dtype), shape });
  }

  cast(source: Value, dtype: DTypeName): Value {
    if (source.dtype === dtype) return source;
    return this.value({ kind: "map", fn: "cast", args: [source] }, { dtype, shape: source.shape });
  }

  bitcast(source: Value, dtype: DTypeName): Value {
    if (source.dtype === dtype) return source;
    return this.value({ kind: "map", fn: "bitcast", args: [source] }, { dtype, shape: source.shape });
  }

  /** A bitcast across widths. The bits along the axis must be a whole number of elements of `dtype`. */
  repack(source: Value, dtype: DTypeName, axis: number): Value {
    const extent = (source.shape[axis] * storedBitsOf(source.dtype)) / storedBitsOf(dtype);
    if (extent === source.shape[axis]) return this.bitcast(source, dtype);
    return this.value({ kind: "repack", source, axis }, { dtype, shape: source.shape.with(axis, extent) });
  }

  reshape(source: Value, shape: Shape): Value {
    if (sameShape(source.shape, shape)) return source;
    return this.value({ kind: "reshape", source }, { dtype: source.dtype, shape });
  }

  /** Broadcasts as NumPy does, adding leading axes first. */
  broadcast(source: Value, shape: Shape): Value {
    const missing = source.shape.length === 0 ? 0 : shape.length - source.shape.length;
    const ranked = this.reshape(source, [...Array<number>(missing).fill(1), ...source.shape]);
    if (sameShape(ranked.shape, shape)) return ranked;
    return this.value({ kind: "broadcast", source: ranked }, { dtype: source.dtype, shape });
  }

  permute(source: Value, order: readonly number[]): Value {
    if (order.every((axis, i) => axis === i)) return source;
    const shape = order.map((axis) => source.shape[axis]);
    return this.value({ kind: "permute", source, order }, { dtype: source.dtype, shape });
  }
}
