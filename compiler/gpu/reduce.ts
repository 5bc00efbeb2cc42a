/**
 * Lowers reductions and scans, one bit of the position at a time. A register bit is folded within each thread and a
 * lane bit by a shuffle. Warp bits are first brought into registers by a change of layout.
 */
import { internalError } from "../../core/errors.js";
import type { Block, ReduceOp, ScanOp, Value } from "../ir/tile.js";
import { extractBits, singleBits, union } from "../layout/bits.js";
import type { Layout } from "../layout/layout.js";
import { axesMask, axisMask } from "../layout/position.js";
import type { Register } from "../thread/ir.js";
import type { Lowering } from "./context.js";
import { convert } from "./convert.js";
import { RegisterTile } from "./tiles.js";

/** Tiles of one layout that are folded together. */
type Tiles = readonly RegisterTile[];
/** One element of each of them. */
type Item = readonly Register[];

function applyCombine(context: Lowering, combine: Block, earlier: Item, later: Item): Item {
  const { b } = context;
  const values = new Map<Value, Register>([...earlier, ...later].map((register, i) => [combine.params[i], register]));
  const read = (value: Value): Register => values.get(value) ?? context.scalar(value);
  for (const op of combine.ops) {
    const [result] = op.results;
    if (op.kind === "constant") values.set(result, b.constant(result.dtype, op.value));
    else if (op.kind === "map") values.set(result, b.mapTo(result.dtype, op.fn, op.args.map(read)));
    else throw internalError(`a combining function holds a ${op.kind}`);
  }
  return combine.yields.map(read);
}

const itemAt = (tiles: Tiles, position: number): Item => tiles.map((tile) => tile.at(position));

function buildTiles(layout: Layout, item: (position: number) => Item): Tiles {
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

function combineTiles(context: Lowering, combine: Block, earlier: Tiles, later: Tiles): Tiles {
  const item = (position: number): Item =>
    applyCombine(context, combine, itemAt(earlier, position), itemAt(later, position));
  return buildTiles(earlier[0].layout, item);
}

function selectItem({ b }: Lowering, condition: Register, yes: Item, no: Item): Item {
  return yes.map((register, i) => b.map("select", condition, register, no[i]));
}

/**
 * The elements in which `bit` is clear and those in which it is set; unless `ordered`, either way round. If it is a
 * warp bit, all the warp bits among `upcoming` come into registers at once.
 */
function halves(context: Lowering, whole: Tiles, bit: number, upcoming: number, ordered: boolean): [Tiles, Tiles] {
  const { b } = context;
  const warpBits = union(whole[0].layout.warp);
  const layout = bit & warpBits ? whole[0].layout.gathering(warpBits & upcoming) : whole[0].layout;
  const tiles = whole.map((tile) => convert(context, tile, layout));
  if (bit & layout.registerMask)
    return [tiles.map((tile) => tile.part(bit, 0)), tiles.map((tile) => tile.part(bit, bit))];

  const [rest, distance] = [layout.without(bit), b.int(1 << layout.lane.indexOf(bit))];
  const own = tiles.map(({ elements }) => new RegisterTile(rest, elements));
  const other = tiles.map(({ elements }) => new RegisterTile(rest, b.shuffle("xor", elements, distance)));
  if (!ordered) return [own, other];
  const isLow = context.holds(layout, bit, 0);
  const pick = (yes: Tiles, no: Tiles): Tiles =>
    buildTiles(rest, (position) => selectItem(context, isLow, itemAt(yes, position), itemAt(no, position)));
  return [pick(own, other), pick(other, own)];
}

function inputsOf(context: Lowering, { inputs }: ReduceOp | ScanOp): Tiles {
  const { layout } = context.natural(inputs[0]);
  return inputs.map((input) => context.get(input, layout));
}

export function lowerReduce(context: Lowering, op: ReduceOp): Tiles {
  let tiles = inputsOf(context, op);
  for (let left = axesMask(op.inputs[0].shape, op.axes); left !== 0;) {
    const { layout } = tiles[0];
    const cheapest = op.commutative ? left & layout.registerMask || left & union(layout.lane) || left : left;
    const bit = cheapest & -cheapest;
    tiles = combineTiles(context, op.combine, ...halves(context, tiles, bit, left, !op.commutative));
    left = extractBits(left, layout.mask & ~bit);
  }
  return tiles;
}

/**
 * Sklansky's scan: at each bit, the total of the earlier half joins every element of the later half. Over a run of
 * thread bits those totals are joined with each other first, and reach the elements once.
 */
export function lowerScan(context: Lowering, op: ScanOp): Tiles {
  const { b } = context;
  let prefixes = inputsOf(context, op);
  let totals = prefixes;
  const { layout } = prefixes[0];
  const axis = axisMask(op.inputs[0].shape, op.axis);
  const join = (before: Item, item: Item): Item =>
    op.reverse ? applyCombine(context, op.combine, item, before) : applyCombine(context, op.combine, before, item);
  /** The bits that `totals` still has. */
  let kept = layout.mask;
  /** What comes before this thread's elements, and whether anything does. */
  let carry: { readonly tiles: Tiles; readonly exists: Register } | undefined;

  function joinToPrefixes(before: Tiles, applies: (position: number) => Register): void {
    prefixes = buildTiles(layout, (position) => {
      const [own, condition] = [itemAt(prefixes, position), applies(position)];
      if (condition === b.false) return own;
      return selectItem(context, condition, join(itemAt(before, extractBits(position, kept)), own), own);
    });
  }

  for (const bit of singleBits(axis)) {
    const [low, high] = halves(context, totals, extractBits(bit, kept), extractBits(axis, kept), true);
    kept &= ~bit;
    totals = combineTiles(context, op.combine, low, high);
    const groups = layout.without(layout.mask & ~kept);
    const before = (op.reverse ? high : low).map((tile) => convert(context, tile, groups));
    const laterSide = op.reverse ? 0 : bit;
    if (bit & layout.registerMask) {
      joinToPrefixes(before, (position) => ((position & bit) === laterSide ? b.true : b.false));
      continue;
    }
    const [isLater, previous] = [context.holds(layout, bit, laterSide), carry];
    const tiles = buildTiles(groups, (position) => {
      const item = itemAt(before, position);
      if (!previous) return item;
      const carried = itemAt(
        before.map((_, i) => new RegisterTile(groups, previous.tiles[i].elements)),
        position,
      );
      return selectItem(context, previous.exists, selectItem(context, isLater, join(item, carried), carried), item);
    });
    const exists = b.map("or", isLater, previous?.exists ?? b.false);
    const runGoesOn = (bit << 1) & axis & ~layout.registerMask;
    carry = runGoesOn ? { tiles, exists } : undefined;
    if (!runGoesOn) joinToPrefixes(tiles, () => exists);
  }
  return prefixes;
}
