/**
 * Has TMA make a store whose tile would pass through shared memory anyway, to change its layout:
 *
 *     y = convert x; store out, y
 *
 * becomes
 *
 *     allocate staged; store staged, x; fenceProxyAsync; oneThread { tmaStore out, staged; tmaStoreWait }; free staged
 *
 * In a loop, the buffer lasts from trip to trip if there is room, and a store is waited for only before the next one.
 * Only a store that nothing else must be ordered with goes this way, so it needs no fence in global memory.
 */
import type { TensorTile } from "../../ir/gpu.js";
import type { Block, ForOp, Op, StoreOp, WhileOp } from "../../ir/tile.js";
import { accessOf, blocksOf, gpuOpsIn, isGpuOp, mayAlias, someOp } from "../../ir/walk.js";
import { swizzledLayout, type SwizzledLayout } from "../../layout/boxes.js";
import type { Layout } from "../../layout/layout.js";
import { conflictWays, sharedAccess } from "../../layout/swizzle.js";
import { removeDeadCode } from "../../passes/dead-code.js";
import { Analysis } from "../block/analysis.js";
import { isInSharedMemory } from "../block/buffers.js";
import { BlockBuilder } from "../block/builder.js";
import { isSingleThread } from "../block/groups.js";
import { bytesIn, planOf, type BlockBuffer, type BlockProgram, type PlacedValue, type Planned } from "../block/ir.js";
import type { PassContext } from "./pass.js";
import { SharedMemory, SWIZZLE_ALIGNMENT } from "./shared-memory.js";
import { obstacleToTma } from "./tma-rules.js";

/** A smaller tile is stored sooner by the threads themselves. */
const MIN_STORE_BYTES = 2048;

function isOrderedWithOthers({ program, ordering }: Analysis, store: StoreOp): boolean {
  const sharesMemory = (op: Op): boolean =>
    op !== store && mayAlias(program, accessOf(op)?.tensor.slots ?? [], store.tensor.slots);
  return ordering.isOrdered || someOp(program.body, sharesMemory);
}

/** The tile as it is before its conversion, if it has one and is large enough for TMA to pay. */
function unconverted(analysis: Analysis, { value }: StoreOp): PlacedValue | undefined {
  const conversion = analysis.definitionOf(value);
  const source: PlacedValue | undefined = conversion && isGpuOp(conversion, "convert") ? conversion.source : undefined;
  return source?.layout && bytesIn(value) >= MIN_STORE_BYTES ? source : undefined;
}

/** Why TMA should not store a tile that is in this layout; undefined if it should. */
function obstacleToStore(analysis: Analysis, store: StoreOp, from: Layout, room: number): string | undefined {
  const obstacle = obstacleToTma(analysis, store);
  if (obstacle) return obstacle;
  if (isOrderedWithOthers(analysis, store)) return "not by TMA, since other accesses are ordered with it";
  if (bytesIn(store.value) > room) return "not by TMA, since shared memory is short";
  const layout = swizzledLayout(planOf(store)) as SwizzledLayout;
  const hasConflicts = conflictWays(sharedAccess(from, layout, true), layout) > 1;
  return hasConflicts ? "not by TMA, since staging the tile for it would have bank conflicts" : undefined;
}

function stagingFor(store: StoreOp): BlockBuffer {
  const { dtype, shape } = store.value;
  const tileLayout = swizzledLayout(planOf(store));
  return {
    space: "shared",
    dtype,
    shape,
    name: "staged",
    purpose: "a tile to store",
    align: SWIZZLE_ALIGNMENT,
    tileLayout,
  };
}

/** `afterwards` appends what the thread that started the store does next. */
function startStore(
  b: BlockBuilder,
  store: StoreOp,
  source: PlacedValue,
  buffer: BlockBuffer,
  afterwards?: () => void,
): void {
  const { tensor, axes } = store;
  const { shape } = source;
  const tile: Planned<TensorTile> = { tensor, axes, shape, pieceAxes: [...shape.keys()], plan: planOf(store) };
  const piece = b.whole(buffer);
  b.gpu({ name: "store", piece, value: source });
  b.gpu({ name: "fenceProxyAsync", sharedOnly: true });
  b.oneThread(() => {
    b.gpu({ name: "tmaStore", tile, piece });
    afterwards?.();
  });
}

/** A store that may run again, as in a loop, must then find this one written. Any other waits only to free its buffer. */
const awaitStores = (b: BlockBuilder, runsOnce: boolean): void =>
  void b.gpu({ name: "tmaStoreWait", pending: 0, untilRead: runsOnce });

const sharedBytesOf = (buffer: BlockBuffer): number => (isInSharedMemory(buffer) ? bytesIn(buffer) : 0);

function withReason(store: StoreOp, reason: string): Planned<StoreOp> {
  const plan = planOf(store);
  return { ...store, plan: { ...plan, reason: plan.reason ?? reason } };
}

export function storeThroughTma(program: BlockProgram, { target, economy }: PassContext): BlockProgram {
  if (!target.tensorCopies || isSingleThread(program.group)) return program;
  if (!someOp(program.body, (op) => isGpuOp(op, "convert"))) return program;
  const analysis = new Analysis(program);
  const memory = new SharedMemory(target);
  const outermost = [program.body, ...program.body.ops.filter((op) => isGpuOp(op, "roles")).flatMap(blocksOf)];
  let hasChanged = false;

  const room = (): number => (economy?.noTmaStores ? 0 : memory.room(SWIZZLE_ALIGNMENT));
  /** The stores whose buffers last through their loop, and how many such stores a trip has. */
  const lasting = new Map<Op, { buffer: BlockBuffer; count: number }>();

  /** Appends what `fill` makes, and follows its use of shared memory. */
  function build({ span }: Op, fill: (b: BlockBuilder) => void): Op[] {
    const b = new BlockBuilder(span);
    fill(b);
    return b.ops.map((each) => memory.followInto(each, rewrite));
  }

  function rewriteLoop(loop: ForOp | WhileOp, runsOnce: boolean): Op[] {
    let left = room() - gpuOpsIn(loop.body, "allocate").reduce((sum, { buffer }) => sum + sharedBytesOf(buffer), 0);
    const stores = loop.body.ops.filter((op): op is StoreOp => {
      const layout = op.kind === "store" ? unconverted(analysis, op)?.layout : undefined;
      if (op.kind !== "store" || !layout || obstacleToStore(analysis, op, layout, left)) return false;
      left -= bytesIn(op.value);
      return true;
    });
    const buffers = stores.map(stagingFor);
    stores.forEach((store, i) => lasting.set(store, { buffer: buffers[i], count: stores.length }));
    return build(loop, (b) => {
      for (const buffer of buffers) b.gpu({ name: "allocate", buffer });
      b.append(loop);
      if (buffers.length > 0) b.oneThread(() => awaitStores(b, runsOnce));
      for (const buffer of buffers) b.gpu({ name: "free", buffer });
    });
  }

  function rewriteOp(op: Op, block: Block): Op[] {
    const runsOnce = outermost.includes(block);
    if (op.kind === "for" || op.kind === "while") return rewriteLoop(op, runsOnce);
    const source = op.kind === "store" ? unconverted(analysis, op) : undefined;
    if (op.kind !== "store" || !source?.layout) return [memory.followInto(op, rewrite)];
    hasChanged = true;
    const kept = lasting.get(op);
    const obstacle = kept ? undefined : obstacleToStore(analysis, op, source.layout, room());
    if (obstacle) return [withReason(op, obstacle)];
    return build(op, (b) => {
      if (kept) {
        b.gpu({ name: "tmaStoreWait", pending: kept.count - 1 });
        return startStore(b, op, source, kept.buffer);
      }
      const buffer = stagingFor(op);
      b.gpu({ name: "allocate", buffer });
      startStore(b, op, source, buffer, () => awaitStores(b, runsOnce));
      b.gpu({ name: "free", buffer });
    });
  }
  const rewrite = (block: Block): Block => ({ ...block, ops: block.ops.flatMap((op) => rewriteOp(op, block)) });

  const body = rewrite(program.body);
  return hasChanged ? removeDeadCode({ ...program, body }) : program;
}
