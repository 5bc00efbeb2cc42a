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
import type { Block, ForOp, Op, StoreOp, WhileOp } from "../../ir/tile.js";
import { accessOf, blocksOf, gpuOpsIn, isGpuOp, mayAlias, someOp } from "../../ir/walk.js";
import { removeDeadCode } from "../../passes/dead-code.js";
import { Analysis } from "../block/analysis.js";
import { isInSharedMemory } from "../block/buffers.js";
import { BlockBuilder } from "../block/builder.js";
import { isSingleThread, walkGroups } from "../block/groups.js";
import {
  bytesIn,
  planOf,
  type BlockBuffer,
  type BlockProgram,
  type Group,
  type PlacedValue,
  type Planned,
} from "../block/ir.js";
import type { PassContext } from "./pass.js";
import { SharedMemory, shareOf, SWIZZLE_ALIGNMENT } from "./shared-memory.js";
import { awaitStore, finishStore, planStaging, startStore, type StagedStore } from "./staged-stores.js";
import { obstacleToTma } from "./tma-rules.js";

/** A smaller tile is stored sooner by the threads themselves. */
const MIN_STORE_BYTES = 2048;
/** What a buffer that lasts leaves for the loop's reductions and changes of layout. */
const SCRATCH_BYTES = 1024;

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

/** How TMA would make this store, or why it should not; undefined if it is no store that needs shared memory. */
function planStore(analysis: Analysis, op: Op, room: number, group: Group): StagedStore | string | undefined {
  const source = op.kind === "store" ? unconverted(analysis, op) : undefined;
  if (op.kind !== "store" || !source) return undefined;
  const obstacle = obstacleToTma(analysis, op);
  if (obstacle) return obstacle;
  const staged = isOrderedWithOthers(analysis, op)
    ? "other accesses are ordered with it"
    : planStaging(op, source, room, group);
  return typeof staged === "string" ? `not by TMA, since ${staged}` : staged;
}

const sharedBytesOf = (buffer: BlockBuffer): number => (isInSharedMemory(buffer) ? bytesIn(buffer) : 0);

function withReason(store: StoreOp, reason: string): Planned<StoreOp> {
  const plan = planOf(store);
  return { ...store, plan: { ...plan, reason: plan.reason ?? reason } };
}

export function storeThroughTma(program: BlockProgram, { target, economy }: PassContext): BlockProgram {
  if (!target.tensorCopies || isSingleThread(program.group)) return program;
  if (!someOp(program.body, (op) => isGpuOp(op, "convert"))) return program;
  const analysis = new Analysis(program);
  const memory = new SharedMemory(target, program.specialization?.blocks);
  const outermost = [program.body, ...program.body.ops.filter((op) => isGpuOp(op, "roles")).flatMap(blocksOf)];
  const groups = new Map<Op, Group>();
  walkGroups(program.body, program.group, (op, group) => groups.set(op, group));
  let hasChanged = false;

  const room = (): number => (economy?.noTmaStores ? 0 : memory.room(SWIZZLE_ALIGNMENT));
  /** The stores whose buffers last through their loop, and how many copies a trip starts between two uses of each. */
  const lasting = new Map<Op, { staged: StagedStore; pending: number }>();

  /** Appends what `fill` makes, and follows its use of shared memory. */
  function build({ span }: Op, fill: (b: BlockBuilder) => void): Op[] {
    const b = new BlockBuilder(span);
    fill(b);
    return b.ops.map((each) => memory.followInto(each, rewrite));
  }

  function rewriteLoop(loop: ForOp | WhileOp, runsOnce: boolean): Op[] {
    const within = gpuOpsIn(loop.body, "allocate").reduce((sum, { buffer }) => sum + sharedBytesOf(buffer), 0);
    let left = room() - within - SCRATCH_BYTES;
    const stores = loop.body.ops.flatMap((op) => {
      const staged = planStore(analysis, op, left, groups.get(op) as Group);
      if (typeof staged !== "object") return [];
      // Beside the loop's own buffers, whose memory it could take in turn, it is worth no rounds and no second block.
      const total = memory.peak + within + SCRATCH_BYTES;
      const costsBlock = total <= shareOf(target, 2) && total + bytesIn(staged.buffer) > shareOf(target, 2);
      if (within > 0 && (staged.rounds > 1 || costsBlock)) return [];
      left -= bytesIn(staged.buffer);
      return [staged];
    });
    for (const staged of stores) {
      // Only the first warp starts copies of both kinds, so those of the other kind cannot be counted on.
      const others = stores.filter((other) => other !== staged && !other.warpRows === !staged.warpRows);
      lasting.set(staged.store, { staged, pending: others.reduce((sum, { rounds }) => sum + rounds, 0) });
    }
    return build(loop, (b) => {
      for (const { buffer } of stores) b.gpu({ name: "allocate", buffer });
      b.append(loop);
      for (const staged of stores) finishStore(b, staged, runsOnce);
      for (const { buffer } of stores) b.gpu({ name: "free", buffer });
    });
  }

  function rewriteOp(op: Op, block: Block): Op[] {
    // A store that may run again, as in a loop, must then find this one written. Any other waits only to free its buffer.
    const runsOnce = outermost.includes(block);
    if (op.kind === "for" || op.kind === "while") return rewriteLoop(op, runsOnce);
    const kept = lasting.get(op);
    const staged = kept?.staged ?? planStore(analysis, op, op.kind === "store" ? room() : 0, groups.get(op) as Group);
    if (op.kind !== "store" || !staged) return [memory.followInto(op, rewrite)];
    hasChanged = true;
    if (typeof staged === "string") return [withReason(op, staged)];
    return build(op, (b) => {
      if (kept) {
        awaitStore(b, staged, kept.pending);
        return startStore(b, staged);
      }
      b.gpu({ name: "allocate", buffer: staged.buffer });
      startStore(b, staged);
      finishStore(b, staged, runsOnce);
      b.gpu({ name: "free", buffer: staged.buffer });
    });
  }
  const rewrite = (block: Block): Block => ({ ...block, ops: block.ops.flatMap((op) => rewriteOp(op, block)) });

  const body = rewrite(program.body);
  return hasChanged ? removeDeadCode({ ...program, body }) : program;
}
