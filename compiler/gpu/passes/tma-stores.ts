/**
 * Has TMA make a store whose tile would pass through shared memory anyway, to change its layout:
 *
 *     y = convert x; store out, y
 *
 * becomes
 *
 *     allocate staged; store staged, x; fenceProxyAsync; oneThread { tmaStore out, staged; tmaStoreWait }; free staged
 *
 * Only a store that nothing else must be ordered with goes this way, so it needs no fence in global memory.
 */
import type { TensorTile } from "../../ir/gpu.js";
import type { Block, Op, StoreOp } from "../../ir/tile.js";
import { accessOf, blocksOf, isGpuOp, mayAlias, someOp } from "../../ir/walk.js";
import { swizzledLayout, type SwizzledLayout } from "../../layout/boxes.js";
import type { Layout } from "../../layout/layout.js";
import { conflictWays, sharedAccess } from "../../layout/swizzle.js";
import { removeDeadCode } from "../../passes/dead-code.js";
import { Analysis } from "../block/analysis.js";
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

/** A store that may run again, as in a loop, must then find this one written. Any other waits only to free its buffer. */
function storeByTma(store: StoreOp, source: PlacedValue, runsOnce: boolean): Op[] {
  const b = new BlockBuilder(store.span);
  const plan = planOf(store);
  const { dtype, shape } = source;
  const buffer: BlockBuffer = {
    space: "shared",
    dtype,
    shape,
    name: "staged",
    purpose: "a tile to store",
    align: SWIZZLE_ALIGNMENT,
    tileLayout: swizzledLayout(plan),
  };
  const tile: Planned<TensorTile> = {
    tensor: store.tensor,
    axes: store.axes,
    shape,
    pieceAxes: [...shape.keys()],
    plan,
  };
  b.gpu({ name: "allocate", buffer });
  const piece = b.whole(buffer);
  b.gpu({ name: "store", piece, value: source });
  b.gpu({ name: "fenceProxyAsync", sharedOnly: true });
  b.oneThread(() => {
    b.gpu({ name: "tmaStore", tile, piece });
    b.gpu({ name: "tmaStoreWait", pending: 0, untilRead: runsOnce });
  });
  b.gpu({ name: "free", buffer });
  return b.ops;
}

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

  function rewriteOp(op: Op, block: Block): Op[] {
    const source = op.kind === "store" ? unconverted(analysis, op) : undefined;
    if (op.kind !== "store" || !source?.layout) return [memory.followInto(op, rewrite)];
    hasChanged = true;
    const obstacle = obstacleToStore(
      analysis,
      op,
      source.layout,
      economy?.noTmaStores ? 0 : memory.room(SWIZZLE_ALIGNMENT),
    );
    if (obstacle) return [withReason(op, obstacle)];
    const ops = storeByTma(op, source, outermost.includes(block));
    return ops.map((each) => memory.followInto(each, rewrite));
  }
  const rewrite = (block: Block): Block => ({ ...block, ops: block.ops.flatMap((op) => rewriteOp(op, block)) });

  const body = rewrite(program.body);
  return hasChanged ? removeDeadCode({ ...program, body }) : program;
}
