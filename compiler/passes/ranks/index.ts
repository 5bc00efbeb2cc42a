/**
 * Turns the operations of `tilec/dist` into calls of the target's library, so that no other pass meets one:
 *
 *     dist.allReduce %to[%i], %from[%j], %count       call nvshmemx_float_sum_reduce_block(%to + 4 * %i, ...)
 *     dist.check %holds                       becomes if not %holds { call __assertfail(...) }
 */
import { bytesOf } from "../../../core/dtypes.js";
import { unreachable } from "../../../core/errors.js";
import { kernelError } from "../../diagnostics/index.js";
import { WARP_THREADS } from "../../ir/rank-library.js";
import { checksIn, usesRanks, waitsIn } from "../../ir/rank-use.js";
import type { CheckOp, RankOp, SymmetricPlace } from "../../ir/ranks.js";
import { elementCount, type Op, type Shape, type TileProgram, type Value } from "../../ir/tile.js";
import { gpuOpsIn, isMemoryOp, walk } from "../../ir/walk.js";
import type { Target } from "../../target.js";
import { findLive } from "../dead-code.js";
import { rewrite, type Rewriter } from "../rewriter.js";
import { byteAddress, lowerRemoteAccess } from "./accesses.js";
import { withEffectsOf } from "./effects.js";
import { lowerReduceScatter, type Setting } from "./reduce-scatter.js";

const addressOf = (b: Rewriter, { tensor, offset }: SymmetricPlace): Value => byteAddress(b, tensor, offset);

function lowerOp(b: Rewriter, op: Exclude<RankOp, CheckOp>, setting: Setting): Value | void {
  const { library, site } = setting;
  const threads = setting.threads && elementCount(setting.threads);
  switch (op.name) {
    case "rank":
    case "size":
      return library.query(b, op.name, op.team);
    case "worldRank":
      return library.worldRank(b, op.team, op.rank);
    case "sync":
    case "barrier":
      return library.meet(b, op.name, op.team, op.scope, site);
    case "allReduce":
    case "reduceScatter":
    case "allGather":
    case "broadcast":
    case "allToAll": {
      const places = { dtype: op.to.tensor.dtype, to: addressOf(b, op.to), from: addressOf(b, op.from) };
      const exchange = (): void => library.exchange(b, { ...op, ...places, threads, site });
      return op.name === "reduceScatter" ? lowerReduceScatter(b, op, setting, exchange) : exchange();
    }
    case "putTensor":
    case "getTensor": {
      const bytes = b.apply("mul", op.count, bytesOf(op.to.tensor.dtype));
      return library.copy(b, { ...op, to: addressOf(b, op.to), from: addressOf(b, op.from), bytes });
    }
    case "signal":
      return library.signal(b, addressOf(b, op.flag), op.update, op.value, op.peer);
    case "waitSignal":
      return library.waitSignal(b, addressOf(b, op.flag), op.comparison, op.value, site);
    case "fence":
    case "quiet":
    case "acquire":
      return library.order(b, op.name);
    default:
      return unreachable(op);
  }
}

function refuse({ body }: TileProgram, target: string): never {
  const uses: Op[] = [];
  walk(body, (op) => usesRanks(op) && uses.push(op));
  throw kernelError("unsupported-on-target", `the operations of tilec/dist do not run on ${target}`, uses[0].span, {
    hint: "they need an NVIDIA GPU with NVSHMEM, the CPU with Open MPI, or simulated ranks",
  });
}

/** The shape of the group that runs each operation within `asThreads`. */
function findThreadGroups({ body }: TileProgram): Map<Op, Shape> {
  const groups = new Map<Op, Shape>();
  for (const op of gpuOpsIn(body, "asThreads")) walk(op.body, (inner) => groups.set(inner, [op.warps * WARP_THREADS]));
  return groups;
}

/** The atomics of `while` loops, by which a block may be waiting for another. */
function findPolls({ body }: TileProgram): Set<Op> {
  const polls = new Set<Op>();
  walk(body, (op) => op.kind === "while" && walk(op.body, (inner) => inner.kind === "atomic" && polls.add(inner)));
  return polls;
}

/** Takes a traced program that uses ranks. */
export function lowerRankOps(program: TileProgram, target: Pick<Target, "name" | "rankLibrary">): TileProgram {
  const library = target.rankLibrary ?? refuse(program, target.name);
  const checks: readonly Op[] = checksIn(program);
  const waits = waitsIn(program);
  const live = findLive(program.body);
  const groups = findThreadGroups(program);
  const polls = findPolls(program);
  const { indexType } = program.signature;
  return rewrite(program, (op, b, original) => {
    if (polls.has(original)) library.poll?.(b);
    if (isMemoryOp(op) && op.tensor.peer) {
      const isUsed = original.results.some((result) => live.has(result));
      const { peer } = op.tensor;
      return withEffectsOf(b, op, () => lowerRemoteAccess(b, library, op, peer, isUsed));
    }
    if (op.kind !== "dist") return undefined;
    const threads = groups.get(original) ?? program.options.threads;
    const setting = { library, indexType, threads, site: waits.indexOf(original) };
    if (op.name !== "check") return withEffectsOf(b, op, () => lowerOp(b, op, setting)) ?? [];
    if (b.constantOf(op.condition)) return [];
    const failure = { index: checks.indexOf(original), check: op.check, facts: op.facts, kernelName: program.name };
    b.unless(op.condition, () => library.fail(b, failure));
    return [];
  });
}
