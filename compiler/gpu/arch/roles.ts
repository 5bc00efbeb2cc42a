/** Lowers warp roles. Each is a group of its own, with its own layouts, named barrier and scratch memory. */
import { archOpsIn, type Role } from "../../ir/gpu.js";
import { kernelError } from "../../diagnostics/index.js";
import { elementCount, type ArchOp, type Block } from "../../ir/tile.js";
import { operandsOf, walk } from "../../ir/walk.js";
import { log2 } from "../../layout/bits.js";
import type { Register } from "../../thread/ir.js";
import type { Lowering } from "../context.js";
import { syncBlock, warpIndex } from "./threads.js";

/** A register budget is set by four warps together. */
const BUDGET_WARPS = 4;
const REGISTER_FILE = 65536;

interface Seats {
  readonly first: number;
  /** With the warps that only pad it. */
  readonly count: number;
}

/** The largest roles come first, so each starts at a multiple of its own size. */
function seat(roles: readonly Role[]): Seats[] {
  const counts = roles.map(({ warps, registers }) => Math.max(warps, registers ? BUDGET_WARPS : 1));
  const isBefore = (j: number, i: number): boolean => counts[j] > counts[i] || (counts[j] === counts[i] && j < i);
  return counts.map((count, i) => ({
    count,
    first: counts.reduce((sum, other, j) => sum + (isBefore(j, i) ? other : 0), 0),
  }));
}

const warpsOf = (seats: readonly Seats[]): number => seats.reduce((sum, { count }) => sum + count, 0);

/** The most warps that any roles of the program need. */
export function warpsForRoles(body: Block): number {
  return Math.max(
    0,
    ...archOpsIn(body).map(({ instruction }) => (instruction.name === "roles" ? warpsOf(seat(instruction.roles)) : 0)),
  );
}

/** The least that each thread must start with for these budgets to be met. */
function averageBudget(roles: readonly Role[]): number {
  const seats = seat(roles);
  const total = roles.reduce((sum, { registers = 0 }, i) => sum + registers * seats[i].count, 0);
  return Math.ceil(total / warpsOf(seats) / 8) * 8;
}

/** The registers that each thread starts with, if the program's roles have budgets. */
export function registersForRoles(body: Block): number | undefined {
  const all = archOpsIn(body).map(({ instruction }) => (instruction.name === "roles" ? instruction.roles : []));
  const budgeted = all.find((roles) => roles[0]?.registers);
  return budgeted && averageBudget(budgeted);
}

function refuseOuterTiles(context: Lowering, block: Block): void {
  walk(block, (op) => {
    const isOuter = operandsOf(op).some(
      (value) => context.isHeld(value) && elementCount(value.shape) > 1 && !context.group.layouts.isRecomputed(value),
    );
    if (!isOuter) return;
    throw kernelError("role-variable", "a role cannot use a tile that other warps hold", op.span, {
      hint: "load or compute the tile in the role, or pass it through a shared buffer",
    });
  });
}

/** The registers that each thread starts with: the least from which all the budgets can be met. */
function startingRegisters(
  context: Lowering,
  op: ArchOp,
  roles: readonly Role[],
  seats: readonly Seats[],
): number | undefined {
  const { target, blockThreads } = context;
  if (!target.setRegisters || !roles[0]?.registers) return undefined;
  const wanted = roles.reduce((sum, { registers = 0 }, i) => sum + registers * seats[i].count * target.waveSize, 0);
  const start = averageBudget(roles);
  if (warpsOf(seats) * target.waveSize < blockThreads) {
    const message = `roles with budgets must take all the block's ${blockThreads / target.waveSize} warps`;
    throw kernelError("out-of-resources", `${message}, but these take ${warpsOf(seats)}`, op.span, {
      hint: "give the roles more warps, or the kernel fewer",
    });
  }
  const { occupancy = 1 } = context.analysis.program.options;
  const fitsOneBlock = start * blockThreads <= REGISTER_FILE;
  if (fitsOneBlock && start * blockThreads * occupancy > REGISTER_FILE) {
    const pool = Math.floor(REGISTER_FILE / occupancy / blockThreads / 8) * 8 * blockThreads;
    const message = `the roles' budgets need ${wanted} registers, and with occupancy ${occupancy} a block has ${pool}`;
    throw kernelError("out-of-resources", message, op.span, { hint: "lower the budgets, or the occupancy" });
  }
  if (fitsOneBlock && (context.registerLimit ??= start) === start) return start;
  const message = `the roles need ${start} registers for each of ${blockThreads} threads, which one block cannot have`;
  throw kernelError("out-of-resources", message, op.span, {
    hint: `a block has ${REGISTER_FILE} registers, and all its sets of roles must have the same total`,
  });
}

/**
 * No role takes registers back until all have ended: one that ends early could take those that another still waits for.
 * The barrier is also the one that the PTX ISA asks for between two changes of a budget.
 */
function restoreRegisters({ b, target, blockThreads }: Lowering, budget: number, start: number): void {
  b.emit({ kind: "barrier", args: [], global: true, group: { id: 0, threads: blockThreads } });
  target.setRegisters?.(b, budget, start);
}

export function lowerRoles(context: Lowering, op: ArchOp, roles: readonly Role[]): void {
  const { b, target, group, shared } = context;
  const seats = seat(roles);
  const start = startingRegisters(context, op, roles, seats);
  const warp = target.warpUniform?.(b, warpIndex(context)) ?? warpIndex(context);
  const isLast = context.analysis.program.body.ops.at(-1) === op && context.epilogue.length === 0;
  for (const block of op.blocks) refuseOuterTiles(context, block);
  syncBlock(context);
  const inUse = op.blocks.flatMap((block, i) => {
    const [{ warps, registers = 0 }, { first, count }] = [roles[i], seats[i]];
    const isAmong = (length: number): Register => b.map("lt", b.cast(b.map("sub", warp, first), "u32"), length);
    const threads = warps * target.waveSize;
    const lowerRole = (): void => {
      const geometry = { laneBits: group.laneBits, warpBits: log2(warps) };
      context.enterGroup(block, geometry, b.map("and", b.index("thread", 0), threads - 1), {
        barrier: { id: i + 1, threads },
        registers: roles[i].registers,
      });
      context.lowerOps(context, block.ops);
    };
    return shared.keepingAll(() =>
      b.if(isAmong(count), () => {
        if (start) target.setRegisters?.(b, start, registers);
        b.if(count === warps ? b.true : isAmong(warps), () => context.scoped(lowerRole));
        if (start && !isLast) restoreRegisters(context, registers, start);
      }),
    );
  });
  context.group = group;
  b.span = op.span;
  syncBlock(context);
  for (const buffer of inUse) shared.free(buffer);
}
