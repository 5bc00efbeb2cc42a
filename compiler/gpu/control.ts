/** Lowers branches and loops. Their conditions are scalars, so all the threads of a group take them together. */
import type { Block, ForOp, IfOp, Op, Value, WhileOp } from "../ir/tile.js";
import { walk } from "../ir/walk.js";
import type { Register } from "../thread/ir.js";
import type { SharedBuffer } from "./allocator.js";
import type { Lowering } from "./context.js";
import { findInterior } from "./interior.js";
import type { MmaPlan } from "./mma.js";
import { copyPipeline, registerPipeline, type Pipeline } from "./pipeline.js";
import { DeferredTile, RegisterTile } from "./tiles.js";

/** The elements of `values`, each in the layout of its counterpart in `like`. */
function flatten(context: Lowering, values: readonly Value[], like: readonly Value[]): Register[] {
  return values.flatMap((value, i) => context.get(value, context.layoutOf(like[i])).elements);
}

/** Sets `values` from the first of the registers, in the layouts of `like`, and gives the rest. */
function unflatten(
  context: Lowering,
  values: readonly Value[],
  like: readonly Value[],
  registers: readonly Register[],
): Register[] {
  let taken = 0;
  values.forEach((value, i) => {
    const layout = context.layoutOf(like[i]);
    context.set(value, new RegisterTile(layout, registers.slice(taken, (taken += layout.count))));
  });
  return registers.slice(taken);
}

export function lowerIf(context: Lowering, { condition, then, otherwise, results }: IfOp): void {
  const arm = (block: Block) => (): Register[] =>
    context.scoped(() => {
      context.lowerOps(context, block.ops);
      return flatten(context, block.yields, results);
    });
  unflatten(context, results, results, context.b.if(context.scalar(condition), arm(then), arm(otherwise)));
}

/** Runs `lowerLoop` with each operand of an `mma` in `body` that comes from outside already where the `mma` wants it. */
function withSettledOperands(context: Lowering, body: Block, lowerLoop: () => Register[]): Register[] {
  const buffers: SharedBuffer[] = [];
  const { span } = context.b;
  const results = context.scoped(() => {
    const settled = new Set<Value>();
    walk(body, (op) => {
      const plan = op.kind === "mma" ? context.group.layouts.mmas.get(op) : undefined;
      if (op.kind !== "mma" || !plan) return;
      context.b.span = op.span;
      for (const operand of ["a", "b"] as const) {
        if (context.isHeld(op[operand]) && !settled.has(op[operand])) plan.settle(context, operand, buffers);
        settled.add(op[operand]);
      }
    });
    context.b.span = span;
    context.touch(buffers, false);
    return lowerLoop();
  });
  context.touch(buffers, false, true);
  for (const buffer of buffers) context.shared.free(buffer);
  return results;
}

export function lowerWhile(context: Lowering, { condition, inits, body, results }: WhileOp): void {
  const { params, ops, yields } = body;
  const firsts = flatten(context, inits, params);
  const lasts = withSettledOperands(context, body, () =>
    context.b.loop(context.scalar(condition), firsts, (registers) =>
      context.scoped(() => {
        unflatten(context, params, params, registers);
        context.lowerOps(context, ops);
        return [context.scalar(yields[0]), ...flatten(context, yields.slice(1), params)];
      }),
    ),
  );
  unflatten(context, results, params, lasts);
}

function startPipelines(context: Lowering, loop: ForOp): Pipeline[] {
  const { asyncCopies, tensorCopies } = context.target;
  const plan = context.group.layouts.pipelines.get(loop);
  if (!plan) return [];
  return (["tma", "cp.async", "prefetch"] as const).flatMap((path) => {
    const site = { context, loop, plan, loads: plan.loads.filter((load) => load.path === path) };
    if (site.loads.length === 0) return [];
    if (path === "tma" && tensorCopies) return [tensorCopies.pipeline(site)];
    return [path === "cp.async" && asyncCopies ? copyPipeline(site, asyncCopies) : registerPipeline(site)];
  });
}

/** The plan of the `mma` that gives this value, if it keeps the value itself from trip to trip. */
function keeperOf({ analysis, group }: Lowering, yielded: Value, loop: ForOp): MmaPlan | undefined {
  const op = analysis.definitions.get(yielded);
  const plan = op?.kind === "mma" && loop.body.ops.includes(op) ? group.layouts.mmas.get(op) : undefined;
  return plan?.enter && plan;
}

export function lowerFor(context: Lowering, loop: ForOp): void {
  const { b } = context;
  const { body, span } = loop;
  const [counter, ...carried] = body.params;
  const keepers = body.yields.map((value) => keeperOf(context, value, loop));
  const inRegisters = (values: readonly Value[]): Value[] => values.filter((_, i) => !keepers[i]);
  const params = inRegisters(carried);
  const early = context.group.layouts.pipelines.get(loop)?.loads ?? [];
  const ops = body.ops.filter((op) => !early.some((load) => load.op === op));
  const firstMma = ops.find((op) => op.kind === "mma") ?? loop;
  const pipelines = startPipelines(context, loop);
  b.span = span;
  const firsts = [
    ...flatten(context, inRegisters(loop.inits), params),
    ...pipelines.flatMap((pipeline) => pipeline.inits),
  ];

  function lowerTrip(trip: Register, registers: Register[], trueMasks: readonly Op[]): Register[] {
    for (const {
      results: [mask],
    } of trueMasks) {
      context.set(mask, new DeferredTile((layout) => RegisterTile.build(layout, () => b.true)));
    }
    context.setScalar(counter, trip);
    const state = unflatten(context, params, params, registers);
    const trips = pipelines.map((pipeline) => pipeline.begin(trip, state.splice(0, pipeline.inits.length)));
    context.overlapped.set(
      firstMma,
      trips.map((each) => () => each.issue?.()),
    );
    context.overlapWith(loop);
    context.lowerOps(
      context,
      ops.filter((op) => !trueMasks.includes(op)),
    );
    b.span = span;
    return [...flatten(context, inRegisters(body.yields), params), ...trips.flatMap((each) => each.end())];
  }

  keepers.forEach((plan, i) => plan?.enter?.(context, context.get(loop.inits[i], plan.accumulator)));
  let kept: (RegisterTile | undefined)[] = [];
  const lasts = withSettledOperands(context, body, () => {
    const run = (from: Register, to: Register, inits: readonly Register[], trueMasks: readonly Op[]): Register[] =>
      b.repeat(from, to, inits, (trip, state) => context.scoped(() => lowerTrip(trip, state, trueMasks)));
    const [zero, interior] = [b.constant(counter.dtype, 0), findInterior(context, loop)];
    const reached = interior ? run(zero, interior.trips, firsts, interior.masks) : firsts;
    const registers = run(interior?.trips ?? zero, context.scalar(loop.trips), reached, []);
    kept = keepers.map((plan) => plan?.leave?.(context));
    return registers;
  });
  for (const pipeline of pipelines) pipeline.finish();
  unflatten(context, inRegisters(loop.results), params, lasts);
  kept.forEach((tile, i) => tile && context.set(loop.results[i], tile));
}
