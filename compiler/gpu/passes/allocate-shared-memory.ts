/**
 * Gives each buffer in shared memory its offset, so that no two that are live at once overlap. Then each operation whose
 * threads exchange elements gets scratch memory in the gaps that are left while it runs:
 *
 *     allocate ring; ...; free ring; y = convert x
 *
 * becomes
 *
 *     allocate ring at 0; ...; free ring; y = convert x, through bytes 0 to 16384
 *
 * An exchange that gets less than it wants goes in rounds, so scratch memory never crowds a buffer out.
 */
import type { Block, Op } from "../../ir/tile.js";
import { blocksOf, isGpuOp } from "../../ir/walk.js";
import { powerOfTwoIn } from "../../layout/bits.js";
import { Analysis } from "../block/analysis.js";
import { scratchPurposeOf, sharedExchangesOf, type SharedExchange } from "../block/exchanges.js";
import { groupWithin, replaceOps } from "../block/groups.js";
import type { BlockOp, BlockProgram, Group } from "../block/ir.js";
import type { GpuTarget } from "../target.js";
import type { PassContext } from "./pass.js";
import { naturalAlignment, placeBeside, roomBeside, SharedMemory, type Reservation } from "./shared-memory.js";

/** Larger tiles go in rounds, so that a conversion does not limit how many blocks fit on a multiprocessor. */
const PREFERRED_SCRATCH_BYTES = 32 * 1024;
const MIN_ROUND_ELEMENTS = 128;

/** One of a set of roles. `had[i]` is all the memory that role `i` has at any time. */
interface RoleOfSet {
  readonly had: Reservation[][];
  readonly index: number;
}

/** An operation that needs scratch memory, and the buffers as they are when it runs. */
interface Claim {
  readonly op: Op;
  readonly exchanges: readonly SharedExchange[];
  readonly inUse: readonly Reservation[];
  readonly peak: number;
  readonly role?: RoleOfSet;
}

/** `peak` is the most that the kernel has used so far, all of which costs nothing more to use again. */
function placeScratch({ op, exchanges, inUse, role }: Claim, target: GpuTarget, peak: number): Reservation {
  const ofOtherRoles = role?.had.filter((_, i) => i !== role.index).flat() ?? [];
  const busy = [...new Set([...inUse, ...ofOtherRoles])];
  const budget = powerOfTwoIn(Math.min(roomBeside(busy, target), Math.max(PREFERRED_SCRATCH_BYTES, peak)));
  const bytesOfRound = ({ elements, elementBytes }: SharedExchange): number =>
    Math.min(elements * elementBytes, Math.max(MIN_ROUND_ELEMENTS * elementBytes, budget));
  const bytes = Math.max(...exchanges.map(bytesOfRound));
  const request = { purpose: scratchPurposeOf(op), bytes, alignment: naturalAlignment(bytes), span: op.span };
  const place = placeBeside(busy, target, request);
  role?.had[role.index].push(place);
  return place;
}

export function allocateSharedMemory(program: BlockProgram, { target }: PassContext): BlockProgram {
  const analysis = new Analysis(program);
  const memory = new SharedMemory(target);
  const placed = new Map<Op, Pick<BlockOp, "offset" | "scratch">>();
  const claims: Claim[] = [];

  function placeBuffers({ ops }: Block, group: Group, role?: RoleOfSet): void {
    for (const op of ops) {
      const place = memory.follow(op, ops);
      if (place) placed.set(op, { offset: place.start });
      const exchanges = sharedExchangesOf(op, group, analysis.isUsed);
      if (exchanges.length > 0) claims.push({ op, exchanges, inUse: memory.inUse, peak: memory.peak, role });
      if (isGpuOp(op, "roles")) {
        const had: Reservation[][] = [];
        had.push(
          ...memory.followRoles(op.roles, ({ body }, index) =>
            placeBuffers(body, groupWithin(group, op, index), { had, index }),
          ),
        );
      } else if (!("combine" in op)) {
        for (const nested of blocksOf(op)) placeBuffers(nested, groupWithin(group, op), role);
      }
    }
  }
  placeBuffers(program.body, program.group);

  let scratchPeak = 0;
  for (const claim of claims) {
    const { start, end } = placeScratch(claim, target, Math.max(claim.peak, scratchPeak));
    placed.set(claim.op, { scratch: { start, end } });
    scratchPeak = Math.max(scratchPeak, end);
  }
  const annotated =
    placed.size > 0 ? replaceOps(program, (op) => (placed.has(op) ? { ...op, ...placed.get(op) } : op)) : program;
  return { ...annotated, sharedBytes: Math.max(memory.peak, scratchPeak) };
}
