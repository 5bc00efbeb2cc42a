/** A block's place in the grid, and tiles made from nothing. */
import type { Shape } from "../../ir/tile.js";
import type { DType, Element, Tile as TileType } from "../../api/dtypes.js";
import { badArgument, dtypeArgument, integerArgument, numberArgument, shapeArgument } from "../values/arguments.js";
import { checkBroadcast, dtypeOf, valueAs } from "../values/convert.js";
import { isRunTime, Tile, type Implementation } from "../values/terms.js";
import { defineBuiltin } from "./define.js";

const gridQuery =
  (query: "blockIndex" | "blockCount"): Implementation =>
  (t, [term]) => {
    const axis = integerArgument(t, term, "the axis");
    if (axis < 0 || axis > 2) badArgument(t, "the axis", "0, 1 or 2", axis);
    return t.index(t.value({ kind: "grid", query, axis }, { dtype: t.indexType, shape: [] }));
  };

/** This block's index along an axis of the grid. */
export const bid = defineBuiltin<(axis: number) => TileType>("bid", 1, gridQuery("blockIndex"));

/** The number of blocks along an axis of the grid. */
export const numBlocks = defineBuiltin<(axis: number) => TileType>("numBlocks", 1, gridQuery("blockCount"));

/** A tile of zeros, by default of `f32`. */
export const zeros = defineBuiltin<
  <D extends DType<Element> = DType<TileType>>(shape: Shape, dtype?: D) => ReturnType<D>
>(
  "zeros",
  2,
  (t, [shape, dtype]) =>
    new Tile(valueAs(t, 0, dtype === undefined ? "f32" : dtypeArgument(t, dtype), shapeArgument(t, shape))),
);

/** A tile whose elements are all `value`. The dtype defaults to the value's own, and to `f32` for a literal number. */
export const full = defineBuiltin<
  <D extends DType<Element> = DType<TileType>>(shape: Shape, value: Element | bigint, dtype?: D) => ReturnType<D>
>("full", 3, (t, [shapeTerm, valueTerm, dtype]) => {
  const shape = shapeArgument(t, shapeTerm);
  const value = numberArgument(t, valueTerm, "the value");
  checkBroadcast(t, value, shape, "the value of full()");
  const own = isRunTime(value) || typeof value !== "number" ? dtypeOf(value) : "f32";
  return new Tile(valueAs(t, value, dtype === undefined ? own : dtypeArgument(t, dtype), shape));
});

/** The indices from 0 up to `n`, which is a constant. */
export const arange = defineBuiltin<(n: number) => TileType>("arange", 1, (t, args) => {
  if (args.length > 1)
    t.fail(
      "bad-argument",
      "arange() takes one argument, the length",
      "for a range, write start + t.arange(end - start)",
    );
  return t.index(t.iota(t.indexType, [integerArgument(t, args[0], "the length", 1)], 0));
});
