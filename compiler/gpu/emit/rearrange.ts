/** Emits the operations that move elements. After padding, a slice is aligned and the parts of a `concat` are equal. */
import { bytesOf } from "../../../core/dtypes.js";
import type { SubviewOp } from "../../ir/gpu.js";
import type { ConcatOp, IotaOp, SliceOp, TakeOp } from "../../ir/tile.js";
import { apply, depositBits, extractBits, singleBits, union } from "../../layout/bits.js";
import { axisMask, axisStep, pieceMask, positionMask } from "../../layout/position.js";
import { applyLinear } from "../../thread/linear.js";
import { RegisterTile, SharedTile } from "../../thread/tiles.js";
import { takesBySelecting } from "../block/exchanges.js";
import { scratchFor, selectByThread } from "./convert.js";
import type { Emitter } from "./emitter.js";
import { isWithin } from "./global.js";
import { writeShared } from "./shared.js";

/** Each thread has the whole axis of the source. */
function takeBySelecting(emitter: Emitter, op: TakeOp): RegisterTile {
  const { b } = emitter;
  const { source, axis } = op;
  const indices = emitter.tile(op.indices);
  const tile = emitter.tile(source);
  const own = axisMask(op.indices.shape, axis);
  const theirs = axisMask(source.shape, axis);
  const step = axisStep(source.shape, axis);
  return RegisterTile.build(indices.layout, (position) => {
    const first = depositBits(extractBits(position, ~own & indices.layout.mask), ~theirs & tile.layout.mask);
    let taken = b.constant(source.dtype, 0);
    const known = Number(indices.at(position).constant);
    if (!Number.isNaN(known)) return known >= 0 && known < source.shape[axis] ? tile.at(first + known * step) : taken;
    for (let j = 0; j < source.shape[axis]; j++) {
      taken = b.map("select", b.map("eq", indices.at(position), j), tile.at(first + j * step), taken);
    }
    return taken;
  });
}

/** The source lies in shared memory in row-major order, a run of it in each round. */
function takeThroughShared(emitter: Emitter, op: TakeOp): RegisterTile {
  const { b } = emitter;
  const { source, axis } = op;
  const { dtype } = source;
  const { shape } = op.indices;
  const indices = emitter.tile(op.indices);
  const { layout } = indices;
  const tile = emitter.tile(source);
  const elementBytes = bytesOf(dtype);
  const others = positionMask(source.shape) & ~axisMask(source.shape, axis);
  const toSource = singleBits(layout.mask).map((bit) =>
    depositBits(extractBits(bit, layout.mask & ~axisMask(shape, axis)), others),
  );
  const own = emitter.threadPart(layout.thread.map((base) => apply(toSource, base)));
  const { address, region, bytes } = scratchFor(emitter, (tile.layout.mask + 1) * elementBytes);
  const count = bytes / elementBytes;
  const fixed = tile.layout.mask & -count;
  emitter.remark(() => ({ kind: "conversion", path: "shared", bytes: (tile.layout.mask + 1) * elementBytes }));

  const scratch = new SharedTile(
    dtype,
    { elementBytes, bases: singleBits(count - 1).map((bit) => bit * elementBytes) },
    address,
  );
  let taken = RegisterTile.build(layout, () => b.constant(dtype, 0));
  for (let round = 0; round <= fixed; round += count) {
    emitter.touch([region], true);
    writeShared(emitter, scratch, tile.part(fixed, round), emitter.holds(tile.layout, fixed, round));
    emitter.touch([region], false);
    taken = RegisterTile.build(layout, (position) => {
      const index = indices.at(position);
      const along = b.map("mul", index, axisStep(source.shape, axis));
      const wanted = b.sum([own, along, b.int(apply(toSource, position) - round)]);
      const isThere = fixed === 0 ? b.true : isWithin(emitter, wanted, b.int(count));
      const inside = b.all([isWithin(emitter, index, b.int(source.shape[axis])), isThere]);
      const base = b.map("add", address.base, b.map("mul", wanted, elementBytes));
      return b.load({ space: "shared", offset: address.offset }, base, inside, [taken.at(position)])[0];
    });
  }
  return taken;
}

export function emitTake(emitter: Emitter, op: TakeOp): RegisterTile {
  return takesBySelecting(op, emitter.group) ? takeBySelecting(emitter, op) : takeThroughShared(emitter, op);
}

export function emitIota(emitter: Emitter, { axis, results: [result] }: IotaOp): RegisterTile {
  const { b } = emitter;
  const layout = emitter.layoutOf(result);
  const { thread, of } = emitter.coordinates(layout, result.shape, axis);
  return RegisterTile.build(layout, (position) => b.map("add", b.cast(thread, result.dtype), of(position)));
}

/** The source is a view, or each warp already holds its part of the slice. */
export function emitSlice(
  emitter: Emitter,
  { source, axis, start, results: [result] }: SliceOp,
): RegisterTile | SharedTile {
  const fixed = pieceMask(source.shape, axis, result.shape[axis]);
  const first = start * axisStep(source.shape, axis);
  const whole = emitter.held(source);
  if (whole instanceof SharedTile || !(fixed & union(whole.layout.lane))) return whole.part(fixed, first);

  const { b } = emitter;
  const { lane } = whole.layout;
  const lanesWith = (bits: number): number => union(lane.map((base, i) => (base & bits ? 1 << i : 0)));
  const kept = b.map("and", emitter.group.thread, 2 ** lane.length - 1 - lanesWith(fixed));
  const { layout, elements } = whole.part(fixed, first);
  return new RegisterTile(layout, b.shuffle("lane", elements, b.map("or", kept, lanesWith(first))));
}

export function emitSubview(emitter: Emitter, { source, axis, index, results: [result] }: SubviewOp): SharedTile {
  const tile = emitter.held(source) as SharedTile;
  const fixed = pieceMask(source.shape, axis, result.shape[axis]);
  const offsets = singleBits(fixed).map((bit) => apply(tile.layout.bases, bit));
  return tile.part(fixed, 0, { value: applyLinear(emitter.b, emitter.scalar(index), offsets), mask: union(offsets) });
}

/** Each thread gets every part in the layout of the whole, and keeps the one that each of its positions falls in. */
export function emitConcat(emitter: Emitter, { parts, axis, results: [result] }: ConcatOp): RegisterTile {
  const layout = emitter.layoutOf(result);
  const fixed = pieceMask(result.shape, axis, parts[0].shape[axis]);
  const tiles = parts.map((part) => emitter.tile(part).repeated(layout, fixed));
  const inThread = singleBits(fixed & ~layout.registerMask);
  return RegisterTile.build(layout, (first) =>
    selectByThread(emitter, layout, inThread, first, (position) => tiles[extractBits(position, fixed)].at(position)),
  );
}
