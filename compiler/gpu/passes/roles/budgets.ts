/** Divides a block's registers among its roles. */
import type { GpuTarget } from "../../target.js";
import type { BlockProgram, PlannedRole } from "../../block/ir.js";

/** What a role needs that only counts trips and works out coordinates. */
const HELPER_REGISTERS = 40;
const LEAST_HELPER_REGISTERS = 24;
const MOST_REGISTERS = 248;
/** Of one lane of each of a scheduler's warps together. A budget is for four warps, one on each scheduler. */
const REGISTER_FILE = 512;

export interface Demand {
  /** About how many registers each thread of the kernel's own warps needs. */
  readonly registers: number;
  /** How many one of their instructions needs. It cannot count on a budget, only on what all threads start with. */
  readonly ofOneInstruction: number;
  /** How many blocks shared memory would let a multiprocessor hold. */
  readonly blocks: number;
}

const roundDown = (registers: number): number => registers - (registers % 8);

export interface Division {
  readonly roles: readonly PlannedRole[];
  readonly blocks: number;
}

/**
 * The roles, with budgets if their own warps would otherwise be short of registers. It tries to leave room for as many
 * blocks as shared memory does. Undefined if one instruction does not fit.
 */
export function divideRegisters(
  { options }: BlockProgram,
  target: GpuTarget,
  roles: readonly PlannedRole[],
  demand: Demand,
): Division | undefined {
  const { occupancy = 1 } = options;
  const helpers = roles.length - 1;
  const { warps } = roles[helpers];
  const threads = [(warps + helpers) * target.waveSize, 1, 1] as const;
  for (let blocks = Math.max(occupancy, demand.blocks); blocks >= occupancy; blocks--) {
    const isLast = blocks === occupancy;
    const plain = target.registersPerThread?.({ threads, options: { ...options, occupancy: blocks } }) ?? Infinity;
    if (plain >= Math.min(demand.registers, MOST_REGISTERS)) return { roles, blocks };

    const groups = warps / 4;
    const start = roundDown(REGISTER_FILE / blocks / (groups + helpers));
    const ownWith = (each: number): number =>
      Math.min(MOST_REGISTERS, roundDown((start * (groups + helpers) - each * helpers) / groups));
    const each = ownWith(HELPER_REGISTERS) >= demand.registers ? HELPER_REGISTERS : LEAST_HELPER_REGISTERS;
    const own = ownWith(each);
    const gains = groups >= 1 && own > plain && start >= demand.ofOneInstruction;
    if (gains && (own >= demand.registers || isLast)) {
      return { roles: roles.map((role) => ({ ...role, registers: role.name === "own" ? own : each })), blocks };
    }
    if (isLast && plain >= demand.ofOneInstruction) return { roles, blocks };
  }
  return undefined;
}
