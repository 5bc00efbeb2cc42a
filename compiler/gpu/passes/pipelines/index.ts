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
import { elementCount, type Block, type Op, type Value } from "../../../ir/tile.js";
import { mapBlocks, mapOperands, mayAlias, someOp } from "../../../ir/walk.js";
import { removeDeadCode } from "../../../passes/dead-code.js";
import { Analysis } from "../../block/analysis.js";
import { BlockBuilder, twinOf } from "../../block/builder.js";
import { replaceOps } from "../../block/groups.js";
import { layoutOf, planOf, scheduleOf, type BlockOp, type BlockProgram } from "../../block/ir.js";
import { isLoop, Lookahead, type Loop, type Read } from "../lookahead.js";
import type { PassContext } from "../pass.js";
import { copyPipeline } from "./cp-async.js";
import { releaseSlots, type Pipeline, type PipelineSite } from "./pipeline.js";
import { registerPipeline } from "./prefetch.js";
import { tmaPipeline } from "./tma.js";

const PIPELINES = { tma: tmaPipeline, "cp.async": copyPipeline, prefetch: registerPipeline } as const;

type LoopSite = Omit<PipelineSite, "loads">;

/** A pipeline, with the loads that it makes. */
type Started = Pipeline & { readonly loads: readonly Read[] };

/** One for each way that these loads travel. */
function startPipelines(site: LoopSite, reads: readonly Read[]): Started[] {
  return Object.entries(PIPELINES).flatMap(([path, start]) => {
    const loads = reads.filter((load) => planOf(load).path === path);
    site.b.span = site.loop.span;
    return loads.length > 0 ? [{ ...start({ ...site, loads }), loads }] : [];
  });
}

/** Appends the body's operations, with what `tiles` gives in place of each early load. Gives what the body yields. */
function appendBody(
  b: BlockBuilder,
  body: Block,
  tiles: ReadonlyMap<Value, () => Value>,
  afterEach: (op: Op) => void,
): Value[] {
  const replacements = new Map<Value, Value>();
  const replaced = (value: Value): Value => replacements.get(value) ?? value;
  function append({ ops, yields }: Block): Value[] {
    for (const op of ops) {
      const tileOf = tiles.get(op.results[0]);
      b.span = op.span;
      if (tileOf) replacements.set(op.results[0], tileOf());
      else b.append(mapBlocks(mapOperands(op, replaced), (block) => b.block(block.params, () => append(block))));
      afterEach(op);
    }
    return yields.map(replaced);
  }
  return append(body);
}

/** Appends one trip, and gives what it yields. `states` has the loop's parameters for each pipeline. */
function appendTrip(site: LoopSite, pipelines: readonly Started[], states: readonly Value[][]): Value[] {
  const { b, loop, lookahead, group } = site;
  const trip = lookahead.trip ?? b.int(0);
  const trips = pipelines.map((pipeline, i) => pipeline.begin(trip, states[i]));
  const tiles = new Map(
    pipelines.flatMap(({ loads }, i) => loads.map((load, j) => [load.results[0], () => trips[i].tileOf(j)] as const)),
  );

  function startLaterLoads(): void {
    b.span = loop.span;
    const { ops } = b.effects(() => trips.forEach((each) => each.startLaterLoads?.()));
    for (const op of ops) b.append({ ...op, isAhead: true } as BlockOp);
  }
  const firstProduct = loop.body.ops.find((op) => op.kind === "mma");
  if (!firstProduct) startLaterLoads();
  const yields = appendBody(b, loop.body, tiles, (op) => op === firstProduct && startLaterLoads());

  // What the loop carries may still be a view of a slot, so it goes to registers before the slot is given up.
  b.span = loop.span;
  const carried = loop.body.params.slice(loop.body.params.length - loop.inits.length);
  const receivers = loop.kind === "for" ? carried : [loop.condition, ...carried];
  const held = yields.map((value, i) =>
    elementCount(value.shape) > 1 ? b.convert(value, layoutOf(receivers[i], group)) : value,
  );
  if (site.refillsLast) {
    for (const each of trips) each.beforeMeeting?.();
    releaseSlots(b, !usesTma(lookahead));
  }
  return [...held, ...trips.flatMap((each) => each.end())];
}

const usesTma = ({ reads }: Lookahead): boolean => reads.some((read) => planOf(read).path === "tma");

function expandLoop(site: LoopSite, reads: readonly Read[]): Op[] {
  const { b, loop } = site;
  const pipelines = startPipelines(site, reads);
  b.span = loop.span;
  for (const pipeline of pipelines) pipeline.beforeLoop?.();
  const states = pipelines.map(({ inits }) => inits.map(twinOf));
  const lasts = states.map((state) => state.map(twinOf));
  const body = b.block([...loop.body.params, ...states.flat()], () => appendTrip(site, pipelines, states));
  const inits = [...loop.inits, ...pipelines.flatMap((pipeline) => pipeline.inits)];
  b.append({ ...loop, inits, body, results: [...loop.results, ...lasts.flat()] });
  b.span = loop.span;
  pipelines.forEach((pipeline, i) => pipeline.finish(lasts[i]));
  return b.ops;
}

export function expandSchedules(program: BlockProgram, { target }: PassContext): BlockProgram {
  if (!someOp(program.body, (op) => scheduleOf(op) !== undefined)) return program;
  const analysis = new Analysis(program);
  const expanded = replaceOps(program, (loop, group, original) => {
    const schedule = scheduleOf(loop);
    if (!isLoop(loop) || !schedule) return loop;
    const isWritten = (read: Read): boolean => mayAlias(program, read.tensor.slots, schedule.written ?? []);
    const lookahead = new Lookahead(loop, (read) => (isWritten(read) ? "the tensor may be written" : undefined));
    const hasRing = lookahead.reads.some((read) => planOf(read).path === "cp.async");
    const refillsLast = usesTma(lookahead) || (hasRing && schedule.productSpansTrips);
    // An inner pipeline has left its first loads in this loop's body. Their plans are not for this loop to carry out.
    const own = new Set(new Lookahead(original as Loop, () => undefined).reads.map(({ results }) => results[0]));
    const reads = lookahead.reads.filter(({ results }) => own.has(results[0]));
    const b = new BlockBuilder(loop.span);
    return expandLoop({ b, analysis, target, group, loop, lookahead, schedule, refillsLast }, reads);
  });
  // Each trip computed the addresses of its own loads, which nothing needs now.
  return removeDeadCode(expanded);
}
