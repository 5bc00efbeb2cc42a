/** Lowers mbarriers: to the target's own, or to a count of arrivals in shared memory that waiting threads poll. */
import { pieceOf, plainArguments } from "../../ir/gpu.js";
import { elementCount, type ArchOp } from "../../ir/tile.js";
import type { Register } from "../../thread/ir.js";
import { emitAtomic } from "../atomic.js";
import type { Lowering } from "../context.js";
import type { Address, Mbarriers } from "../target.js";
import { fromOwner, pieceAddress } from "./buffers.js";
import { linearThread, syncBlock } from "./threads.js";

export const MBARRIER_BYTES = 8;

/** The number of the current phase is the count over the arrivals of one. */
function counted(context: Lowering, arrivals: number): Mbarriers {
  const { b } = context;
  const onCount = (atomic: "add" | "load", address: Address, operands: Register[]): Register => {
    const order = atomic === "add" ? "release" : "acquire";
    return emitAtomic(context, {
      atomic,
      dtype: "u32",
      space: "shared",
      address,
      inside: b.true,
      operands,
      order,
      scope: "block",
    });
  };
  const test: Mbarriers["test"] = (_, barrier, parity) =>
    b.map("ne", b.map("and", b.map("div", onCount("load", barrier, []), arrivals), 1), b.cast(parity, "u32"));
  return {
    init: (_, { base, offset }) => b.store({ space: "shared", offset }, base, b.true, [b.constant("u32", 0)]),
    arrive: (_, barrier) => void onCount("add", barrier, [b.constant("u32", 1)]),
    test,
    wait: (_, barrier, parity) => void b.loop(b.true, [], () => [b.map("not", test(b, barrier, parity))]),
  };
}

/** Runs `arrive` once for the group, after all its threads have come. */
export function arriveTogether(context: Lowering, arrive: () => void): void {
  context.barrier(true);
  context.b.when(context.isOwner(context.group.uniform), arrive);
}

export function lowerMbarrier(context: Lowering, op: ArchOp): Register | undefined {
  const { b, target } = context;
  const { shape, arrivals = 1 } = pieceOf(op).piece.of;
  const native = (context.analysis.program.options.cluster && target.clusterMbarriers) ?? target.mbarriers;
  const mbarriers = native ?? counted(context, arrivals);
  const barrier = pieceAddress(context, op);
  const [parity] = plainArguments(op).map((value) => context.scalar(value));
  switch (op.instruction.name) {
    case "mbarrierInit":
      b.when(b.map("eq", linearThread(context), 0), () => {
        for (let i = 0; i < elementCount(shape); i++) {
          mbarriers.init(b, { ...barrier, offset: barrier.offset + i * MBARRIER_BYTES }, b.int(arrivals));
        }
        target.publishToAsync?.(b);
      });
      return void syncBlock(context);
    case "mbarrierArrive":
      return void arriveTogether(context, () => mbarriers.arrive(b, barrier));
    case "mbarrierWait":
      return void mbarriers.wait(b, barrier, parity);
    default: {
      // The threads of a group must agree, and each must then have seen the phase end for itself.
      const isOver = fromOwner(context, op, mbarriers.test(b, barrier, parity));
      if (!context.isSingleThread) b.when(isOver, () => mbarriers.wait(b, barrier, parity));
      return isOver;
    }
  }
}
