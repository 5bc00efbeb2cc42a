/** Lowers `slice`, `concat` and `take`. After padding, a slice is aligned and the parts of a `concat` are equal. */
import { bytesOf, type DTypeName } from "../../core/dtypes.js";
import type { ConcatOp, Shape, SliceOp, TakeOp, Value } from "../ir/tile.js";
import { apply, depositBits, extractBits, log2, singleBits } from "../layout/bits.js";
import type { Layout } from "../layout/layout.js";
import { axisMask, axisStep, positionMask } from "../layout/position.js";
import type { Lowering } from "./context.js";
import { scratchBudget, selectByThread } from "./convert.js";
import { isWithin } from "./global.js";
import { writeShared } from "./shared.js";
import { RegisterTile, SharedTile, type HeldTile } from "./tiles.js";

/** Along an axis up to this long, each thread takes the whole axis and selects from it. */
const SELECTED_EXTENT = 4;

/** The bits of a position in `whole` that say which piece, of this extent along the axis, it is in. */
export function pieceMask(whole: Shape, axis: number, extent: number): number {
  return axisMask(whole, axis) & -(extent * axisStep(whole, axis));
}

function takeBySelecting(
  context: Lowering,
  source: Value,
  axis: number,
  indices: RegisterTile,
  shape: Shape,
): RegisterTile {
  const { b } = context;
  const [own, theirs] = [axisMask(shape, axis), axisMask(source.shape, axis)];
  const tile = context.get(source, indices.layout.without(own).withRegisters(theirs));
  const step = axisStep(source.shape, axis);
  return RegisterTile.build(indices.layout, (position) => {
    const first = depositBits(extractBits(position, ~own & indices.layout.mask), ~theirs & tile.layout.mask);
    let taken = b.constant(source.dtype, 0);
    for (let j = 0; j < source.shape[axis]; j++) {
      taken = b.map("select", b.map("eq", indices.at(position), j), tile.at(first + j * step), taken);
    }
    return taken;
  });
}

/** The source lies in shared memory in row-major order, a run of it in each round. */
function takeThroughShared(
  context: Lowering,
  source: Value,
  axis: number,
  indices: RegisterTile,
  shape: Shape,
): RegisterTile {
  const { b } = context;
  const { dtype } = source;
  const [tile, { layout }, elementBytes] = [context.natural(source), indices, bytesOf(dtype)];
  const others = positionMask(source.shape) & ~axisMask(source.shape, axis);
  const toSource = singleBits(layout.mask).map((bit) =>
    depositBits(extractBits(bit, layout.mask & ~axisMask(shape, axis)), others),
  );
  const own = context.threadPart(layout.thread.map((base) => apply(toSource, base)));
  const count = Math.min(tile.layout.mask + 1, 1 << log2(scratchBudget(context, elementBytes) / elementBytes));
  const fixed = tile.layout.mask & -count;
  context.remark(() => ({ kind: "conversion", path: "shared", bytes: (tile.layout.mask + 1) * elementBytes }));

  return context.withScratch("elements to take from", count * elementBytes, (buffer) => {
    const address = context.addressOf(buffer);
    const scratch = new SharedTile(
      dtype,
      { elementBytes, bases: singleBits(count - 1).map((bit) => bit * elementBytes) },
      address,
    );
    let taken = RegisterTile.build(layout, () => b.constant(dtype, 0));
    for (let round = 0; round <= fixed; round += count) {
      context.touch([buffer], true);
      writeShared(context, scratch, tile.part(fixed, round), context.holds(tile.layout, fixed, round));
      context.touch([buffer], false);
      taken = RegisterTile.build(layout, (position) => {
        const index = indices.at(position);
        const along = b.map("mul", index, axisStep(source.shape, axis));
        const wanted = b.sum([own, along, b.int(apply(toSource, position) - round)]);
        const isThere = fixed === 0 ? b.true : isWithin(context, wanted, b.int(count));
        const inside = b.all([isWithin(context, index, b.int(source.shape[axis])), isThere]);
        const base = b.map("add", address.base, b.map("mul", wanted, elementBytes));
        return b.load({ space: "shared", offset: address.offset }, base, inside, [taken.at(position)])[0];
      });
    }
    return taken;
  });
}

function take(context: Lowering, source: Value, axis: number, indices: RegisterTile, shape: Shape): RegisterTile {
  const selects = context.isSingleThread || source.shape[axis] <= SELECTED_EXTENT;
  return (selects ? takeBySelecting : takeThroughShared)(context, source, axis, indices, shape);
}

/** Each element's coordinate along the axis, plus `start`. */
export function iota(
  context: Lowering,
  layout: Layout,
  shape: Shape,
  axis: number,
  start = 0,
  dtype: DTypeName = "i32",
): RegisterTile {
  const { thread, of } = context.coordinates(layout, shape, axis);
  return RegisterTile.build(layout, (position) =>
    context.b.map("add", context.b.cast(thread, dtype), of(position) + start),
  );
}

export function lowerTake(context: Lowering, { source, indices, axis, results: [result] }: TakeOp): RegisterTile {
  return take(context, source, axis, context.get(indices, context.layoutOf(result)), result.shape);
}

export function lowerSlice(context: Lowering, op: SliceOp): HeldTile {
  const { source, axis, start } = op;
  const [result] = op.results;
  const [fixed, first] = [pieceMask(source.shape, axis, result.shape[axis]), start * axisStep(source.shape, axis)];
  const held = context.heldAs(source);
  if (held instanceof SharedTile) return held.part(fixed, first);
  if (held instanceof RegisterTile && (held.layout.registerMask & fixed) === fixed) return held.part(fixed, first);
  return take(context, source, axis, iota(context, context.layoutOf(result), result.shape, axis, start), result.shape);
}

/** Each thread gets every part in the layout of the whole, and keeps the one that each of its positions falls in. */
export function lowerConcat(context: Lowering, { parts, axis, results: [result] }: ConcatOp): RegisterTile {
  const layout = context.layoutOf(result);
  const fixed = pieceMask(result.shape, axis, parts[0].shape[axis]);
  const tiles = parts.map((part) => context.get(part, layout.without(fixed)).repeated(layout, fixed));
  const inThread = singleBits(fixed & ~layout.registerMask);
  return RegisterTile.build(layout, (first) =>
    selectByThread(context, layout, inThread, first, (position) => tiles[extractBits(position, fixed)].at(position)),
  );
}
