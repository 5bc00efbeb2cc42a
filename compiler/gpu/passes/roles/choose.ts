/**
 * Decides whether the kernel's warps get others to help them, and with what. One warp can make the loads that TMA can
 * copy, if it can tell by itself which tiles come next. On tensor memory, another can start the products of such tiles.
 * It only writes the plan down; `splitRoles` carries it out.
 *
 *     a = load ...; b = load ...; sum = mma a, b, sum
 *
 * becomes
 *
 *     a = load ...  // by the loading role
 *     b = load ...  // by the loading role
 *     sum = mma a, b, sum  // by the multiplying role
 */
import { elementCount, type MmaOp, type Op, type TileType } from "../../../ir/tile.js";
import { blocksOf, isGpuOp, someOp, walk, writtenSlots } from "../../../ir/walk.js";
import { TENSOR_MEMORY_COLUMNS } from "../../../layout/tensor-memory.js";
import { Analysis } from "../../block/analysis.js";
import { replaceOps } from "../../block/groups.js";
import { bytesIn, planOf, productPlanOf, type BlockProgram, type PlannedRole, type RoleName } from "../../block/ir.js";
import type { GpuTarget } from "../../target.js";
import { newCompletions, withoutMeetings } from "../completions.js";
import type { PassContext } from "../pass.js";
import { shareOf } from "../shared-memory.js";
import { isAsync } from "../sum-homes.js";
import { Sources } from "../unpacking/sources.js";
import { divideRegisters, fitsTwice, isAffordable } from "./budgets.js";
import { findLoads, stagedOperandsOf, suitsIssuer } from "./candidates.js";
import { findChains } from "./chains.js";
import { demandOf } from "./demand.js";
import { isLoop, Outline } from "./outline.js";
import { planTraffic } from "./transfers.js";

const MOST_DEFAULT_STAGES = 6;
/** Those of a pipeline with no roles. */
const PLAIN_STAGES = 3;
/** What the rings leave free, for barriers, reductions and changes of layout. */
const RESERVED_BYTES = 3072;
/** What they leave beside that for a persistent kernel's results, where stages are to be had without it. */
const STORE_BYTES = 32 * 1024;
const MAX_OWN_WARPS = 8;

const WORK: Readonly<Record<RoleName, string>> = { loader: "loads", issuer: "products", own: "the rest" };

/** What rules out roles, whatever the kernel's loops hold. */
function obstacleInKernel(
  analysis: Analysis,
  program: BlockProgram,
  { target, economy }: PassContext,
): string | undefined {
  // The helpers can repeat a wait for an earlier kernel, if it is under no condition.
  const isLaunchOrder = (op: Op): boolean =>
    isGpuOp(op, "launchDependents") || (isGpuOp(op, "waitForPrerequisites") && program.body.ops.includes(op));
  if (!target.tensorCopies || !target.setRegisters) return `${target.name} lacks TMA or register budgets`;
  if (program.options.threads || someOp(program.body, (op) => op.kind === "gpu" && !isLaunchOrder(op)))
    return "the kernel uses tilec/arch";
  if (1 << program.group.warpBits > MAX_OWN_WARPS) return `the kernel has more than ${MAX_OWN_WARPS} warps`;
  if (someOp(program.body, (op) => analysis.ordering.acquires(op) && !isLaunchOrder(op)))
    return "the kernel acquires, and no load may start before that";
  return economy?.noRoles && `${economy.noRoles} is short`;
}

/** What one block needs at the least. */
interface Footprint {
  readonly bytes: number;
  readonly columns: number;
}

function footprintOf(outline: Outline, { group, body }: BlockProgram, stages: number): Footprint {
  const { channels, leastColumns } = planTraffic(outline, group, { stages, blocks: 1 });
  const rings = [...new Set(channels.values())].flatMap(({ buffers }) => buffers);
  const tiles: TileType[] = rings.filter(({ space }) => space === "shared");
  walk(body, (op) => op.kind === "mma" && tiles.push(...stagedOperandsOf(outline, op)));
  return { bytes: tiles.reduce((sum, tile) => sum + bytesIn(tile), RESERVED_BYTES), columns: leastColumns };
}

const fits = ({ bytes, columns }: Footprint, target: GpuTarget, blocks: number): boolean =>
  bytes <= shareOf(target, blocks) && (blocks === 1 || blocks * columns <= TENSOR_MEMORY_COLUMNS);

/** Whether a block makes result after result. Such a kernel is mostly launched with one block for each multiprocessor. */
function isPersistent(outline: Outline, products: readonly MmaOp[]): boolean {
  return products.some((op) => {
    const inner = outline.loopOf(op);
    const outer = inner && outline.loopOf(inner);
    return outer !== undefined && blocksOf(outer).some((body) => writtenSlots(body).length > 0);
  });
}

/**
 * Where a trip only loads, unpacks and multiplies, and the block has one such loop, a second block on the multiprocessor
 * fills the gaps as well as roles would.
 */
function isPlain(outline: Outline, products: readonly MmaOp[], target: GpuTarget): boolean {
  const [loop, ...others] = new Set(products.map((op) => outline.loopOf(op)));
  if (loop?.kind !== "for" || others.length > 0 || outline.loopOf(loop)) return false;
  const sources = new Sources(outline.analysis.program, target);
  if (products.every((op) => sources.packedSourceOf(op.a))) return true;
  const isLight = (op: Op): boolean =>
    op.kind !== "if" &&
    (["load", "mma", "reshape", "permute"].includes(op.kind) ||
      op.results.some(({ shape }) => elementCount(shape) === 1));
  return loop.body.ops.every(isLight);
}

function marked(program: BlockProgram, loads: ReadonlySet<Op>, issued: ReadonlySet<Op>): BlockProgram {
  const { group } = program;
  const completions = group.warpBits > 2 ? withoutMeetings(newCompletions(), group) : newCompletions();
  return replaceOps(program, (op) => {
    if (op.kind === "load" && loads.has(op)) return { ...op, plan: { ...planOf(op), path: "tma", isByRole: true } };
    const plan = op.kind === "mma" ? productPlanOf(op) : undefined;
    return plan?.unit === "tcgen05" ? { ...op, plan: { ...plan, completions, isByRole: issued.has(op) } } : op;
  });
}

/** Gives the program with its plan, or else why it has none. */
function specialize(program: BlockProgram, context: PassContext): BlockProgram | string {
  const { target, economy } = context;
  const { options, group } = program;
  const analysis = new Analysis(program);
  const obstacle = obstacleInKernel(analysis, program, context);
  if (obstacle) return obstacle;
  const outline = new Outline(analysis);
  const products: MmaOp[] = [];
  walk(program.body, (op) => op.kind === "mma" && products.push(op));
  const { loads, leftOut } = findLoads(outline, products);
  if (loads.size === 0 || (leftOut && !options.specialize)) return leftOut ?? "no loop loads a tile";

  const chains = findChains(outline, (op) => suitsIssuer(outline, op, loads));
  const issued = new Set<Op>(chains.flatMap((chain) => chain.products));
  const planned = marked(program, loads, issued);
  const plannedOutline = new Outline(new Analysis(planned));
  const footprintWith = (stages: number): Footprint => footprintOf(plannedOutline, planned, stages);
  const fitsTwoWith = (stages: number): boolean => fits(footprintWith(options.stages ?? stages), target, 2);
  const demand = demandOf(plannedOutline, group, target);
  const isDoubled = fitsTwoWith(PLAIN_STAGES) && fitsTwice(program, target, demand);
  if (isDoubled && !options.specialize && isPlain(outline, products, target)) {
    return "a second block fills the gaps in a loop this plain";
  }

  const roles: PlannedRole[] = [
    { name: "loader", warps: 1 },
    ...(issued.size > 0 ? [{ name: "issuer", warps: 1 } as const] : []),
    { name: "own", warps: 1 << group.warpBits },
  ];
  const persists = isPersistent(outline, products);
  // One warpgroup that starts its own products has nothing to overlap its other work with, but a second block.
  const standsAlone =
    persists && options.stages === undefined && (group.warpBits > 2 || issued.size === products.length);
  const division = divideRegisters(program, target, roles, demand, !standsAlone && fitsTwoWith(2) ? 2 : 1);
  if (!division || !isAffordable(program, target, division, demand)) return "its threads need all their registers";
  if (isDoubled && division.blocks === 1 && !options.specialize && (options.stages ?? Infinity) <= PLAIN_STAGES) {
    return "they would leave no room for a second block, and the ring is too short to do without one";
  }
  const hasRoom = (stages: number): boolean => {
    const { bytes, columns } = footprintWith(stages);
    const forResults = persists && stages > PLAIN_STAGES ? STORE_BYTES : 0;
    return fits({ bytes: bytes + forResults, columns }, target, division.blocks);
  };
  let stages = options.stages ?? economy?.maxStages ?? MOST_DEFAULT_STAGES;
  while (options.stages === undefined && stages > 2 && !hasRoom(stages)) stages--;
  return { ...planned, specialization: { stages, ...division } };
}

export function chooseRoles(program: BlockProgram, context: PassContext): BlockProgram {
  const { options, body, group, span } = program;
  const { onRemark } = context;
  const multiplies = (op: Op): boolean => isLoop(op) && blocksOf(op).some((block) => someOp(block, isAsync));
  if (!(options.specialize ?? (options.stages !== 1 && someOp(body, multiplies)))) return program;

  const outcome = specialize(program, context);
  if (typeof outcome === "string") {
    onRemark?.({ kind: "role", what: "all", warps: 1 << group.warpBits, reason: `no roles, since ${outcome}`, span });
    return program;
  }
  for (const { name, warps, registers } of outcome.specialization?.roles ?? []) {
    onRemark?.({ kind: "role", what: WORK[name], warps, registers, span });
  }
  return outcome;
}
