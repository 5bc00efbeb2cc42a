/** Divides a block's registers among its roles. */
import type { BlockProgram, PlannedRole } from "../../block/ir.js";
import { LEAST_WORKING_REGISTERS } from "../../block/pressure.js";
import type { GpuTarget } from "../../target.js";
import type { Demand } from "./demand.js";

/** What a role needs that only counts trips and works out coordinates. */
const HELPER_REGISTERS = { ample: 40, least: 24 };
/** What the kernel's own warps need beside their tiles. */
const WORKING_REGISTERS = { ample: 56, least: LEAST_WORKING_REGISTERS };
const MOST_REGISTERS = 248;
/** Of one lane of each of a scheduler's warps together. A budget is for four warps, one on each scheduler. */
const REGISTER_FILE = 512;

export interface Division {
  readonly roles: readonly PlannedRole[];
  readonly blocks: number;
}

const roundDown = (registers: number): number => registers - (registers % 8);

/** What each thread has where a multiprocessor holds this many blocks, and no role has a budget. */
function evenShare({ options }: BlockProgram, target: GpuTarget, warps: number, occupancy: number): number {
  const threads = [warps * target.waveSize, 1, 1] as const;
  return target.registersPerThread?.({ threads, options: { ...options, occupancy } }) ?? Infinity;
}

/** Whether a multiprocessor has the registers for two blocks with no roles. */
export function fitsTwice(program: BlockProgram, target: GpuTarget, { ofTiles }: Demand): boolean {
  return ofTiles + WORKING_REGISTERS.least <= evenShare(program, target, 1 << program.group.warpBits, 2);
}

/** Whether it has them for three, with no thread short. */
export function fitsThrice(program: BlockProgram, target: GpuTarget, { ofTiles }: Demand): boolean {
  return ofTiles + WORKING_REGISTERS.ample <= evenShare(program, target, 1 << program.group.warpBits, 3);
}

function ownRegisters(program: BlockProgram, target: GpuTarget, { roles, blocks }: Division): number {
  const warps = roles.reduce((sum, role) => sum + role.warps, 0);
  return roles[roles.length - 1].registers ?? evenShare(program, target, warps, blocks);
}

/** Whether the kernel's own warps have enough for this demand, with the registers divided so. */
export function hasRoomFor(program: BlockProgram, target: GpuTarget, division: Division, { ofTiles }: Demand): boolean {
  return ofTiles + WORKING_REGISTERS.least <= ownRegisters(program, target, division);
}

/**
 * Tiles that spill are a reason against roles that take registers from them. Even a kernel that asks for roles gets none
 * if `ptxas` might then fail to place a `wgmma`.
 */
export function isAffordable(program: BlockProgram, target: GpuTarget, division: Division, demand: Demand): boolean {
  if (hasRoomFor(program, target, division, demand)) return true;
  const own = ownRegisters(program, target, division);
  const { least = 0, amongTiles = 0 } = target.warpgroupMma?.spareRegisters ?? {};
  const isSafe = demand.ofOneInstruction === 0 || demand.ofOneInstruction - least + amongTiles <= own;
  return isSafe && (program.options.specialize === true || own >= program.group.registers);
}

/**
 * The roles, with budgets if the kernel's own warps would otherwise be short of registers. It leaves room for as many
 * blocks as it can, up to `mostBlocks`. Undefined if one instruction does not fit.
 */
export function divideRegisters(
  program: BlockProgram,
  target: GpuTarget,
  roles: readonly PlannedRole[],
  { ofTiles, ofOneInstruction }: Demand,
  mostBlocks: number,
): Division | undefined {
  const { occupancy = 1 } = program.options;
  const helpers = roles.length - 1;
  const { warps } = roles[helpers];
  const groups = warps / 4;
  const ample = Math.min(MOST_REGISTERS, ofTiles + WORKING_REGISTERS.ample);
  for (let blocks = Math.max(occupancy, mostBlocks); blocks >= occupancy; blocks--) {
    const even = evenShare(program, target, warps + helpers, blocks);
    if (even >= Math.max(ample, ofOneInstruction)) return { roles, blocks };

    const start = roundDown(REGISTER_FILE / blocks / (groups + helpers));
    const ownWith = (each: number): number =>
      Math.min(MOST_REGISTERS, roundDown((start * (groups + helpers) - each * helpers) / groups));
    const each = ownWith(HELPER_REGISTERS.ample) >= ample ? HELPER_REGISTERS.ample : HELPER_REGISTERS.least;
    const own = ownWith(each);
    const suffices = (registers: number): boolean =>
      blocks === occupancy || registers >= ofTiles + WORKING_REGISTERS.least;
    if (groups >= 1 && own > even && start >= ofOneInstruction && suffices(own)) {
      return { roles: roles.map((role) => ({ ...role, registers: role.name === "own" ? own : each })), blocks };
    }
    if (even >= ofOneInstruction && suffices(even)) return { roles, blocks };
  }
  return undefined;
}
