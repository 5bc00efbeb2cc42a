/** How a tile goes from registers through shared memory to a tensor: whole, or some of its columns at a time. */
import type { TensorTile } from "../../ir/gpu.js";
import { elementCount, type StoreOp } from "../../ir/tile.js";
import { powerOfTwoIn } from "../../layout/bits.js";
import { swizzledLayout, type SwizzledLayout } from "../../layout/boxes.js";
import type { Layout } from "../../layout/layout.js";
import { conflictWays, sharedAccess } from "../../layout/swizzle.js";
import type { BlockBuilder } from "../block/builder.js";
import { bytesIn, planOf, type BlockBuffer, type PlacedValue, type Planned } from "../block/ir.js";
import { SWIZZLE_ALIGNMENT } from "./shared-memory.js";

/** With more rounds than this, the threads wait for TMA longer than they would take to store the tile. */
const MAX_ROUNDS = 4;

export interface StagedStore {
  readonly store: StoreOp;
  readonly source: PlacedValue;
  readonly buffer: BlockBuffer;
  readonly rounds: number;
  /** Threads that divide a row each have a band this wide, and a round takes the same columns of each band. */
  readonly band: number;
}

/** The plan that takes at most `room` bytes, or why there is none. */
export function planStaging(store: StoreOp, source: PlacedValue, room: number): StagedStore | string {
  const plan = planOf(store);
  const { dtype, shape } = source;
  const layout = source.layout as Layout;
  const whole = swizzledLayout(plan) as SwizzledLayout;
  const width = shape[plan.axis];
  const rounds = Math.max(1, bytesIn(source) / powerOfTwoIn(Math.max(1, room)));
  const band = 2 * powerOfTwoIn(Math.max(1, layout.registerMask & (width - 1)));
  const run = band / rounds;
  const isDivisible = plan.axis === shape.length - 1 && run >= whole.box[plan.axis];
  if (rounds > 1 && !(rounds <= MAX_ROUNDS && isDivisible && (layout.registerMask & (band - run)) === band - run)) {
    return "shared memory is short";
  }
  if (conflictWays(sharedAccess(layout, whole, true), whole) > 1) {
    return "staging the tile for it would have bank conflicts";
  }
  const part = shape.with(plan.axis, width / rounds);
  const buffer: BlockBuffer = {
    space: "shared",
    dtype,
    shape: part,
    name: "staged",
    purpose: rounds > 1 ? `a tile to store, in ${rounds} rounds` : "a tile to store",
    align: SWIZZLE_ALIGNMENT,
    tileLayout: swizzledLayout({ ...plan, shape: part }),
  };
  return { store, source, buffer, rounds, band };
}

/** The buffer must be free. `afterwards` appends what the thread that starts the last round does next. */
export function startStore(b: BlockBuilder, staged: StagedStore, afterwards?: () => void): void {
  const { store, source, buffer, rounds, band } = staged;
  const { shape } = source;
  const { tensor, axes } = store;
  const tile: Planned<TensorTile> = { tensor, axes, shape, pieceAxes: [...shape.keys()], plan: planOf(store) };
  const run = band / rounds;
  for (let round = 0; round < rounds; round++) {
    const columns = rounds > 1 ? { first: round * run, run, stride: band } : undefined;
    const inBands = columns && b.reshape(source, [elementCount(shape) / band, band]);
    const value = inBands ? b.reshape(b.slice(inBands, 1, round * run, run), buffer.shape) : source;
    const piece = b.whole(buffer);
    if (round > 0) b.gpu({ name: "tmaStoreWait", pending: 0, untilRead: true });
    b.gpu({ name: "store", piece, value });
    b.gpu({ name: "fenceProxyAsync", sharedOnly: true });
    b.oneThread(() => {
      b.gpu({ name: "tmaStore", tile, piece, columns });
      if (round === rounds - 1) afterwards?.();
    });
  }
}
