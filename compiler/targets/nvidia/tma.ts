/** Loads and stores of whole tiles by the tensor memory accelerator. See PTX ISA 9.7.9.25.5. */
import type { AccessPlan, TiledOp } from "../../gpu/access.js";
import type { Analysis } from "../../gpu/analysis.js";
import type { Lowering } from "../../gpu/context.js";
import { tileOrigin } from "../../gpu/global.js";
import { tileBytes } from "../../gpu/pipeline-plan.js";
import { forTrip, Ring, type Pipeline, type PipelineSite } from "../../gpu/pipeline.js";
import { writeShared } from "../../gpu/shared.js";
import type { Address, TensorCopies } from "../../gpu/target.js";
import { SharedTile, type RegisterTile } from "../../gpu/tiles.js";
import type { StoreOp, Value } from "../../ir/tile.js";
import { isMemoryOp, mayAlias, someOp } from "../../ir/walk.js";
import { apply, singleBits, span, union } from "../../layout/bits.js";
import { axisStep, coordinateMap } from "../../layout/position.js";
import { conflictWays, sharedAccess } from "../../layout/swizzle.js";
import { ALIGNMENT } from "../../signature.js";
import type { Register } from "../../thread/ir.js";
import { addressText } from "./assembly.js";
import {
  arriveExpectingBytes,
  fenceAsyncProxy,
  inElectedThread,
  initMbarrier,
  invalidateMbarrier,
  MBARRIER_BYTES,
  mbarrierAt,
  waitForPhase,
} from "./mbarrier.js";
import { boxOrder, swizzledLayout, type SwizzledLayout } from "./swizzled.js";

const MAX_RANK = 5;
/** A smaller tile is stored sooner by the threads themselves. */
const MIN_STORE_BYTES = 2048;

/** Why a tensor map, which describes a whole argument, cannot make this access; undefined if it can. */
export function tensorMapObstacle(analysis: Analysis, op: TiledOp, access: AccessPlan): string | undefined {
  const { tensor, axes } = op;
  const { params, signature } = analysis.program;
  const sourceOf = (value: Value): string | undefined => params.find((param) => param.value === value)?.source.kind;
  const isAligned = (value: Value, factor = 1): boolean =>
    (analysis.divisorOf(value) * factor * access.elementBytes) % ALIGNMENT === 0;
  if (op.hints.tma === false) return "the access asks for no TMA";
  if (signature.indexType !== "i32" || axes.length > MAX_RANK) return "the tensor is too large for TMA";
  if (sourceOf(tensor.address) !== "address") return "TMA needs a tensor that is known at compile time";
  if (axes.some(({ start, size }) => start || sourceOf(size) !== "size")) return "TMA cannot keep to a sliced view";
  if (axes.some(({ extent }) => extent !== undefined)) return "TMA needs a tile whose extents are powers of two";
  if (!access.contiguous || !swizzledLayout(access)) return "TMA needs at least 8 contiguous rows of 32 bytes";
  const inner = axes[access.axis];
  const hasAlignedRows =
    axes.every((axis) => axis === inner || isAligned(axis.stride)) && isAligned(inner.index, inner.step);
  if (analysis.divisorOf(tensor.address) < ALIGNMENT || !hasAlignedRows)
    return "TMA needs rows that start at multiples of 16 bytes";
  if (op.kind === "load") return undefined;
  if (!isAligned(inner.size)) return "TMA would write past rows that do not end at a multiple of 16 bytes";
  return axes.some(({ index }) => analysis.rangeOf(index).min < 0)
    ? "TMA cannot store at an index that may be negative"
    : undefined;
}

/** Calls `copy` for each box of the tile, with its place in shared memory and the operands that name it in the tensor. */
export function forEachBox(
  context: Lowering,
  op: TiledOp,
  { shape, axis }: AccessPlan,
  tile: SharedTile,
  { box, swizzleBytes }: SwizzledLayout,
  copy: (shared: Address, tensorText: (firstOperand: number) => string, operands: Register[]) => void,
): void {
  const { b } = context;
  const axes = boxOrder(shape.length, axis);
  const map = context.addParameter({
    kind: "tensorMap",
    slot: op.tensor.slots[0],
    axes,
    box: axes.map((i) => box[i]),
    swizzleBytes,
  });
  const origins = op.axes.map((each) => tileOrigin(context, each));
  const inBox = union(box.map((extent, i) => (extent - 1) * axisStep(shape, i)));
  const text = (first: number): string => `[$${first}, {${axes.map((_, i) => `$${first + 1 + i}`).join(", ")}}]`;
  for (const position of span(singleBits(tile.mask & ~inBox))) {
    const coordinates = axes.map((i) => b.map("add", origins[i], apply(coordinateMap(shape, i), position)));
    copy({ ...tile.address, offset: tile.address.offset + apply(tile.layout.bases, position) }, text, [
      map,
      ...coordinates,
    ]);
  }
}

/**
 * Each slot of the ring has a barrier that counts its bytes in. A trip ends with the threads meeting, after which one of
 * them refills the slot that the trip read; or, where an `mma` is still reading that one, the slot before it.
 */
function pipeline(site: PipelineSite): Pipeline {
  const { context, loop, plan, loads } = site;
  const { b, shared } = context;
  const layouts = loads.map(({ access }) => swizzledLayout(access) as SwizzledLayout);
  const ring = new Ring(site, layouts);
  const buffer = shared.allocate("the barriers of a pipeline", plan.stages * MBARRIER_BYTES, loop.span);
  const barrierOf = (slot: Register): Address => mbarrierAt(b, context.addressOf(buffer), slot);
  const everyBarrier = (use: (barrier: Address) => void): void =>
    inElectedThread(context, () => Array.from({ length: plan.stages }, (_, slot) => use(barrierOf(b.int(slot)))));
  const bytes = loads.reduce((sum, { op }) => sum + tileBytes(op.results[0]), 0);
  const ahead = plan.stages - Number(plan.lags);

  function fill(trip: Register, slot: Register): void {
    const barrier = barrierOf(slot);
    const issue = (): void => {
      arriveExpectingBytes(b, barrier, b.int(bytes));
      forTrip(site, trip, ({ op, access }, i) =>
        forEachBox(context, op, access, ring.tile(i, slot), layouts[i], (to, tensorText, operands) => {
          const opcode = `cp.async.bulk.tensor.${op.axes.length}d.shared::cluster.global.mbarrier::complete_tx::bytes`;
          b.native(`${opcode} ${addressText(0, to)}, ${tensorText(2)}, ${addressText(1, barrier)};`, [
            to.base,
            barrier.base,
            ...operands,
          ]);
        }),
      );
    };
    b.span = loop.span;
    inElectedThread(context, issue, b.map("lt", trip, context.scalar(loop.trips)));
  }

  for (const { op } of loads) {
    b.span = op.span;
    context.remark(() => ({ kind: "access", access: "load", path: "tma", vectorBytes: ALIGNMENT }));
  }
  context.touch([buffer], true);
  everyBarrier((barrier) => initMbarrier(b, barrier, b.int(1)));
  fenceAsyncProxy(b);
  context.barrier();
  ring.prime(ahead, fill);
  return {
    inits: [b.int(0), b.int(0), b.int(plan.stages - 1)],
    begin(trip, [slot, parity, previous]) {
      waitForPhase(b, barrierOf(slot), parity);
      ring.expose(slot);
      return {
        end() {
          context.barrier();
          fill(b.map("add", trip, ahead), plan.lags ? previous : slot);
          const wraps = b.map("eq", slot, plan.stages - 1);
          return [ring.after(slot), b.map("select", wraps, b.map("xor", parity, 1), parity), slot];
        },
      };
    },
    finish() {
      everyBarrier((barrier) => invalidateMbarrier(b, barrier));
      context.touch([buffer], true, true);
      shared.free(buffer);
      ring.release();
    },
  };
}

/** Only a store that nothing else in the kernel must be ordered with goes by TMA, so it needs no fence in global memory. */
function store(context: Lowering, op: StoreOp, access: AccessPlan, tile: RegisterTile): boolean {
  const { b, analysis, shared } = context;
  const { program } = analysis;
  const bytes = tileBytes(op.value);
  const isOrderedWithOthers = someOp(program.body, (other) => {
    if (other.kind === "arch" || (other.kind === "atomic" && other.order !== "relaxed")) return true;
    return other !== op && isMemoryOp(other) && mayAlias(program, other.tensor.slots, op.tensor.slots);
  });
  if (
    bytes < MIN_STORE_BYTES ||
    bytes > shared.room(1024) ||
    isOrderedWithOthers ||
    tensorMapObstacle(analysis, op, access)
  )
    return false;

  const layout = swizzledLayout(access) as SwizzledLayout;
  if (conflictWays(sharedAccess(tile.layout, layout, true), layout) > 1) return false;
  const buffer = shared.allocate("a tile to store", bytes, op.span, 1024);
  const staged = new SharedTile(tile.dtype, layout, context.addressOf(buffer));
  context.remark(() => ({ kind: "access", access: "store", path: "tma", vectorBytes: ALIGNMENT }));
  context.touch([buffer], true);
  writeShared(context, staged, tile);
  fenceAsyncProxy(b);
  context.touch([buffer], false);
  inElectedThread(context, () => {
    forEachBox(context, op, access, staged, layout, (from, tensorText, operands) => {
      const opcode = `cp.async.bulk.tensor.${op.axes.length}d.global.shared::cta.bulk_group`;
      b.native(`${opcode} ${tensorText(1)}, ${addressText(0, from)};`, [from.base, ...operands]);
    });
    b.native("cp.async.bulk.commit_group;", []);
    // In a loop the same store may come again, and must then find this one written.
    b.native(`cp.async.bulk.wait_group${program.body.ops.includes(op) ? ".read" : ""} 0;`, []);
  });
  shared.free(buffer);
  return true;
}

export const TMA: TensorCopies = {
  obstacle: (analysis, op, access) =>
    analysis.isWritten(op.tensor)
      ? "TMA would not see what this kernel writes"
      : tensorMapObstacle(analysis, op, access),
  pipeline,
  store,
};
