/**
 * How many registers a thread has, and how many one instruction needs. `ptxas` spills whatever else does not fit, but it
 * refuses a kernel in which the operands of one tensor-core instruction do not.
 */
import { operandsOf, scanInstructions, type ScannedInstruction } from "../../../core/ptx/scan.js";
import { kernelError } from "../../diagnostics/index.js";
import type { BlockDemands } from "../../gpu/target.js";
import { elementCount } from "../../ir/tile.js";
import { walkBody, type ThreadProgram } from "../../thread/ir.js";
import type { Architecture } from "./architectures.js";

/** What `ptxas` wants beyond the registers that the instruction names. It says so when it refuses one. */
export const WGMMA_OVERHEAD = 26;
/**
 * With tiles that spill around it, `ptxas` can fail to place a `wgmma` that has more than that. It refused some random
 * kernels that had up to 48 registers beside the sums, and none that had this many.
 */
export const WGMMA_ROOM_AMONG_TILES = 64;
export const TENSOR_MEMORY_OVERHEAD = 18;
/** In all, for the largest that the compiler uses. */
const MMA_SYNC_REGISTERS = 28;

/** A multiprocessor has four schedulers, each with its own warps and this many registers for each of their lanes. */
const SCHEDULERS = 4;
const REGISTERS_PER_LANE = 512;
const ALLOCATION_UNIT = 8;
const MAX_REGISTERS = 255;

const warpsOf = ({ threads }: BlockDemands): number => Math.ceil(elementCount(threads) / 32);

/** The blocks to leave room for. As `ptxas` does, this ignores an `occupancy` that no kernel of this size could reach. */
export function residentBlocks({ maxResident }: Architecture, block: BlockDemands): number {
  const { occupancy = 1 } = block.options;
  return occupancy <= maxResident.blocks && occupancy * warpsOf(block) <= maxResident.warps ? occupancy : 1;
}

export function registersPerThread(architecture: Architecture, block: BlockDemands): number {
  const warps = Math.ceil((residentBlocks(architecture, block) * warpsOf(block)) / SCHEDULERS);
  const share = Math.floor(REGISTERS_PER_LANE / warps / ALLOCATION_UNIT) * ALLOCATION_UNIT;
  return Math.min(share, block.registerLimit ?? MAX_REGISTERS, MAX_REGISTERS);
}

function registersNeededBy(instruction: ScannedInstruction): number {
  if (instruction.opcode.startsWith("mma.")) return MMA_SYNC_REGISTERS;
  const isWgmma = instruction.opcode.startsWith("wgmma.mma_async");
  if (!isWgmma && !/^tcgen05\.(ld|st)\./.test(instruction.opcode)) return 0;
  const vectors = operandsOf(instruction).filter((operand) => operand.startsWith("{"));
  return vectors.join().split(",").length + (isWgmma ? WGMMA_OVERHEAD : TENSOR_MEMORY_OVERHEAD);
}

/** The passes pick narrower instructions where it can. This refuses what is left, such as inline PTX. */
export function checkRegisters(architecture: Architecture, program: ThreadProgram): void {
  if (!architecture.isSpecific) return;
  const available = registersPerThread(architecture, program);
  walkBody(program.body, (native) => {
    if (native.kind !== "native") return;
    for (const instruction of scanInstructions(native.text)) {
      const needed = registersNeededBy(instruction);
      if (needed <= available) continue;
      const message = `${instruction.opcode} needs ${needed} registers, and each thread has ${available}`;
      throw kernelError("out-of-resources", message, native.span, {
        hint:
          available === program.registerLimit
            ? "raise the roles' budgets: one instruction can use only their average"
            : "lower `occupancy`, or use fewer warps",
      });
    }
  });
}
