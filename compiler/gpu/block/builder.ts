/** Appends operations to a block of the block IR. */
import { TileBuilder, type GpuDraft, type OpDraft } from "../../ir/builder.js";
import type { ElementOpName } from "../../ir/elementwise/index.js";
import type { Piece } from "../../ir/pieces.js";
import type { Block, Op, Value } from "../../ir/tile.js";
import { mapBlocks, mapOperands } from "../../ir/walk.js";
import type { Layout } from "../../layout/layout.js";
import { permutationMap, pieceMask } from "../../layout/position.js";
import { permutedShared, sharedPart } from "../../layout/swizzle.js";
import { inLayout, pieceLayout, type BlockBuffer, type PlacedValue } from "./ir.js";

/** A new value, with the type and the place of another. */
export const twinOf = (value: Value): PlacedValue => ({ ...value });

/** The value that a slice of this tile is. Its elements stay where they are, so the slice must not divide the threads. */
export function sliceOf({ dtype, shape, layout, view }: PlacedValue, axis: number, extent: number): PlacedValue {
  const type = { dtype, shape: shape.with(axis, extent) };
  const fixed = pieceMask(shape, axis, extent);
  if (view) return { ...type, view: { ...view, layout: sharedPart(view.layout, fixed) } };
  return inLayout(type, (layout as Layout).without(fixed));
}

/** The value that a permutation of this tile is. */
export function permutationOf({ dtype, shape, layout, view }: PlacedValue, order: readonly number[]): PlacedValue {
  const type = { dtype, shape: order.map((axis) => shape[axis]) };
  const bases = permutationMap(shape, order);
  if (view) return { ...type, view: { ...view, layout: permutedShared(view.layout, bases) } };
  return { ...type, layout: layout?.permuted(bases) };
}

export class BlockBuilder extends TileBuilder {
  /** Appends an operation whose one result is this value. */
  define(result: PlacedValue, draft: OpDraft | GpuDraft): PlacedValue {
    this.append(Object.assign({ kind: "gpu" }, draft, { results: [result], span: this.span }) as Op);
    return result;
  }

  int(value: number): Value {
    return this.constant("i32", value);
  }

  /** An element-wise operation on scalars. A number stands for a constant of the dtype of the last other operand. */
  apply(fn: ElementOpName, ...operands: (Value | number)[]): Value {
    const { dtype } = operands.findLast((operand) => typeof operand !== "number") as Value;
    return this.map(fn, ...operands.map((each) => (typeof each === "number" ? this.constant(dtype, each) : each)));
  }

  /** A tile of one element as a scalar. */
  asScalar(value: Value): Value {
    return value.shape.length === 0 ? value : this.reshape(value, []);
  }

  whole(buffer: BlockBuffer): Piece {
    return { buffer, shape: buffer.shape, index: this.int(0) };
  }

  /** Fixes the buffer's first axis. */
  at(buffer: BlockBuffer, index: Value): Piece {
    return { buffer, shape: buffer.shape.slice(1), index };
  }

  view(piece: Piece, name?: string): PlacedValue {
    const { buffer, shape } = piece;
    const view = { buffer, layout: pieceLayout(piece) };
    return this.define({ dtype: buffer.dtype, shape, name, view }, { name: "view", piece });
  }

  convert(source: Value, layout: Layout): PlacedValue {
    return this.define(inLayout(source, layout), { name: "convert", source });
  }

  /** See `sliceOf`. */
  slice(source: Value, axis: number, start: number, extent: number): PlacedValue {
    if (extent === source.shape[axis]) return source;
    return this.define(sliceOf(source, axis, extent), { kind: "slice", source, axis, start });
  }

  /** The result is in the same place as the source. */
  override reshape(source: Value, shape: readonly number[]): PlacedValue {
    return this.define({ ...source, shape }, { kind: "reshape", source });
  }

  oneThread(fill: () => unknown, condition?: Value): void {
    const { span } = this;
    const body = this.effects(fill);
    this.span = span;
    this.gpu({ name: "oneThread", condition, body });
  }

  /** Appends a copy of the operations. `values` says what stands for each old value, and learns the new results. */
  appendCopy(ops: readonly Op[], values: Map<Value, Value>): void {
    for (const op of ops) this.append(copyOp(op, values));
  }
}

/** Gives the value that stands for a definition in a copy. */
type Renew = (old: Value) => Value;

function renewAll(olds: readonly Value[], values: Map<Value, Value>, renew: Renew): Value[] {
  return olds.map((old) => {
    const value = renew(old);
    if (value !== old) values.set(old, value);
    return value;
  });
}

/** A copy of the operation, in which `values` replace the operands. `values` learns the copy's definitions. */
export function copyOp(op: Op, values: Map<Value, Value>, renew: Renew = twinOf): Op {
  const copy = mapBlocks(
    mapOperands(op, (value) => values.get(value) ?? value),
    (block) => copyBlock(block, values, renew),
  );
  return { ...copy, results: renewAll(op.results, values, renew) };
}

export function copyBlock(block: Block, values: Map<Value, Value>, renew: Renew = twinOf): Block {
  return {
    params: renewAll(block.params, values, renew),
    ops: block.ops.map((op) => copyOp(op, values, renew)),
    yields: block.yields.map((value) => values.get(value) ?? value),
  };
}
