/**
 * Turns the operations of `tilec/dist` into calls of the target's library, so that no other pass meets one:
 *
 *     dist.allReduce %to[%i], %from[%j], %count       call nvshmemx_float_sum_reduce_block(%to + 4 * %i, ...)
 *     dist.check %holds                       becomes if not %holds { call __assertfail(...) }
 */
import { bytesOf } from "../../../core/dtypes.js";
import { unreachable } from "../../../core/errors.js";
import { kernelError } from "../../diagnostics/index.js";
import type { RankLibrary } from "../../ir/rank-library.js";
import { checksIn, usesRanks } from "../../ir/rank-use.js";
import type { CheckOp, RankOp, SymmetricPlace } from "../../ir/ranks.js";
import type { Op, TileProgram, Value } from "../../ir/tile.js";
import { isMemoryOp, walk } from "../../ir/walk.js";
import type { Target } from "../../target.js";
import { findLive } from "../dead-code.js";
import { rewrite, type Rewriter } from "../rewriter.js";
import { byteAddress, lowerRemoteAccess } from "./accesses.js";

const addressOf = (b: Rewriter, { tensor, offset }: SymmetricPlace): Value => byteAddress(b, tensor, offset);

function lowerOp(b: Rewriter, library: RankLibrary, op: Exclude<RankOp, CheckOp>): Value | void {
  switch (op.name) {
    case "rank":
    case "size":
      return library.query(b, op.name, op.team);
    case "worldRank":
      return library.worldRank(b, op.team, op.rank);
    case "sync":
    case "barrier":
      return library.meet(b, op.name, op.team, op.scope);
    case "allReduce":
    case "reduceScatter":
    case "allGather":
    case "broadcast":
    case "allToAll":
      return library.exchange(b, {
        ...op,
        dtype: op.to.tensor.dtype,
        to: addressOf(b, op.to),
        from: addressOf(b, op.from),
      });
    case "putTensor":
    case "getTensor": {
      const bytes = b.apply("mul", op.count, bytesOf(op.to.tensor.dtype));
      return library.copy(b, { ...op, to: addressOf(b, op.to), from: addressOf(b, op.from), bytes });
    }
    case "signal":
      return library.signal(b, addressOf(b, op.flag), op.update, op.value, op.peer);
    case "waitSignal":
      return library.waitSignal(b, addressOf(b, op.flag), op.comparison, op.value);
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

/** Takes a traced program that uses ranks. */
export function lowerRankOps(program: TileProgram, target: Pick<Target, "name" | "rankLibrary">): TileProgram {
  const library = target.rankLibrary ?? refuse(program, target.name);
  const checks: readonly Op[] = checksIn(program);
  const live = findLive(program.body);
  return rewrite(program, (op, b, original) => {
    if (isMemoryOp(op) && op.tensor.peer) {
      const isUsed = original.results.some((result) => live.has(result));
      return lowerRemoteAccess(b, library, op, op.tensor.peer, isUsed);
    }
    if (op.kind !== "dist") return undefined;
    if (op.name !== "check") return lowerOp(b, library, op) ?? [];
    if (b.constantOf(op.condition)) return [];
    const failure = { index: checks.indexOf(original), check: op.check, facts: op.facts, kernelName: program.name };
    const otherwise = b.block([], () => (library.fail(b, failure), []));
    return b.emit({ kind: "if", condition: op.condition, then: b.block([], () => []), otherwise }, []);
  });
}
