/**
 * Decides which loads of a loop start in an earlier trip and how they travel. It only writes the schedule down;
 * `pipelines/` carries it out.
 *
 *     for (...) { a = load ...; sum = mma a, b, sum }
 *
 * becomes
 *
 *     for (...) { a = load ...  // early, by TMA
 *                 sum = mma a, b, sum }  // 3 stages
 */
import { elementCount, type Block, type MmaOp, type Op, type Value } from "../../ir/tile.js";
import { mapBlocks, mayAlias, someOp, writtenSlots } from "../../ir/walk.js";
import type { Slot } from "../../signature.js";
import { Analysis } from "../block/analysis.js";
import { isSingleThread, replaceOps } from "../block/groups.js";
import { planOf, productPlanOf, scheduleOf } from "../block/ir.js";
import type { AccessPlan, BlockProgram, Planned, ScheduledLoop } from "../block/ir.js";
import { mayWait } from "../block/ordering.js";
import { bytesOfAll, choosePaths, feedsProduct, isCopied } from "./load-paths.js";
import type { Candidate, LoadPaths, LoopSite } from "./load-paths.js";
import { isLoop, isRead, Lookahead, type Read } from "./lookahead.js";
import type { PassContext } from "./pass.js";

/** Why no load of the loop starts early. */
function obstacleToPipeline({ analysis, group, loop }: LoopSite): string | undefined {
  if (isSingleThread(group)) return "a single thread runs the loop";
  if (loop.stages === 1) return "the loop asks for one stage";
  if ((loop.stages ?? analysis.program.options.stages) === 1) return "the kernel asks for one stage";
  const acquires = someOp(loop.body, (op) => analysis.ordering.revealsWrites(op));
  return acquires ? "the loop acquires, and no load may start before that" : undefined;
}

function obstacleInHints(load: Read): string | undefined {
  if (load.kind !== "load" || load.hints.latency !== 1) return undefined;
  return load.hints.isOnPeer ? "it is a get, which never starts early" : "it asks for a latency of 1";
}

/** Which loads can start early and gain by it. `holdBack` hears of the others. */
function findCandidates(
  site: LoopSite,
  lookahead: Lookahead,
  holdBack: (load: Read, why: string) => void,
): Candidate[] {
  const { analysis, target, group, loop } = site;
  const obstacle = obstacleToPipeline(site);
  const isLarge = (load: Read): boolean => elementCount(load.results[0].shape) >= 1 << group.laneBits;
  const holdsPipeline = someOp(loop.body, (op) => scheduleOf(op) !== undefined);
  const isBusy = holdsPipeline || someOp(loop.body, (op) => op.kind === "mma");
  const loadsTiles = lookahead.reads.some(isLarge);
  const fillsMemory = bytesOfAll(lookahead.reads) >= (target.bytesInFlight ?? Infinity);
  const indices = new Set<Read>();
  const candidates: Candidate[] = [];
  // A load that has a path already is made by another role.
  for (const load of lookahead.reads.filter((read) => !planOf(read).path)) {
    const latency = load.kind === "load" ? load.hints.latency : undefined;
    const isAsked = latency !== undefined || loop.stages !== undefined;
    const isOperand = isLarge(load) && (isAsked || feedsProduct(analysis, load.results[0]));
    const origin = obstacle ? undefined : lookahead.originOf(load);
    let why = obstacleInHints(load) ?? obstacle ?? origin?.obstacle;
    if (!isOperand && origin?.params.length === 0)
      why ??= "every trip reads the same elements, which stay in the cache";
    if (!isBusy && !loadsTiles) why ??= "the loop loads too little to gain by it";
    if (!isBusy && !isOperand && fillsMemory) why ??= "one trip's loads already keep this GPU's memory busy";
    if (why) {
      holdBack(load, why);
      continue;
    }
    origin?.reads.forEach((read) => indices.add(read));
    const followsCounter = loop.kind === "for" && origin?.params.every((param) => param === lookahead.trip) === true;
    const isPlainLoop = loop.kind === "for" && !loop.hasDerivedCount;
    const isPlain =
      isPlainLoop && followsCounter && !holdsPipeline && load.kind === "load" && loop.body.ops.includes(load);
    candidates.push({ load, use: isOperand ? "operand" : isBusy ? "beside" : "stream", isPlain });
  }
  return candidates.map((each) => (indices.has(each.load) ? { ...each, use: "index" } : each));
}

function scheduleLoads(site: LoopSite, written: readonly Slot[]): LoadPaths {
  const lookahead = new Lookahead(site.loop, (read) => {
    if (planOf(read).path) return "another role makes it";
    const isWritten = mayAlias(site.analysis.program, read.tensor.slots, written);
    return isWritten ? "the tensor may be written while the loop runs" : undefined;
  });
  const plans = new Map<Op, AccessPlan>();
  const candidates = findCandidates(site, lookahead, (load, why) =>
    plans.set(load, { ...planOf(load), heldBack: `not pipelined, since ${why}` }),
  );
  if (candidates.length === 0) return { plans };
  const paths = choosePaths(site, candidates);
  return { stages: paths.stages, plans: new Map([...plans, ...paths.plans]) };
}

/** Whether the loop carries the product's sum for it alone. */
function accumulates({ analysis, loop }: LoopSite, { acc, results: [sum] }: MmaOp): boolean {
  const { params, yields } = loop.body;
  const isCarried = yields.includes(sum) && params.at(yields.indexOf(sum) - yields.length) === acc;
  return isCarried && analysis.usersOf(sum).length === 1 && analysis.usersOf(acc).length === 1;
}

/** Whether the product can be left running at the end of a trip: nothing waits for its sum, and its operands last. */
function mayRunOn(site: LoopSite, op: MmaOp, plans: LoadPaths["plans"]): boolean {
  const { unit, hasPartialSums } = productPlanOf(op);
  function lasts(operand: Value): boolean {
    const source = site.analysis.definitionOf(operand);
    if (source?.kind === "reshape" || source?.kind === "permute") return lasts(source.source);
    const plan = source && plans.get(source);
    if (plan) return isCopied(plan);
    // What the threads write for a product with scales goes to slots that alternate.
    if (op.aScales) return true;
    // The metadata have a ring of their own, which should not make the product end early.
    if (op.metadata && source?.kind === "load" && planOf(source).isByRole) return true;
    return (
      !site.loop.body.params.includes(operand) && !site.loop.body.ops.some(({ results }) => results.includes(operand))
    );
  }
  // The next trip overwrites the registers from which a `wgmma` reads its metadata.
  if (unit === "wgmma" && op.metadata) return false;
  return unit !== "warp" && !hasPartialSums && accumulates(site, op) && lasts(op.a) && lasts(op.b);
}

function scheduleLoop(site: LoopSite): ScheduledLoop {
  const { analysis, loop } = site;
  // A loop that waits may be waiting for what another role of this kernel writes.
  const written = someOp(loop.body, mayWait) ? analysis.written : writtenSlots(loop.body);
  const { stages, plans } = scheduleLoads(site, written);
  const products = loop.body.ops.filter((op) => op.kind === "mma");
  // A product that runs on into the next trip holds a slot for it.
  const productSpansTrips = stages !== undefined && stages > 2 && products.some((op) => mayRunOn(site, op, plans));

  function annotate(op: Op): Planned<Read> | Op {
    if (isRead(op) && plans.has(op)) return { ...op, plan: plans.get(op) };
    return op.kind === "if" ? mapBlocks(op, annotateAll) : op;
  }
  const annotateAll = (block: Block): Block => ({ ...block, ops: block.ops.map(annotate) });
  const schedule = stages === undefined ? undefined : { stages, productSpansTrips, written };
  return { ...loop, body: annotateAll(loop.body), schedule };
}

export function scheduleLoops(program: BlockProgram, { target, economy }: PassContext): BlockProgram {
  if (!someOp(program.body, isLoop)) return program;
  const analysis = new Analysis(program);
  return replaceOps(program, (loop, group) =>
    isLoop(loop) ? scheduleLoop({ program, analysis, target, economy, group, loop }) : loop,
  );
}
