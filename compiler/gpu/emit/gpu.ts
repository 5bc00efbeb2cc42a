/** Emits the operations of `ir/gpu.ts`, whether the kernel asked for them or a pass made them. */
import { internalError, unreachable } from "../../../core/errors.js";
import type { BufferStoreOp } from "../../ir/gpu.js";
import type { GpuOp } from "../../ir/tile.js";
import { isRegular } from "../../layout/strides.js";
import { scalar } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";
import { RegisterTile, SharedTile } from "../../thread/tiles.js";
import { emitElementAccess } from "./buffers.js";
import { emitCopyToBlock, emitTryCancel } from "./clusters.js";
import { isPaddedView } from "../block/padded.js";
import { convert } from "./convert.js";
import { copyTile, emitCpAsync, emitTmaLoad, emitTmaPrefetch, emitTmaStore, emitTmaStoreWait } from "./copies.js";
import { threadIn } from "./crowded.js";
import { required, type EmitOps, type Emitter } from "./emitter.js";
import { emitFence, emitProxyFence } from "./fences.js";
import { emitArrive, emitMbarrierInit, emitMbarrierInvalidate, emitMbarrierWait } from "./mbarriers.js";
import { emitLifetime, pieceAddress, pieceTile, touchBuffersOf } from "./pieces.js";
import { emitSubview } from "./rearrange.js";
import { emitAsThreads, emitOneThread, emitRoles } from "./roles.js";
import { readPadded, readShared, writeShared } from "./shared.js";
import { emitStridedAccess } from "./strided.js";
import { emitAccumulatorAccess, emitAsyncMma, emitTcgen05Alloc } from "./tensor-cores.js";
import { emitTcgen05Commit, emitTcgen05Dealloc } from "./tensor-cores.js";
import { emitTensorMap, emitTensorMapRoom } from "./tensor-maps.js";
import { ballot, electOne, emitNamedBarrier, laneIndex, shuffleLanes } from "./threads.js";
import { syncDiverged, threadIndex, warpInGroup } from "./threads.js";

type Result = Register | RegisterTile | SharedTile;

function emit(emitter: Emitter, op: GpuOp, emitOps: EmitOps): Result | Result[] | void {
  const { b, target } = emitter;
  const [result] = op.results;
  switch (op.name) {
    case "threadIdx":
      return threadIndex(emitter, op.axis);
    case "laneIdx":
      return laneIndex(emitter);
    case "warpIdx":
      return warpInGroup(emitter);
    case "warpSize":
      return b.int(target.waveSize);
    case "electOne":
      return electOne(emitter);
    case "shuffle":
      return shuffleLanes(emitter, op.mode, emitter.scalar(op.value), emitter.scalar(op.lane));
    case "ballot":
      return ballot(emitter, emitter.scalar(op.condition));
    case "syncThreads":
      return emitter.isSingleThread ? syncDiverged(emitter) : emitter.barrier(!op.sharedOnly);
    case "syncWarp":
      return required(target.syncWarp)(b);
    case "namedBarrier":
      return emitNamedBarrier(emitter, op);
    case "clusterIdx":
      return required(target.clusters).index(b, op.axis);
    case "clusterRank":
      return required(target.clusters).rank(b);
    case "clusterSync":
      return required(target.clusters).sync(b);
    case "clusterArrive":
      return required(target.clusters).arrive(b, op.relaxed);
    case "clusterWait":
      return required(target.clusters).wait(b);
    case "copyToBlock":
      return emitCopyToBlock(emitter, op);
    case "tryCancel":
      return emitTryCancel(emitter, op);
    case "queryCancel":
      return required(target.clusters?.launchControl).query(b, pieceAddress(emitter, op.piece));
    case "canCancel":
      throw internalError("a canCancel reached the block IR");
    case "waitForPrerequisites":
    case "launchDependents":
      return target.dependentLaunch === "ignored" ? undefined : required(target.dependentLaunch)[op.name](b);
    case "ptx":
      return required(target.inlineAssembly).emit(b, {
        text: op.text,
        label: emitter.freshName("call"),
        inputs: op.inputs.map((input) => emitter.scalar(input)),
        results: op.results.map(({ dtype }) => scalar(dtype)),
      });
    case "roles":
      return emitRoles(emitter, op, emitOps);
    case "asThreads":
      return emitAsThreads(emitter, op, emitOps);
    case "oneThread":
      return emitOneThread(emitter, op, emitOps);
    case "allocate":
    case "free":
      return emitLifetime(emitter, op);
    case "get":
    case "set":
    case "atomicAdd":
      return emitElementAccess(emitter, op);
    case "load":
    case "store":
      if (op.piece.buffer.space !== "shared") return emitAccumulatorAccess(emitter, op);
      if (op.block || !isRegular(op.piece)) return emitStridedAccess(emitter, op);
      if (op.name === "load") return readShared(emitter, pieceTile(emitter, op.piece), emitter.layoutOf(result));
      return emitSharedStore(emitter, op);
    case "view":
      return pieceTile(emitter, op.piece);
    case "subview":
      return emitSubview(emitter, op);
    case "convert": {
      const source = emitter.held(op.source);
      const layout = emitter.layoutOf(result);
      if (!(source instanceof SharedTile)) return convert(emitter, source, layout);
      return (isPaddedView(op.source) ? readPadded : readShared)(emitter, source, layout);
    }
    case "mbarrierInit":
      return emitMbarrierInit(emitter, op);
    case "mbarrierInvalidate":
      return emitMbarrierInvalidate(emitter, op);
    case "mbarrierArrive":
      return emitArrive(emitter, op);
    case "mbarrierWait":
    case "mbarrierTryWait":
      return emitMbarrierWait(emitter, op);
    case "cpAsync":
      return emitCpAsync(emitter, op);
    case "cpAsyncGather":
      return copyTile(emitter, op);
    case "cpAsyncCommit":
      return target.asyncCopies?.commit(b);
    case "cpAsyncWait":
      return target.asyncCopies?.wait(b, op.pending);
    case "tmaLoad":
      return emitTmaLoad(emitter, op);
    case "tmaStore":
      return emitTmaStore(emitter, op);
    case "tmaStoreWait":
      return emitTmaStoreWait(emitter, op);
    case "tmaPrefetch":
      return emitTmaPrefetch(emitter, op);
    case "tensorMap":
      return emitTensorMap(emitter, op);
    case "tensorMapRoom":
      return emitTensorMapRoom(emitter, op);
    case "fence":
      return emitFence(emitter, op);
    case "fenceProxyAsync":
      return emitProxyFence(emitter, op);
    case "wgmma":
    case "tcgen05Mma":
      return emitAsyncMma(emitter, op);
    case "wgmmaWait":
      return required(target.warpgroupMma).wait(b, op.pending);
    case "tcgen05Commit":
      return emitTcgen05Commit(emitter, op);
    case "tcgen05Fence":
      return required(target.tensorMemory).fence(b, op.side);
    case "tcgen05Alloc":
      return emitTcgen05Alloc(emitter, op);
    case "tcgen05Dealloc":
      return emitTcgen05Dealloc(emitter, op);
    default:
      return unreachable(op);
  }
}

function emitSharedStore(emitter: Emitter, op: BufferStoreOp): void {
  const write = (): void => writeShared(emitter, pieceTile(emitter, op.piece), emitter.tile(op.value));
  const thread = threadIn(emitter, op);
  if (thread === emitter.group.thread) write();
  else emitter.inGroup({ ...emitter.group, thread }, write);
}

export function emitGpuOp(emitter: Emitter, op: GpuOp, emitOps: EmitOps): (RegisterTile | SharedTile)[] {
  touchBuffersOf(emitter, op);
  const results = [emit(emitter, op, emitOps) ?? []].flat();
  return results.map((result) => ("id" in result ? new RegisterTile(emitter.uniform, [result]) : result));
}
