import type { Scalar } from "../../../core/dtypes.js";
import type { TileBuilder } from "../../ir/builder.js";
import type { ElementOpName } from "../../ir/elementwise/index.js";
import type { Block, Op, TileType, Value } from "../../ir/tile.js";
import type { FactTable } from "../integer-facts.js";

/** What a fold may ask of the `Rewriter` that calls it. Whatever a fold emits through it is folded in turn. */
export interface FoldingBuilder extends TileBuilder {
  readonly facts: FactTable;
  definitionOf(value: Value): Op | undefined;
  constantOf(value: Value): Scalar | undefined;
  /** The operands of the value, if this element-wise operation makes it. */
  operandsOf(fn: ElementOpName, value: Value): readonly Value[] | undefined;
  /** A constant of the given type. */
  like(type: TileType, value: Scalar): Value;
  /** As `map`, but a plain number stands for a constant of the type of the last operand that is a value. */
  apply(fn: ElementOpName, ...args: (Value | Scalar)[]): Value;
  /** Emits an operation whose operands and blocks are new. */
  add(op: Op): readonly Value[];
  /** Rewrites an old block's operations into the current block, and gives its yields. */
  inline(block: Block, args: readonly Value[]): Value[];
  /** Rewrites an old block into a new one. */
  copy(block: Block): Block;
  /** The new value that stands for an old one. */
  readonly resolve: (value: Value) => Value;
  /** The value itself, or a fresh one if the pass changes its type. */
  readonly retyped: (value: Value) => Value;
}
