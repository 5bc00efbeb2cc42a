/** Lowers the operations of `tilec/arch` that only NVIDIA has, or has an instruction for. */
import { asLoad, pieceOf, plainArguments, type TensorTile } from "../../ir/gpu.js";
import { kernelError } from "../../diagnostics/index.js";
import { planAccess } from "../../gpu/access.js";
import { pieceAddress, pieceLayout } from "../../gpu/arch/buffers.js";
import { refuseArch, type ArchResults } from "../../gpu/arch/index.js";
import { arriveTogether, lowerMbarrier } from "../../gpu/arch/mbarriers.js";
import type { Lowering } from "../../gpu/context.js";
import type { ArchLowering } from "../../gpu/target.js";
import { elementCount, type ArchOp } from "../../ir/tile.js";
import { scalar } from "../../thread/builder.js";
import type { Register } from "../../thread/ir.js";
import { accumulatorLayout, declareAccumulators, lowerAccumulatorAccess, lowerAsyncMma } from "./arch-mma.js";
import { hasTensorMemory, hasWarpgroupMma, type Architecture } from "./architectures.js";
import { arriveExpectingBytes, fenceAsyncProxy, inElectedThread } from "./mbarrier.js";
import { lowerInlinePtx } from "./inline-ptx.js";
import { commitTo } from "./tensor-memory.js";
import { emitTensorLoad, emitTensorStore, tensorMapObstacle, type Boxes } from "./tma-copy.js";
import { wgmmaWaitText } from "./wgmma-product.js";

const CLUSTER_SYNC = "barrier.cluster.arrive; barrier.cluster.wait;";

function lowerTma(
  architecture: Architecture,
  context: Lowering,
  op: ArchOp,
  tile: TensorTile,
  multicast: boolean,
): void {
  const { analysis } = context;
  const [load, { piece }] = [asLoad(op, tile), pieceOf(op)];
  const isStore = op.instruction.name === "tmaStore";
  const { elementBytes, bases } = pieceLayout(piece);
  const last = piece.shape.length - 1;
  const box = piece.shape.map((extent, i) =>
    i === last && piece.of.swizzle ? piece.of.swizzle / elementBytes : Math.min(extent, 256),
  );
  const access = planAccess(analysis, load);
  const obstacle =
    (!access.contiguous || access.axis !== tile.axes[last]
      ? "TMA needs the last axis to have a stride of 1"
      : undefined) ??
    (box[last] * elementBytes < 16 || elementCount(box) * elementBytes < 128
      ? "TMA needs rows of 16 bytes and 128 bytes in all"
      : undefined) ??
    (!piece.of.swizzle && last > 0 && piece.shape.slice(1).some((extent) => extent > 256)
      ? "TMA needs rows of at most 256 elements"
      : undefined) ??
    tensorMapObstacle(analysis, load, access, isStore);
  if (obstacle)
    throw kernelError("tma-unfit", `${op.instruction.name}() cannot copy this tile: ${obstacle}`, op.span, {
      hint: "use t.load or t.store",
    });

  const boxes: Boxes = {
    op: load,
    axes: tile.axes,
    shape: piece.shape,
    box,
    swizzleBytes: piece.of.swizzle ?? 0,
    bases,
    address: pieceAddress(context, op),
  };
  context.remark(() => ({ kind: "access", access: isStore ? "store" : "load", path: "tma", vectorBytes: 16 }));
  context.touch([context.declared.get(piece.of) ?? []].flat(), !isStore);
  const mask = multicast ? context.b.cast(context.scalar(op.args[2]), "u16") : undefined;
  inElectedThread(context, () =>
    isStore
      ? emitTensorStore(context, boxes)
      : emitTensorLoad(architecture, context, boxes, pieceAddress(context, op, 1), mask),
  );
}

/** What sm_90 added. */
function lowerHopper(architecture: Architecture, context: Lowering, op: ArchOp): ArchResults | void | "other" {
  const { b } = context;
  const { instruction } = op;
  const special = (name: string): Register[] => b.native(`mov.u32 $0, %${name};`, [], [scalar("i32")], "pure");
  const wholeBlock = (): void => {
    if (context.group.barrier)
      throw kernelError("not-top-level", "clusterSync() cannot be in a role", op.span, { hint: "use an mbarrier" });
  };
  switch (instruction.name) {
    case "electOne":
      return b.native("elect.sync _|$0, -1;", [], [scalar("bool")]);
    case "clusterIdx":
      return special(`clusterid.${"xyz"[instruction.axis]}`);
    case "clusterRank":
      return special("cluster_ctarank");
    case "clusterSync":
      wholeBlock();
      return void b.native(CLUSTER_SYNC, []);
    case "mbarrierInit":
      lowerMbarrier(context, op);
      if (context.analysis.program.options.cluster)
        b.native(`fence.mbarrier_init.release.cluster; ${CLUSTER_SYNC}`, []);
      return;
    case "mbarrierArrive": {
      if (!instruction.expects && !instruction.remote) return "other";
      const [barrier, operand] = [pieceAddress(context, op), context.scalar(plainArguments(op)[0])];
      const arrive = `mbarrier.arrive.release.cluster.shared::cluster.b64 _, [there+${barrier.offset}];`;
      const remote = (): unknown =>
        b.native(`{ .reg .b32 there; mapa.shared::cluster.u32 there, $0, $1; ${arrive} }`, [barrier.base, operand]);
      return arriveTogether(context, instruction.remote ? remote : () => arriveExpectingBytes(b, barrier, operand));
    }
    case "tmaLoad":
    case "tmaStore":
      return lowerTma(architecture, context, op, instruction.tile, instruction.multicast);
    case "tmaStoreWait":
      inElectedThread(context, () => b.native(`cp.async.bulk.wait_group ${instruction.pending};`, []));
      return context.barrier(true);
    case "fenceProxyAsync":
      return fenceAsyncProxy(b, instruction.sharedOnly === true);
    case "waitForPrerequisites":
      return void b.native("griddepcontrol.wait;", []);
    case "launchDependents":
      return void b.native("griddepcontrol.launch_dependents;", []);
    case "load":
    case "store":
      return pieceOf(op).piece.of.space === "shared"
        ? "other"
        : lowerAccumulatorAccess(context, op, instruction.name === "load");
    case "wgmma":
    case "tcgen05Mma":
      return lowerAsyncMma(architecture, context, op);
    case "wgmmaWait":
      return hasWarpgroupMma(architecture)
        ? void b.native(wgmmaWaitText(instruction.pending), [])
        : refuseArch(context, op, "wgmma");
    case "tcgen05Commit":
      if (!hasTensorMemory(architecture)) refuseArch(context, op, "tensor memory");
      if (context.group.warpBits > 0) context.barrier();
      return inElectedThread(context, () => commitTo(b, pieceAddress(context, op)));
    default:
      return "other";
  }
}

export function nvidiaArch(architecture: Architecture): ArchLowering {
  function lower(context: Lowering, op: ArchOp): ArchResults | undefined {
    const { b } = context;
    const { instruction } = op;
    const args = (): Register[] => op.args.map((value) => context.scalar(value));
    if (instruction.name === "ptx") return lowerInlinePtx(architecture, context, op, instruction.text);
    if (instruction.name === "ballot")
      return [b.cast(b.native("vote.sync.ballot.b32 $0, $1, -1;", args(), [scalar("u32")])[0], "u64")];
    if (instruction.name === "namedBarrier") {
      return b.native(
        `barrier.${instruction.waits ? "sync" : "arrive"} ${instruction.id}, ${instruction.threads};`,
        [],
      );
    }
    // Earlier GPUs never start a kernel early, so there is nothing to wait for.
    if (architecture.sm < 90)
      return instruction.name === "waitForPrerequisites" || instruction.name === "launchDependents" ? [] : undefined;
    const results = lowerHopper(architecture, context, op);
    return results === "other" ? undefined : (results ?? []);
  }
  return { lower, layoutOf: accumulatorLayout, prepare: (context) => declareAccumulators(architecture, context) };
}
