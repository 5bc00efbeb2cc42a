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
import { accessOf, isGpuOp, mayAlias, someOp } from "../../ir/walk.js";
import { swizzledLayout, type SwizzledLayout } from "../../layout/boxes.js";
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

/** The tile as it is before its conversion, if TMA should store it from there. */
function sourceForTma(analysis: Analysis, store: StoreOp, room: number): PlacedValue | undefined {
  const conversion = analysis.definitionOf(store.value);
  const source: PlacedValue | undefined = conversion && isGpuOp(conversion, "convert") ? conversion.source : undefined;
  const bytes = bytesIn(store.value);
  if (!source?.layout || bytes < MIN_STORE_BYTES || bytes > room) return undefined;
  if (obstacleToTma(analysis, store) || isOrderedWithOthers(analysis, store)) return undefined;
  const layout = swizzledLayout(planOf(store)) as SwizzledLayout;
  return conflictWays(sharedAccess(source.layout, layout, true), layout) === 1 ? source : undefined;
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
  return { ...store, plan: { ...planOf(store), reason } };
}

export function storeThroughTma(program: BlockProgram, { target, isShortOfMemory }: PassContext): BlockProgram {
  if (!target.tensorCopies || isSingleThread(program.group)) return program;
  if (!someOp(program.body, (op) => isGpuOp(op, "convert"))) return program;
  const analysis = new Analysis(program);
  const memory = new SharedMemory(target);
  let hasChanged = false;

  function rewriteOp(op: Op, block: Block): Op[] {
    const source = op.kind === "store" && sourceForTma(analysis, op, memory.room(SWIZZLE_ALIGNMENT));
    if (!source) return [memory.followInto(op, rewrite)];
    hasChanged = true;
    if (isShortOfMemory) return [withReason(op, "not by TMA, since shared memory is short")];
    const ops = storeByTma(op, source, block === program.body);
    return ops.map((each) => memory.followInto(each, rewrite));
  }
  const rewrite = (block: Block): Block => ({ ...block, ops: block.ops.flatMap((op) => rewriteOp(op, block)) });

  const body = rewrite(program.body);
  return hasChanged ? removeDeadCode({ ...program, body }) : program;
}
