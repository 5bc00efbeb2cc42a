/**
 * Emits reductions, one bit of the position at a time. A register bit is folded within each thread and a
 * lane bit by a shuffle. Warp bits are first brought into registers by a change of layout.
 */
import { internalError } from "../../../core/errors.js";
import { combiningFunction } from "../../ir/combine.js";
import type { Block, ReduceOp, Value } from "../../ir/tile.js";
import { singleBits, span, union } from "../../layout/bits.js";
import type { Layout } from "../../layout/layout.js";
import { axesMask } from "../../layout/position.js";
import type { Register } from "../../thread/ir.js";
import { foldsOfReduction, layoutAfter, type Fold } from "../block/exchanges.js";
import type { Emitter } from "./emitter.js";
import { convert, withinWarps } from "./convert.js";
import { RegisterTile } from "../../thread/tiles.js";

/** Up to 16 products are summed one after another. A longer chain would lose accuracy, and wait for each step. */
const CHAINED_BITS = 4;

/** Tiles of one layout that are folded together. */
export type Tiles = readonly RegisterTile[];
/** One element of each of them. */
export type Item = readonly Register[];

export function applyCombine(emitter: Emitter, combine: Block, earlier: Item, later: Item): Item {
  const { b } = emitter;
  const values = new Map<Value, Register>([...earlier, ...later].map((register, i) => [combine.params[i], register]));
  const read = (value: Value): Register => values.get(value) ?? emitter.scalar(value);
  for (const op of combine.ops) {
    const [result] = op.results;
    if (op.kind === "constant") values.set(result, b.constant(result.dtype, op.value));
    else if (op.kind === "map") values.set(result, b.mapTo(result.dtype, op.fn, op.args.map(read)));
    else throw internalError(`a combining function holds a ${op.kind}`);
  }
  return combine.yields.map(read);
}

export const itemAt = (tiles: Tiles, position: number): Item => tiles.map((tile) => tile.at(position));

export function buildTiles(layout: Layout, item: (position: number) => Item): Tiles {
  const items: Item[] = [];
  const first = RegisterTile.build(layout, (position) => items[items.push(item(position)) - 1][0]);
  return items[0].map((_, i) =>
    i === 0
      ? first
      : new RegisterTile(
          layout,
          items.map((each) => each[i]),
        ),
  );
}

export function combineTiles(emitter: Emitter, combine: Block, earlier: Tiles, later: Tiles): Tiles {
  const item = (position: number): Item =>
    applyCombine(emitter, combine, itemAt(earlier, position), itemAt(later, position));
  return buildTiles(earlier[0].layout, item);
}

export function selectItem({ b }: Emitter, condition: Register, yes: Item, no: Item): Item {
  return yes.map((register, i) => b.map("select", condition, register, no[i]));
}

/** The elements in which the fold's bit is clear and those in which it is set; unless `ordered`, either way round. */
export function halves(emitter: Emitter, whole: Tiles, { bit, layout }: Fold, ordered: boolean): [Tiles, Tiles] {
  const { b } = emitter;
  const tiles = whole.map((tile) => convert(emitter, tile, layout));
  if (bit & layout.registerMask)
    return [tiles.map((tile) => tile.part(bit, 0)), tiles.map((tile) => tile.part(bit, bit))];

  const rest = layout.without(bit);
  const distance = b.int(1 << layout.lane.indexOf(bit));
  const own = tiles.map(({ elements }) => new RegisterTile(rest, elements));
  const other = tiles.map(({ elements }) => new RegisterTile(rest, b.shuffle("xor", elements, distance)));
  if (!ordered) return [own, other];
  const isLow = emitter.holds(layout, bit, 0);
  const pick = (yes: Tiles, no: Tiles): Tiles =>
    buildTiles(rest, (position) => selectItem(emitter, isLow, itemAt(yes, position), itemAt(no, position)));
  return [pick(own, other), pick(other, own)];
}

/** The elements that this lane keeps, and the same ones from the lane that differs in the fold's bit. */
function exchangeHalves(emitter: Emitter, tiles: Tiles, fold: Fold, divided: number): [Tiles, Tiles] {
  const { b } = emitter;
  const { bit, layout } = fold;
  const isLow = emitter.holds(layout, bit, 0);
  const pick = (tile: RegisterTile, low: number): Register[] => {
    const [yes, no] = [low, low ^ divided].map((half) => tile.part(divided, half).elements);
    return yes.map((element, i) => b.map("select", isLow, element, no[i]));
  };
  const distance = b.int(1 << layout.lane.indexOf(bit));
  const after = layoutAfter(fold);
  return [
    tiles.map((tile) => new RegisterTile(after, pick(tile, 0))),
    tiles.map((tile) => new RegisterTile(after, b.shuffle("xor", pick(tile, divided), distance))),
  ];
}

/** Adds up the elements that differ in the register bits `folded`, with a multiply-add for each that may be fused. */
function sumProducts({ b, fusedProducts }: Emitter, tile: RegisterTile, folded: number): RegisterTile {
  const add = (sum: Register, term: Register): Register => {
    const factors = fusedProducts.get(term);
    return factors ? b.map("fma", ...factors, sum) : b.map("add", sum, term);
  };
  const terms = span(singleBits(folded)).map((member) => tile.part(folded, member));
  return RegisterTile.build(terms[0].layout, (position) => terms.map((term) => term.at(position)).reduce(add));
}

export function emitReduce(emitter: Emitter, op: ReduceOp): Tiles {
  let tiles: Tiles = op.inputs.map((input) => emitter.tile(input));
  const [{ layout, elements }] = tiles;
  const { folds, result } = foldsOfReduction(op, layout);
  if (
    op.commutative &&
    combiningFunction(op.combine) === "add" &&
    elements.some((each) => emitter.fusedProducts.has(each))
  ) {
    // These are the first folds, in the same order.
    const chained = singleBits(axesMask(op.inputs[0].shape, op.axes) & layout.registerMask).slice(0, CHAINED_BITS);
    folds.splice(0, chained.length);
    tiles = [sumProducts(emitter, tiles[0], union(chained))];
  }
  for (const fold of folds) {
    const both = fold.divided
      ? exchangeHalves(emitter, tiles, fold, fold.divided)
      : halves(emitter, tiles, fold, !op.commutative);
    tiles = combineTiles(emitter, op.combine, ...both);
  }
  return tiles.map((tile) => (tile.layout.key === result.key ? tile : withinWarps(emitter, tile, result)));
}
