/**
 * Carries out each loop's schedule, in the operations that `tilec/arch` also has. With two stages and `cp.async`,
 *
 *     for (i < n) { a = load x[i]; sum = mma a, b, sum }
 *
 * becomes
 *
 *     allocate ring; cpAsync x[0] to ring[0]
 *     for (i < n) { cpAsyncWait; syncThreads; a = view ring[slot]; sum = mma a, b, sum; cpAsync x[i + 1] to ring[other] }
 *     cpAsyncWait; free ring
 */
import { elementCount, type LoadOp, type Op, type Value } from "../../../ir/tile.js";
import { someOp } from "../../../ir/walk.js";
import { removeDeadCode } from "../../../passes/dead-code.js";
import { Analysis } from "../../block/analysis.js";
import { BlockBuilder, copyOp, twinOf } from "../../block/builder.js";
import { replaceOps } from "../../block/groups.js";
import { layoutOf, planOf, scheduleOf, type BlockOp, type BlockProgram } from "../../block/ir.js";
import { addressingOf } from "../lookahead.js";
import type { PassContext } from "../pass.js";
import { copyPipeline } from "./cp-async.js";
import type { Pipeline, PipelineSite } from "./pipeline.js";
import { registerPipeline } from "./prefetch.js";
import { tmaPipeline } from "./tma.js";

const PIPELINES = { tma: tmaPipeline, "cp.async": copyPipeline, prefetch: registerPipeline } as const;

type LoopSite = Omit<PipelineSite, "loads" | "addressing">;

const isEarly = (op: Op): op is LoadOp => op.kind === "load" && planOf(op).path !== undefined;

/** One for each way that the loop's loads travel. */
function startPipelines(site: LoopSite): Pipeline[] {
  const early = site.loop.body.ops.filter(isEarly);
  return Object.entries(PIPELINES).flatMap(([path, start]) => {
    const loads = early.filter((load) => planOf(load).path === path);
    return loads.length > 0 ? [start({ ...site, loads, addressing: addressingOf(site.loop, loads) })] : [];
  });
}

/** Appends one trip, and gives what it yields. `states` has the loop's parameters for each pipeline. */
function appendTrip({ b, loop, group }: LoopSite, pipelines: readonly Pipeline[], states: readonly Value[][]): Value[] {
  const [trip, ...carried] = loop.body.params;
  const replacements = new Map<Value, Value>();
  const trips = pipelines.map((pipeline, i) => pipeline.begin(trip, states[i], replacements));

  function startLaterLoads(): void {
    const { ops } = b.effects(() => trips.forEach((each) => each.startLaterLoads?.()));
    for (const op of ops) b.append({ ...op, isAhead: true } as BlockOp);
  }
  const ops = loop.body.ops.filter((op) => !isEarly(op));
  const firstProduct = ops.find((op) => op.kind === "mma");
  if (!firstProduct) startLaterLoads();
  for (const op of ops) {
    b.append(replacements.size > 0 ? copyOp(op, replacements, (value) => value) : op);
    if (op === firstProduct) startLaterLoads();
  }

  // What the loop carries may still be a view of a slot, so it goes to registers before the slot is given up.
  b.span = loop.span;
  const yields = loop.body.yields
    .map((value) => replacements.get(value) ?? value)
    .map((value, i) => (elementCount(value.shape) > 1 ? b.convert(value, layoutOf(carried[i], group)) : value));
  return [...yields, ...trips.flatMap((each) => each.end())];
}

function expandLoop(site: LoopSite): Op[] {
  const { b, loop } = site;
  const pipelines = startPipelines(site);
  const states = pipelines.map(({ inits }) => inits.map(twinOf));
  b.span = loop.span;
  const body = b.block([...loop.body.params, ...states.flat()], () => appendTrip(site, pipelines, states));
  const inits = [...loop.inits, ...pipelines.flatMap((pipeline) => pipeline.inits)];
  b.append({ ...loop, inits, body, results: [...loop.results, ...states.flat().map(twinOf)] });
  b.span = loop.span;
  for (const pipeline of pipelines) pipeline.finish();
  return b.ops;
}

export function expandSchedules(program: BlockProgram, { target }: PassContext): BlockProgram {
  if (!someOp(program.body, (op) => scheduleOf(op) !== undefined)) return program;
  const analysis = new Analysis(program);
  const expanded = replaceOps(program, (loop, group) => {
    const schedule = scheduleOf(loop);
    if (loop.kind !== "for" || !schedule) return loop;
    return expandLoop({ b: new BlockBuilder(loop.span), analysis, target, group, loop, schedule });
  });
  // Each trip computed the addresses of its own loads, which nothing needs now.
  return removeDeadCode(expanded);
}
