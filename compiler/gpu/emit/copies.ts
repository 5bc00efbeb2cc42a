/** Emits the asynchronous copies between tensors and shared memory: by `cp.async`, and by TMA. */
import type { CpAsyncGatherOp, CpAsyncOp, TmaLoadOp, TmaPrefetchOp, TmaStoreOp, WaitOp } from "../../ir/gpu.js";
import { elementCount } from "../../ir/tile.js";
import { axesWithoutHalo } from "../../ir/tma.js";
import { conflictWays } from "../../layout/swizzle.js";
import { ALIGNMENT, MAX_I32_EXTENT } from "../../signature.js";
import type { Register } from "../../thread/ir.js";
import { groupStarts } from "../../thread/tiles.js";
import { vectorBits, vectorIn } from "../block/accesses.js";
import { pieceLayout, planOf } from "../block/ir.js";
import type { Box } from "../instructions.js";
import { boxesOf, isWholeAxis, narrowed } from "./boxes.js";
import { placeElement } from "./buffers.js";
import { noteOffset } from "./checker-notes.js";
import { addressInLeader } from "./clusters.js";
import { required, type Emitter } from "./emitter.js";
import { placeIndexed } from "./gather.js";
import { isWithin, placeTile, remarkOnAccess, touchTensor } from "./global.js";
import { pieceAddress, pieceTile } from "./pieces.js";
import { issueRows } from "./rows.js";
import { sharedAddresses } from "./shared.js";
import { inEachWarp, inFirstWarp, inOneThread } from "./threads.js";

/** A target with no asynchronous copies makes the copy at once. */
function copyRow(emitter: Emitter, { tile, piece, at = [] }: CpAsyncOp): void {
  const { b, target } = emitter;
  const { copiers, elementBytes } = planOf(tile);
  const count = elementCount(tile.shape);
  const from = placeTile(emitter, tile, required(copiers))(0);
  const to = placeElement(emitter, piece, at, count);
  b.when(to.inside, () => {
    if (target.asyncCopies)
      return target.asyncCopies.copy(b, to.address, from.address, count * elementBytes, from.inside);
    const zeros = Array<Register>(count).fill(b.constant(tile.tensor.dtype, 0));
    const elements = b.load({ space: "global", offset: from.address.offset }, from.address.base, from.inside, zeros);
    b.store({ space: "shared", offset: to.address.offset }, to.address.base, b.true, elements);
  });
}

export function copyTile(emitter: Emitter, { tile, piece }: CpAsyncOp | CpAsyncGatherOp): void {
  const { b, target } = emitter;
  const plan = planOf(tile);
  const layout = required(plan.copiers);
  const covered = vectorBits(plan, vectorIn(layout, plan));
  const bytes = plan.elementBytes << covered.length;
  remarkOnAccess(emitter, "mask" in tile ? "gather" : "load", { ...plan, path: "cp.async" }, 1 << covered.length);
  emitter.remark(() => {
    const ways = conflictWays({ kind: "vector", covered, lane: layout.lane, bytes }, pieceLayout(piece));
    return { kind: "sharedAccess", what: `copies of ${bytes} bytes`, ways };
  });
  touchTensor(emitter, tile, false);
  const place = "mask" in tile ? placeIndexed(emitter, tile) : placeTile(emitter, tile, layout);
  const addressOf = sharedAddresses(emitter, pieceTile(emitter, piece), layout.thread);
  b.when(emitter.isOwner(layout), () => {
    for (const first of groupStarts(layout, covered)) {
      const { address, inside } = place(first);
      required(target.asyncCopies).copy(b, addressOf(first), address, bytes, inside, plan.hints);
    }
  });
}

export const emitCpAsync = (emitter: Emitter, op: CpAsyncOp): void => (op.at ? copyRow : copyTile)(emitter, op);

/** A tile that starts before its view is treated as wholly outside, so the checker reports one that is not. */
function noteOffsets(emitter: Emitter, op: TmaLoadOp | TmaStoreOp): void {
  const { axes, shape } = op.tile;
  const { bounds } = planOf(op.tile);
  for (const axis of axesWithoutHalo(op)) {
    if (op.name === "tmaLoad" && isWholeAxis(emitter, op.tile, axis)) continue;
    if (bounds[axis].minIndex < 0)
      noteOffset(emitter, narrowed(emitter, emitter.scalar(axes[axis].index)), shape[axis]);
  }
}

export function emitTmaLoad(emitter: Emitter, op: TmaLoadOp): void {
  const { b, target } = emitter;
  const reason = planOf(op.tile).heldBack;
  emitter.remark(() => ({ kind: "access", access: "load", path: "tma", vectorBytes: ALIGNMENT, reason }));
  const blocks = op.multicast && b.cast(emitter.scalar(op.multicast), "u16");
  (op.tile.rows ? inFirstWarp : inOneThread)(emitter, () => {
    noteOffsets(emitter, op);
    const own = pieceAddress(emitter, op.barrier);
    const barrier = op.paired ? addressInLeader(emitter, own) : own;
    const load = (box: Box): void => required(target.tensorCopies).load(b, box, barrier, blocks);
    const { boxes } = boxesOf(emitter, op);
    if (op.tile.rows) issueRows(emitter, op.tile, boxes, load);
    else boxes.forEach(load);
  });
}

export function emitTmaPrefetch(emitter: Emitter, op: TmaPrefetchOp): void {
  const { b, target } = emitter;
  const copies = required(target.tensorCopies);
  inOneThread(emitter, () => {
    const { boxes, isInside } = boxesOf(emitter, op);
    if (op.mapOnly) copies.prefetchMap(b, boxes[0].tensorMap);
    else b.when(isInside, () => boxes.forEach((box) => copies.prefetch(b, box)));
  });
}

export function emitTmaStoreWait(emitter: Emitter, { pending, untilRead = false, byWarps }: WaitOp): void {
  const { b, target } = emitter;
  const wait = (): void => required(target.tensorCopies).wait(b, pending, untilRead);
  if (byWarps) {
    inEachWarp(emitter, wait);
    required(target.syncWarp)(b);
  } else {
    inOneThread(emitter, wait);
    emitter.barrier(true);
  }
}

/**
 * A store must not start at a negative coordinate, where it would write nothing anyway. Nor may one of its later boxes,
 * after an offset so large that the coordinates wrap.
 */
function conditionsToStore(emitter: Emitter, op: TmaStoreOp): Register[] {
  const { b } = emitter;
  const ofElements = axesWithoutHalo(op);
  return planOf(op.tile).bounds.flatMap(({ minIndex, maxIndex }, axis) => {
    const index = narrowed(emitter, emitter.scalar(op.tile.axes[axis].index));
    if (ofElements.includes(axis) && maxIndex > MAX_I32_EXTENT) return isWithin(emitter, index, b.int(MAX_I32_EXTENT));
    return minIndex < 0 ? b.map("le", 0, index) : [];
  });
}

/** Also commits the group. */
export function emitTmaStore(emitter: Emitter, op: TmaStoreOp): void {
  const { b, target } = emitter;
  const copies = required(target.tensorCopies);
  emitter.remark(() => ({ kind: "access", access: "store", path: "tma", vectorBytes: ALIGNMENT }));
  // A value that the whole warp must compute together cannot wait until one thread is chosen.
  const { boxes, isInside } = boxesOf(emitter, op);
  const isStored = (): Register => b.all([isInside, ...conditionsToStore(emitter, op)]);
  const store = (box: Box): void => copies.store(b, box, op.reduce);
  if (op.tile.rows) inFirstWarp(emitter, () => issueRows(emitter, op.tile, boxes, store), isStored());
  (op.warpRows ? inEachWarp : inOneThread)(emitter, () => {
    noteOffsets(emitter, op);
    if (!op.tile.rows) b.when(isStored(), () => boxes.forEach(store));
    copies.commit(b);
  });
}
