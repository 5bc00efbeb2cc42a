/** Emits calls of functions that tilec did not compile: one for each element that a thread holds, or one by many threads. */
import { bytesOf } from "../../../core/dtypes.js";
import type { CallOp, KnownEffects } from "../../ir/calls.js";
import { elementCount } from "../../ir/tile.js";
import { scalar } from "../../thread/builder.js";
import type { Region, Register } from "../../thread/ir.js";
import { RegisterTile } from "../../thread/tiles.js";
import { noteFacts } from "./checker-notes.js";
import { throughShared } from "./convert.js";
import type { Emitter } from "./emitter.js";
import { inFirstWarp, syncDiverged } from "./threads.js";

/** Gives the result, if the operation keeps it. */
function callOnce(emitter: Emitter, op: CallOp, operands: readonly Register[]): Register[] {
  const { b, target } = emitter;
  const { effect, results } = op;
  const taking = op.callee.parameters.filter((parameter) => typeof parameter === "string");
  const args = operands.filter((_, i) => taking[i] !== "fact");
  const callee = { ...op.callee, parameters: op.callee.parameters.filter((parameter) => parameter !== "fact") };
  noteFacts(
    emitter,
    operands.filter((_, i) => taking[i] === "fact"),
  );
  const draft = { kind: "call", callee, args, isPure: effect === "pure" } as const;
  const types = results.map(({ dtype }) => scalar(dtype));
  if (draft.isPure) return b.pure(`call ${JSON.stringify(callee)}`, draft, types);
  if (callee.needsFence === "acq_rel") target.fenceInScope(b, { order: "release", scope: "system" });
  const given = b.emit(draft, types);
  if (callee.needsFence) target.fenceInScope(b, { order: "acquire", scope: "system" });
  return given;
}

/** The barrier at the end leaves nothing pending, so a faster way round these calls needs none on their account. */
function asAccess<Result>(emitter: Emitter, { reads, writes }: KnownEffects, emit: () => Result): Result {
  emitter.touch([{ space: "global", slots: reads }], writes.length > 0);
  const result = emit();
  emitter.barrier(true);
  return result;
}

/** The function may touch any address, so barriers part it from the other threads' accesses before and after. */
function asFence<Result>(emitter: Emitter, op: CallOp, emit: () => Result): Result {
  if (op.effect !== "memory") return emit();
  if (op.known?.order === "relaxed" && elementCount(op.mask.shape) > 1) return asAccess(emitter, op.known, emit);
  const isByFirstWarp = op.together !== "block" && elementCount(op.mask.shape) === 1;
  const everything: Region = { space: "fence", isByFirstWarp };
  emitter.touch([everything], true);
  const result = emit();
  emitter.touch([everything], true, true);
  return result;
}

function emitTogether(emitter: Emitter, op: CallOp): void {
  const { b, target, isSingleThread } = emitter;
  const runs = emitter.scalar(op.mask);
  const args = op.args.map((arg) => emitter.scalar(arg));
  function meet(): void {
    if (op.together === "warp") target.syncWarp?.(b);
    // In a tile kernel, barrier placement decides whether the block must meet.
    else if (isSingleThread) syncDiverged(emitter);
  }
  function call(): void {
    meet();
    callOnce(emitter, op, args);
    meet();
  }
  if (op.together === "warp" && !isSingleThread) inFirstWarp(emitter, call, runs);
  else b.when(runs, call);
}

export function emitCall(emitter: Emitter, op: CallOp): RegisterTile[] {
  if (op.together) {
    asFence(emitter, op, () => emitTogether(emitter, op));
    return [];
  }
  const { b } = emitter;
  const layout = emitter.layoutOf(op.mask);
  const args = op.args.map((arg) => emitter.tile(arg));
  if (op.known?.access) {
    const { kind: access, reason, dtype } = op.known.access;
    emitter.remark(() => ({ kind: "access", access, path: "direct", vectorBytes: bytesOf(dtype), reason }));
  }
  const callers = op.effect === "pure" ? b.true : emitter.isOwner(layout);
  const callOn = (mask: Register, i: number): readonly Register[] =>
    b.if(
      b.all([callers, mask]),
      () =>
        callOnce(
          emitter,
          op,
          args.map(({ elements }) => elements[i]),
        ),
      () => op.results.map(({ dtype }) => b.constant(dtype, 0)),
    );
  const given = asFence(emitter, op, () => emitter.tile(op.mask).elements.map(callOn));
  // The other threads wait here for the end of the kernel, and so never do what the failed check was to prevent.
  if (op.callee.isFatal) emitter.barrier();
  return op.results.map(() => {
    const tile = new RegisterTile(layout, given.flat());
    // Where several threads hold an element, the one that made the call tells the others.
    return emitter.scratch ? throughShared(emitter, tile, layout, callers) : tile;
  });
}
