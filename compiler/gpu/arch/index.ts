/** Lowers the operations of `tilec/arch` that every vendor has. The target is asked first. */
import { pieceOf } from "../../ir/gpu.js";
import { kernelError } from "../../diagnostics/index.js";
import type { ArchOp } from "../../ir/tile.js";
import type { Register } from "../../thread/ir.js";
import type { Lowering } from "../context.js";
import { RegisterTile } from "../tiles.js";
import { lowerCopy, lowerElementAccess, lowerTileAccess } from "./buffers.js";
import { lowerMbarrier } from "./mbarriers.js";
import { lowerRoles } from "./roles.js";
import { ballotByShuffles, laneIndex, shuffleLanes, syncBlock, warpIndex } from "./threads.js";

/** An operation's results. */
export type ArchResults = readonly (Register | RegisterTile)[];

export function refuseArch(
  { target }: Lowering,
  { instruction, span }: ArchOp,
  what: string = instruction.name,
): never {
  throw kernelError("unsupported-on-target", `${target.name} has no ${what}`, span, {
    hint: "docs/arch.md lists the targets of each operation",
  });
}

function lowerPortable(context: Lowering, op: ArchOp): Register | RegisterTile | void {
  const { b, target } = context;
  const { instruction } = op;
  const arg = (i: number): Register => context.scalar(op.args[i]);
  switch (instruction.name) {
    case "threadIdx":
      return b.index("thread", instruction.axis);
    case "laneIdx":
      return laneIndex(context);
    case "warpIdx":
      return warpIndex(context);
    case "warpSize":
      return b.int(target.waveSize);
    case "electOne":
      return b.map("eq", laneIndex(context), 0);
    case "shuffle":
      return shuffleLanes(context, instruction.mode, arg(0), arg(1));
    case "ballot":
      return ballotByShuffles(context, arg(0));
    case "syncThreads":
      return context.isSingleThread ? syncBlock(context) : context.barrier(true);
    case "syncWarp":
      return target.syncWarp ? target.syncWarp(b) : refuseArch(context, op);
    case "roles":
      return lowerRoles(context, op, instruction.roles);
    case "get":
    case "set":
    case "atomicAdd":
      return lowerElementAccess(context, op, instruction.name);
    case "load":
    case "store":
      if (pieceOf(op).piece.of.space !== "shared") return refuseArch(context, op, "such accumulator");
      return lowerTileAccess(context, op, instruction.name);
    case "mbarrierArrive":
      if (instruction.expects || instruction.remote)
        return refuseArch(context, op, instruction.expects ? "TMA" : "clusters");
      return lowerMbarrier(context, op);
    case "mbarrierInit":
    case "mbarrierWait":
    case "mbarrierTryWait":
      return lowerMbarrier(context, op);
    case "cpAsync":
      return lowerCopy(context, op, instruction.tile);
    case "cpAsyncCommit":
      return target.asyncCopies?.commit(b);
    case "cpAsyncWait":
      return target.asyncCopies?.wait(b, instruction.pending);
    default:
      return refuseArch(context, op);
  }
}

export function lowerArch(context: Lowering, op: ArchOp): RegisterTile[] {
  const results = context.target.arch?.lower(context, op) ?? [lowerPortable(context, op) ?? []].flat();
  return results.map((result) =>
    result instanceof RegisterTile ? result : new RegisterTile(context.group.uniform, [result]),
  );
}
