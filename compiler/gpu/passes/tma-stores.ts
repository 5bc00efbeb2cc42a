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
 * So does a relaxed `atomicAdd` of a whole tile in a loop, if its buffer can last.
 */
import type { AtomicOp, Block, ForOp, Op, StoreOp, WhileOp } from "../../ir/tile.js";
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
import {
  awaitStore,
  finishStore,
  planStaging,
  startStore,
  type StagedStore,
  type StoreToStage,
} from "./staged-stores.js";
import { findTiledAdditions, isPlainAddition } from "./tiled-atomics.js";
import { obstacleToTma } from "./tma-rules.js";

/** A smaller tile is stored sooner by the threads themselves. */
const MIN_STORE_BYTES = 2048;
/** What a buffer that lasts leaves for the loop's reductions and changes of layout. */
const SCRATCH_BYTES = 1024;

function isOrderedWithOthers({ program, ordering }: Analysis, store: StoreOp, isAddition = false): boolean {
  const sharesMemory = (op: Op): boolean =>
    !(isAddition ? isPlainAddition(op) : op === store) &&
    mayAlias(program, accessOf(op)?.tensor.slots ?? [], store.tensor.slots);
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
  return planCopy(analysis, { store: op, source }, room, group);
}

function planCopy(analysis: Analysis, copy: StoreToStage, room: number, group: Group): StagedStore | string {
  const obstacle = obstacleToTma(analysis, copy.store);
  if (obstacle) return obstacle;
  const staged = isOrderedWithOthers(analysis, copy.store, copy.reduce !== undefined)
    ? "other accesses are ordered with it"
    : planStaging(copy, room, group);
  return typeof staged === "string" ? `not by TMA, since ${staged}` : staged;
}

const sharedBytesOf = (buffer: BlockBuffer): number => (isInSharedMemory(buffer) ? bytesIn(buffer) : 0);

function withReason(store: StoreOp | AtomicOp, reason: string): Planned<StoreOp | AtomicOp> {
  const plan = planOf(store);
  return { ...store, plan: { ...plan, reason: plan.reason ?? reason } };
}

export function storeThroughTma(given: BlockProgram, { target, economy }: PassContext): BlockProgram {
  if (!target.tensorCopies || isSingleThread(given.group)) return given;
  const { program, additions } = findTiledAdditions(given);
  if (additions.size === 0 && !someOp(program.body, (op) => isGpuOp(op, "convert"))) return given;
  const analysis = new Analysis(program);
  const memory = new SharedMemory(target, program.specialization?.blocks);
  const outermost = [program.body, ...program.body.ops.filter((op) => isGpuOp(op, "roles")).flatMap(blocksOf)];
  const groups = new Map<Op, Group>();
  walkGroups(program.body, program.group, (op, group) => groups.set(op, group));
  let hasChanged = false;

  const room = (): number => (economy?.noTmaStores ? 0 : memory.room(SWIZZLE_ALIGNMENT));
  /** The stores whose buffers last through their loop, and how many copies a trip starts between two uses of each. */
  const lasting = new Map<Op, { staged: StagedStore; pending: number }>();
  /** Why the threads make an atomic that adds a whole tile. */
  const refusals = new Map<Op, string>();

  function planInLoop(op: Op, bytes: number): StagedStore | string | undefined {
    const group = groups.get(op) as Group;
    const addition = additions.get(op);
    if (!addition) return planStore(analysis, op, bytes, group);
    if (bytesIn(addition.source) < MIN_STORE_BYTES) return undefined;
    const staged = planCopy(analysis, { ...addition, reduce: "add" }, bytes, group);
    refusals.set(op, typeof staged === "string" ? staged : "not by TMA, since shared memory is short");
    return staged;
  }

  /** Appends what `fill` makes, and follows its use of shared memory. */
  function build({ span }: Op, fill: (b: BlockBuilder) => void): Op[] {
    const b = new BlockBuilder(span);
    fill(b);
    return b.ops.map((each) => memory.followInto(each, rewrite));
  }

  function rewriteLoop(loop: ForOp | WhileOp, runsOnce: boolean): Op[] {
    const within = gpuOpsIn(loop.body, "allocate").reduce((sum, { buffer }) => sum + sharedBytesOf(buffer), 0);
    let left = room() - within - SCRATCH_BYTES;
    const planned = loop.body.ops.flatMap((op) => {
      const staged = planInLoop(op, left);
      if (typeof staged !== "object") return [];
      // Beside the loop's own buffers, whose memory it could take in turn, it is worth no rounds and no second block.
      const total = memory.peak + within + SCRATCH_BYTES;
      const costsBlock = total <= shareOf(target, 2) && total + bytesIn(staged.buffer) > shareOf(target, 2);
      if (within > 0 && (staged.rounds > 1 || costsBlock)) return [];
      left -= bytesIn(staged.buffer);
      return [{ op, staged }];
    });
    const stores = planned.map(({ staged }) => staged);
    for (const { op, staged } of planned) {
      // Only the first warp starts copies of both kinds, so those of the other kind cannot be counted on.
      const others = stores.filter((other) => other !== staged && !other.warpRows === !staged.warpRows);
      lasting.set(op, { staged, pending: others.reduce((sum, { rounds }) => sum + rounds, 0) });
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
    const staged =
      kept?.staged ??
      refusals.get(op) ??
      planStore(analysis, op, op.kind === "store" ? room() : 0, groups.get(op) as Group);
    if ((op.kind !== "store" && op.kind !== "atomic") || !staged) return [memory.followInto(op, rewrite)];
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
  return hasChanged ? removeDeadCode({ ...program, body }) : given;
}
