/**
 * Decides which loads of a loop start in an earlier trip and how they travel, and which sums stay with the tensor cores
 * from trip to trip. It only writes the schedule down; `pipelines/` carries it out.
 *
 *     for (...) { a = load ...; sum = mma a, b, sum }
 *
 * becomes
 *
 *     for (...) { a = load ...  // early, by TMA
 *                 sum = mma a, b, sum }  // stays in the loop; 3 stages
 */
import { elementCount, type ForOp, type LoadOp, type MmaOp, type Op, type Value } from "../../ir/tile.js";
import { someOp } from "../../ir/walk.js";
import { blockedLayout } from "../../layout/blocked.js";
import { vectorIn } from "../block/accesses.js";
import { Analysis } from "../block/analysis.js";
import { isSingleThread, replaceOps } from "../block/groups.js";
import { bytesIn, planOf, productPlanOf, scheduleOf } from "../block/ir.js";
import type { AccessPlan, BlockProgram, Group, Planned, PlannedMma, ScheduledLoop } from "../block/ir.js";
import type { GpuTarget } from "../target.js";
import { Lookahead } from "./lookahead.js";
import type { PassContext } from "./pass.js";
import { obstacleToTma } from "./tma-rules.js";

const DEFAULT_STAGES = 3;
/** What the default number of stages leaves free, for reductions and changes of layout within the loop. */
const RESERVED_BYTES = 2048;
/** The most of a thread's registers that loads in flight may take. */
const PREFETCH_REGISTERS = 64;

function feedsMma(analysis: Analysis, value: Value, seen = new Set<Value>()): boolean {
  if (seen.has(value)) return false;
  seen.add(value);
  return analysis.usersOf(value).some((user) => {
    if (user.kind === "mma") return user.a === value || user.b === value;
    const passesOn = ["map", "reshape", "permute", "broadcast", "slice", "concat"].includes(user.kind);
    return passesOn && feedsMma(analysis, user.results[0], seen);
  });
}

interface Site {
  readonly analysis: Analysis;
  readonly target: GpuTarget;
  readonly group: Group;
  readonly loop: ForOp;
  /** Unless the kernel asks for a number. */
  readonly maxStages: number;
}

/** The new plans of a loop's loads. */
type LoadPlans = Map<Op, AccessPlan>;

/** A load that has no plan in the result cannot start early. */
function choosePaths({ analysis, target, group }: Site, loads: readonly LoadOp[], mayUseShared: boolean): LoadPlans {
  const plans: LoadPlans = new Map();
  let registers = PREFETCH_REGISTERS;
  for (const load of loads) {
    const plan = planOf(load);
    const layout = blockedLayout(group, plan);
    const bytes = vectorIn(layout, plan) * plan.elementBytes;
    // A copy can only pad with zeros.
    const canCopy = mayUseShared && Object.is(analysis.constantOf(load.padding), 0);
    const obstacle = canCopy && target.tensorCopies ? obstacleToTma(analysis, load) : undefined;
    if (canCopy && target.tensorCopies && !obstacle) {
      plans.set(load, { ...plan, path: "tma" });
    } else if (canCopy && target.asyncCopies && bytes >= 4) {
      plans.set(load, { ...plan, path: "cp.async", reason: plan.reason ?? obstacle });
    } else {
      registers -= (layout.count * plan.elementBytes) / Math.min(4, bytes);
      if (registers >= 0) plans.set(load, { ...plan, path: "prefetch" });
    }
  }
  return plans;
}

/** `stages` is absent if no load of the loop can, or should, start early. */
function scheduleLoads(site: Site): { stages?: number; plans: LoadPlans } {
  const { analysis, target, group, loop } = site;
  const asked = analysis.program.options.stages;
  const isWanted = (op: Op): op is LoadOp =>
    op.kind === "load" &&
    op.hints.latency !== 1 &&
    elementCount(op.results[0].shape) >= 1 << group.laneBits &&
    (op.hints.latency !== undefined || feedsMma(analysis, op.results[0]));
  // Of a nest, only the innermost loop that can have a pipeline gets one.
  const holdsPipeline = someOp(loop.body, (op) => scheduleOf(op) !== undefined);
  const wanted = asked === 1 || isSingleThread(group) || holdsPipeline ? [] : loop.body.ops.filter(isWanted);
  if (wanted.length === 0) return { plans: new Map() };

  const lookahead = new Lookahead(analysis, loop);
  const candidates = wanted.filter((load) => lookahead.canRunEarly(load));
  let plans = choosePaths(site, candidates, true);
  const copied = [...plans].filter(([, { path }]) => path !== "prefetch");
  const stageBytes = copied.reduce((sum, [load]) => sum + bytesIn(load.results[0]), 0);
  const stages = asked ?? Math.min(site.maxStages, Math.floor((target.maxSharedBytes - RESERVED_BYTES) / stageBytes));
  if (stages < 2) plans = choosePaths(site, candidates, false);
  const isPipelined = plans.size > 0;
  for (const load of wanted) {
    const heldBack = lookahead.obstacleToReading(load.tensor);
    if (heldBack) plans.set(load, { ...planOf(load), heldBack });
  }
  return { stages: isPipelined ? Math.max(2, stages) : undefined, plans };
}

/** Whether the loop carries the product's sum for it alone. */
function accumulates({ analysis, loop }: Site, { acc, results: [sum] }: MmaOp): boolean {
  const { params, yields } = loop.body;
  const isCarried = yields.includes(sum) && params[1 + yields.indexOf(sum)] === acc;
  return isCarried && analysis.usersOf(sum).length === 1 && analysis.usersOf(acc).length === 1;
}

function scheduleLoop(site: Site): ScheduledLoop {
  const { loop } = site;
  const { stages, plans } = scheduleLoads(site);
  const products = loop.body.ops.filter((op) => op.kind === "mma");
  // A product that runs on into the next trip holds a slot for it, and only TMA refills a slot late enough.
  const allByTma = [...plans.values()].every(({ path = "tma" }) => path === "tma");
  const maySpanTrips = products.length === 1 && stages !== undefined && stages > 2 && allByTma;
  const staying = products.filter((op) => {
    const { unit, hasPartialSums } = productPlanOf(op);
    // Between trips that wait for it, the sum of a `wgmma` is in ordinary registers anyway.
    const gains = unit === "tcgen05" || (unit === "wgmma" && !hasPartialSums && maySpanTrips);
    return gains && accumulates(site, op);
  });

  const ops = loop.body.ops.map((op): Planned<LoadOp> | PlannedMma | Op => {
    if (op.kind === "load" && plans.has(op)) return { ...op, plan: plans.get(op) };
    if (op.kind === "mma" && staying.includes(op)) return { ...op, plan: { ...productPlanOf(op), staysInLoop: true } };
    return op;
  });
  const schedule = stages === undefined ? undefined : { stages, productSpansTrips: maySpanTrips && staying.length > 0 };
  return { ...loop, body: { ...loop.body, ops }, schedule };
}

export function scheduleLoops(program: BlockProgram, { target, economy }: PassContext): BlockProgram {
  if (!someOp(program.body, (op) => op.kind === "for")) return program;
  const analysis = new Analysis(program);
  const maxStages = economy?.maxStages ?? DEFAULT_STAGES;
  return replaceOps(program, (loop, group) =>
    loop.kind === "for" ? scheduleLoop({ analysis, target, group, loop, maxStages }) : loop,
  );
}
