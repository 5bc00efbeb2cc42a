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
import type { Op } from "../../../ir/tile.js";
import { isGpuOp, someOp } from "../../../ir/walk.js";
import { Analysis } from "../../block/analysis.js";
import { replaceOps } from "../../block/groups.js";
import { planOf, productPlanOf, type BlockProgram, type RoleName } from "../../block/ir.js";
import { isClustered, mayWaitForBlock } from "../clusters/cluster.js";
import { obstacleToPairs, remarkOnPairs, withHalvedOperands } from "../clusters/pairs.js";
import { newCompletions, withoutMeetings } from "../completions.js";
import { isLoop } from "../lookahead.js";
import type { PassContext } from "../pass.js";
import { isAsync } from "../sum-homes.js";
import { findLoadersWaits, isInterrupted } from "./calls.js";
import { findLoads, suitsIssuer } from "./candidates.js";
import { findChains } from "./chains.js";
import { isPlaceInCluster, Outline } from "./outline.js";
import { sizeRoles } from "./sizing.js";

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
  // A remote atomic that acquires also ends in a fence, so such a fence is no sign of `tilec/arch`.
  const isExplicit = (op: Op): boolean =>
    op.kind === "gpu" &&
    !isLaunchOrder(op) &&
    !isPlaceInCluster(op) &&
    !(op.name === "fence" && op.order === "acquire");
  if (program.options.threads || someOp(program.body, isExplicit)) return "the kernel uses tilec/arch";
  if (1 << program.group.warpBits > MAX_OWN_WARPS) return `the kernel has more than ${MAX_OWN_WARPS} warps`;
  if (someOp(program.body, (op) => analysis.ordering.acquires(op) && !isLaunchOrder(op) && op.kind !== "call"))
    return "the kernel acquires, and no load may start before that";
  if (someOp(program.body, (op) => op.kind === "call" && op.together === "block")) {
    return 'the whole block makes a call together; with scope "warp" one warp would';
  }
  return economy?.noRoles && `${economy.noRoles} is short`;
}

function marked(
  program: BlockProgram,
  loads: ReadonlySet<Op>,
  issued: ReadonlySet<Op>,
  waits: ReadonlySet<Op>,
): BlockProgram {
  const { group } = program;
  const completions = group.warpBits > 2 ? withoutMeetings(newCompletions(), group) : newCompletions();
  return replaceOps(program, (op) => {
    if (op.kind === "load" && loads.has(op)) return { ...op, plan: { ...planOf(op), path: "tma", isByRole: true } };
    if (waits.has(op)) return { ...op, isByLoader: true };
    const plan = op.kind === "mma" ? productPlanOf(op) : undefined;
    return plan?.unit === "tcgen05" ? { ...op, plan: { ...plan, completions, isByRole: issued.has(op) } } : op;
  });
}

/** Gives the program with its plan, or else why it has none. */
function specialize(program: BlockProgram, context: PassContext): BlockProgram | string {
  const analysis = new Analysis(program);
  const obstacle = obstacleInKernel(analysis, program, context);
  if (obstacle) return obstacle;
  const outline = new Outline(analysis);
  const { loads, leftOut } = findLoads(outline);
  if (loads.size === 0) return leftOut ?? "no loop loads a tile";
  if (leftOut && !program.options.specialize) return `${leftOut}; specialize: true gives the other loads a role`;

  const chains = findChains(outline, (op) => suitsIssuer(outline, op, loads));
  const whole = chains.filter((chain) => !isInterrupted(outline, chain, [...loads]));
  const issued = new Set<Op>(whole.flatMap((chain) => chain.products));
  const planned = marked(program, loads, issued, findLoadersWaits(outline, [...loads]));
  const mayPair = isClustered(program) && context.target.tensorMemory !== undefined && !mayWaitForBlock(analysis);
  const unpaired = mayPair ? obstacleToPairs(planned) : undefined;
  const isPaired = mayPair && !unpaired;
  const sizes = sizeRoles(isPaired ? withHalvedOperands(planned) : planned, context);
  if (typeof sizes === "string") return sizes;
  if (mayPair) context.onRemark?.(remarkOnPairs(program, unpaired));
  return { ...planned, specialization: { ...sizes, isPaired } };
}

/** Whether the kernel's `cluster` asks for its loads to be shared, which only a loading role does. */
function wantsSharing(program: BlockProgram): boolean {
  const multiplies = (op: Op): boolean => isLoop(op) && someOp(op.body, ({ kind }) => kind === "mma");
  return isClustered(program) && someOp(program.body, multiplies);
}

function obstacleToSharing(program: BlockProgram, { target }: PassContext): string | undefined {
  const { options } = program;
  if (!target.tensorCopies?.multicasts) return `${target.name} has no fast multicast`;
  if (options.specialize === false) return "that is a role's work, and the kernel asks for no roles";
  if (options.stages === 1 && !options.specialize) return "the kernel asks for one stage";
  return mayWaitForBlock(new Analysis(program)) ? "a loop may wait for another block" : undefined;
}

export function chooseRoles(program: BlockProgram, context: PassContext): BlockProgram {
  const { options, body, group, span } = program;
  const { onRemark } = context;
  function remarkOnSharing(obstacle: string | undefined): void {
    if (!obstacle) return;
    onRemark?.({ kind: "cluster", what: "nothing", reason: `no load is shared, since ${obstacle}`, span });
  }
  const obstacle = wantsSharing(program) ? obstacleToSharing(program, context) : undefined;
  remarkOnSharing(obstacle);
  const shares = wantsSharing(program) && !obstacle;
  const multiplies = (op: Op): boolean => isLoop(op) && someOp(op.body, isAsync);
  if (!shares && !(options.specialize ?? (options.stages !== 1 && someOp(body, multiplies)))) return program;

  const outcome = specialize(shares ? { ...program, options: { ...options, specialize: true } } : program, context);
  if (typeof outcome === "string") {
    if (shares) remarkOnSharing(`that is a role's work, and ${outcome}`);
    onRemark?.({ kind: "role", what: "all", warps: 1 << group.warpBits, reason: `no roles, since ${outcome}`, span });
    return program;
  }
  for (const { name, warps, registers } of outcome.specialization?.roles ?? []) {
    onRemark?.({ kind: "role", what: WORK[name], warps, registers, span });
  }
  return outcome;
}
