/** Refuses, at its place in the source, whatever the target lacks or a block has no room for. It changes nothing. */
import { kernelError } from "../../diagnostics/index.js";
import type { GpuBuffer } from "../../ir/pieces.js";
import { elementCount, type AsThreadsOp, type GpuOp, type Op, type RolesOp, type Value } from "../../ir/tile.js";
import { blocksOf, definitionsOf, isGpuOp, operandsOf, walk } from "../../ir/walk.js";
import { Analysis } from "../block/analysis.js";
import { endsInPartOfWarpgroup, threadsIn, walkGroups } from "../block/groups.js";
import type { BlockProgram, Group } from "../block/ir.js";
import { freeBarriersIn } from "../block/named-barriers.js";
import type { GpuTarget } from "../target.js";
import { checkPieces } from "./check-pieces.js";
import { checkCalls } from "./check-calls.js";
import { checkClusterOp, missingForClusters } from "./check-clusters.js";
import { averageBudget, totalBudget, warpsOf } from "./enter.js";
import { recomputedTiles } from "./origins.js";
import type { PassContext } from "./pass.js";
import { missingForTma } from "./tma-rules.js";

/** Beyond this, a tile would spill far more than it keeps in registers, and take seconds to compile. */
const MAX_ELEMENTS_PER_THREAD = 1024;
const REGISTER_FILE = 65536;

function checkResult(target: GpuTarget, group: Group, { span }: Op, { dtype, shape }: Value): void {
  if (target.lacks?.includes(dtype)) {
    throw kernelError("unsupported-on-target", `${target.name} has no ${dtype}`, span, {
      hint: `run the kernel on another device; a narrower dtype compiles, but rounds what ${dtype} holds`,
    });
  }
  const threads = threadsIn(group);
  const perThread = elementCount(shape) / threads;
  if (perThread <= MAX_ELEMENTS_PER_THREAD) return;
  throw kernelError(
    "tile-too-large",
    `a tile of ${dtype}[${shape.join(", ")}] is too large for ${threads} threads`,
    span,
    {
      notes: [`each thread would hold ${perThread} elements; the limit is ${MAX_ELEMENTS_PER_THREAD}`],
      hint: "loop over smaller tiles, or use more warps",
    },
  );
}

/** What the operation needs and the target lacks, as an error names it. */
function missingFor(op: GpuOp, target: GpuTarget, program: BlockProgram): string | undefined {
  const unless = (feature: unknown, what: string = op.name): string | undefined => (feature ? undefined : what);
  const lackedForClusters = missingForClusters(op, target, program);
  if (lackedForClusters) return lackedForClusters;
  switch (op.name) {
    case "allocate":
      if (op.buffer.space === "registers") return unless(target.warpgroupMma, "wgmma");
      return op.buffer.space === "tensorMemory" ? unless(target.tensorMemory, "tensor memory") : undefined;
    case "mbarrierArrive":
      return op.bytes && unless(target.tensorCopies, "TMA");
    case "syncWarp":
      return unless(target.syncWarp);
    case "namedBarrier":
      return unless(target.namedBarrier);
    case "ptx":
      return unless(target.inlineAssembly);
    case "waitForPrerequisites":
    case "launchDependents":
      return unless(target.dependentLaunch);
    case "tmaLoad":
    case "tmaStore":
    case "tmaPrefetch":
    case "tensorMap":
      return target.tensorCopies ? missingForTma(op, target.tensorCopies) : "TMA";
    case "tmaStoreWait":
    case "fenceProxyAsync":
      return unless(target.tensorCopies);
    case "wgmmaWait":
      return unless(target.warpgroupMma, "wgmma");
    case "tcgen05Commit":
      return unless(target.tensorMemory, "tensor memory");
    default:
      return undefined;
  }
}

/** Every thread starts with the same registers, from which all the budgets must be met. */
function checkBudgets(
  { threads, options, registerLimit }: BlockProgram,
  target: GpuTarget,
  { roles, span }: RolesOp,
): void {
  if (!target.setRegisters || !roles[0]?.registers) return;
  const blockThreads = elementCount(threads);
  if (warpsOf(roles) * target.waveSize < blockThreads) {
    const message = `roles with budgets must take all the block's ${blockThreads / target.waveSize} warps`;
    throw kernelError("out-of-resources", `${message}, but these take ${warpsOf(roles)}`, span, {
      hint: "give the roles more warps, or the kernel fewer",
    });
  }
  const start = averageBudget(roles);
  const { occupancy = 1 } = options;
  const fitsOneBlock = start * blockThreads <= REGISTER_FILE;
  if (fitsOneBlock && start * blockThreads * occupancy > REGISTER_FILE) {
    const wanted = totalBudget(roles) * target.waveSize;
    const pool = Math.floor(REGISTER_FILE / occupancy / blockThreads / 8) * 8 * blockThreads;
    const message = `the roles' budgets need ${wanted} registers, and with occupancy ${occupancy} a block has ${pool}`;
    throw kernelError("out-of-resources", message, span, { hint: "lower the budgets, or the occupancy" });
  }
  if (fitsOneBlock && start === registerLimit) return;
  const message = `the roles need ${start} registers for each of ${blockThreads} threads, which one block cannot have`;
  throw kernelError("out-of-resources", message, span, {
    hint: `a block has ${REGISTER_FILE} registers, and all its sets of roles must have the same total`,
  });
}

function checkBarriers(program: BlockProgram, op: RolesOp | AsThreadsOp, group: Group): void {
  const needed = op.name === "roles" ? op.roles.length : Number(group.hasFollowers);
  const left = needed > 0 ? freeBarriersIn(program).length : 0;
  if (needed <= left) return;
  throw kernelError(
    "out-of-resources",
    `this needs ${needed} named barriers, and the kernel's own leave ${left}`,
    op.span,
    {
      hint: "a block has 15, and each role takes one that the kernel does not name",
    },
  );
}

function refuseOuterTiles(program: BlockProgram, apart: RolesOp | AsThreadsOp): void {
  const who = apart.name === "roles" ? "a role" : "a thread in asThreads()";
  const recomputed = recomputedTiles(program.body);
  const everywhere = definitionsOf(program.body);
  for (const body of blocksOf(apart)) {
    const own = definitionsOf(body);
    const isOuter = (value: Value): boolean =>
      elementCount(value.shape) > 1 && everywhere.has(value) && !own.has(value) && !recomputed.has(value);
    walk(body, (op) => {
      if (!operandsOf(op).some(isOuter)) return;
      throw kernelError("role-variable", `${who} cannot use a tile that other threads hold`, op.span, {
        hint: "load or compute the tile there, or pass it through a shared buffer",
      });
    });
  }
}

export function checkTarget(program: BlockProgram, { target }: PassContext): BlockProgram {
  const analysis = new Analysis(program);
  const lacked = program.params.find(({ value }) => target.lacks?.includes(value.dtype) && analysis.isUsed(value));
  if (lacked) throw kernelError("unsupported-on-target", `${target.name} has no ${lacked.value.dtype}`, program.span);

  checkCalls(program, target.waveSize);
  const holders = new Map<GpuBuffer, Group>();
  walkGroups(program.body, program.group, (op, group) => {
    for (const result of op.results) checkResult(target, group, op, result);
    if (op.kind !== "gpu") return;
    const missing = missingFor(op, target, program);
    if (missing) {
      throw kernelError("unsupported-on-target", `${target.name} has no ${missing}`, op.span, {
        hint: "docs/arch.md lists the targets of each operation",
      });
    }
    const fault = isGpuOp(op, "ptx") && target.inlineAssembly?.check(op.text);
    if (fault) throw kernelError(fault.code, fault.message, op.span, { hint: fault.hint });
    checkClusterOp(op, group, program);
    if (isGpuOp(op, "wgmma", "wgmmaWait") && endsInPartOfWarpgroup(program, group)) {
      const message = `${op.name}() needs whole groups of four warps, and the roles give the block ${program.threads[0] / target.waveSize}`;
      throw kernelError("wrong-warps", message, op.span, {
        hint: "call it in a role, or make the roles' warps add up to a multiple of 4",
      });
    }
    if (op.name === "roles") checkBudgets(program, target, op);
    if (op.name === "roles" || op.name === "asThreads") {
      checkBarriers(program, op, group);
      refuseOuterTiles(program, op);
    }
    checkPieces(analysis, op, group, holders);
  });
  return program;
}
