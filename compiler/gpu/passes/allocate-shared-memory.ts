/**
 * Gives each buffer in shared memory its offset, so that no two that are live at once overlap. An operation whose threads
 * exchange elements gets scratch memory in the gaps that are left while it runs:
 *
 *     allocate ring; ...; free ring; y = convert x
 *
 * becomes
 *
 *     allocate ring at 0; ...; free ring; y = convert x, through bytes 0 to 16384
 *
 * An exchange that gets less than it wants goes in rounds.
 */
import type { Block, Op } from "../../ir/tile.js";
import { blocksOf, gpuOpsIn, isGpuOp } from "../../ir/walk.js";
import { powerOfTwoIn } from "../../layout/bits.js";
import { Analysis } from "../block/analysis.js";
import { scratchPurposeOf, sharedExchangesOf, type SharedExchange } from "../block/exchanges.js";
import { groupWithin, replaceOps } from "../block/groups.js";
import type { BlockOp, BlockProgram, Group } from "../block/ir.js";
import type { GpuTarget } from "../target.js";
import type { PassContext } from "./pass.js";
import { firstThatFits, naturalAlignment, SharedMemory } from "./shared-memory.js";

/** Larger tiles go in rounds, so that a conversion does not limit how many blocks fit on a multiprocessor. */
const PREFERRED_SCRATCH_BYTES = 32 * 1024;
const MIN_ROUND_ELEMENTS = 128;
/** A role keeps its scratch memory while the others run, so it must take less if they are to fit. */
const SCRATCH_LIMITS_FOR_ROLES = [Infinity, 16384, 4096, 0];

/** Memory that the kernel has used before costs nothing more to use again. */
function scratchBytesFor(exchanges: readonly SharedExchange[], memory: SharedMemory, limit: number): number {
  const budget = powerOfTwoIn(
    Math.min(limit, Math.max(1, memory.room()), Math.max(PREFERRED_SCRATCH_BYTES, memory.peak)),
  );
  const bytesOfRound = ({ elements, elementBytes }: SharedExchange): number =>
    Math.min(elements * elementBytes, Math.max(MIN_ROUND_ELEMENTS * elementBytes, budget));
  return Math.max(...exchanges.map(bytesOfRound));
}

function allocate(program: BlockProgram, target: GpuTarget, limitInRoles: number): BlockProgram {
  const analysis = new Analysis(program);
  const memory = new SharedMemory(target, program.specialization?.blocks);
  const placed = new Map<Op, Pick<BlockOp, "offset" | "scratch">>();

  function placeAll({ ops }: Block, group: Group, limit: number): void {
    for (const op of ops) {
      const place = memory.follow(op, ops);
      if (place) placed.set(op, { offset: place.start });
      const exchanges = sharedExchangesOf(op, group, analysis.isUsed);
      if (exchanges.length > 0) {
        const bytes = scratchBytesFor(exchanges, memory, limit);
        const { start, end } = memory.place({
          purpose: scratchPurposeOf(op),
          bytes,
          alignment: naturalAlignment(bytes),
          span: op.span,
        });
        placed.set(op, { scratch: { start, end } });
      }
      if (isGpuOp(op, "roles")) {
        memory.followRoles(op.roles, ({ body }, i) => placeAll(body, groupWithin(group, op, i), limitInRoles));
      } else if (!("combine" in op)) {
        for (const nested of blocksOf(op)) placeAll(nested, groupWithin(group, op), limit);
      }
    }
  }
  placeAll(program.body, program.group, Infinity);

  const annotate = (op: Op): Op => (placed.has(op) ? { ...op, ...placed.get(op) } : op);
  return { ...(placed.size > 0 ? replaceOps(program, annotate) : program), sharedBytes: memory.peak };
}

export function allocateSharedMemory(program: BlockProgram, { target }: PassContext): BlockProgram {
  const limits = gpuOpsIn(program.body, "roles").length > 0 ? SCRATCH_LIMITS_FOR_ROLES : [Infinity];
  return firstThatFits(limits, (limit) => allocate(program, target, limit));
}
