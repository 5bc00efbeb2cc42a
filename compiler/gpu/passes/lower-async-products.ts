/**
 * Turns each `mma` that runs on asynchronous tensor cores into the operations that `tilec/arch` has for them:
 *
 *     y = mma a, b, x    becomes    store sum, x; wgmma a, b, sum; wgmmaWait 0; y = load sum
 *
 * Where the sum stays in a loop, the store goes before the loop and the load after it, and the loop no longer carries
 * the sum. If the schedule lets the product span trips, each trip waits only for the product of the trip before.
 */
import type { ForOp, MmaOp, Op, Value } from "../../ir/tile.js";
import { gpuOpsIn, someOp } from "../../ir/walk.js";
import { BlockBuilder } from "../block/builder.js";
import { replaceOps } from "../block/groups.js";
import {
  productPlanOf,
  scheduleOf,
  viewOf,
  type BlockBuffer,
  type BlockProgram,
  type Completions,
} from "../block/ir.js";
import type { PlannedAsyncMma, TensorMemoryPlan, WarpgroupPlan } from "../block/ir.js";
import { addInParts } from "./wgmma-in-parts.js";

/** The steps of a product on one kind of tensor core. Each appends its operations. */
interface Steps {
  readonly sum: BlockBuffer;
  /** What comes before the first use of the sum, and after the last. */
  open(): void;
  close(): void;
  /** Makes what was stored in the sum visible to the first product of a loop. */
  publish(): void;
  /** Starts the product, and waits for it; or with `leavesRunning`, for the one before it. */
  multiply(accumulate: Value, leavesRunning: boolean): void;
  waitForAll(): void;
}

function wgmmaSteps(b: BlockBuilder, op: MmaOp, { product }: WarpgroupPlan): Steps {
  const sum: BlockBuffer = { space: "registers", dtype: op.acc.dtype, shape: op.acc.shape, name: "sum" };
  return {
    sum,
    open: () => b.gpu({ name: "allocate", buffer: sum }),
    close: () => b.gpu({ name: "free", buffer: sum }),
    publish() {},
    multiply(accumulate, leavesRunning) {
      const operands = { a: op.a, b: op.b, sum: b.whole(sum), accumulate };
      const start: PlannedAsyncMma = { kind: "gpu", name: "wgmma", ...operands, product, results: [], span: b.span };
      b.append(start);
      b.gpu({ name: "wgmmaWait", pending: leavesRunning ? 1 : 0 });
    },
    waitForAll: () => b.gpu({ name: "wgmmaWait", pending: 0 }),
  };
}

/** The threads meet, with what they did to tensor memory ordered before what comes next. */
function meet(b: BlockBuilder): void {
  b.gpu({ name: "tcgen05Fence", side: "beforeBarrier" });
  b.gpu({ name: "syncThreads", sharedOnly: true });
  b.gpu({ name: "tcgen05Fence", side: "afterBarrier" });
}

/** Product -1 counts as complete, since the phase before an mbarrier's first does. */
function waitForProduct(b: BlockBuilder, { barriers }: Completions, number: Value): void {
  const barrier = b.at(barriers, b.apply("and", number, 1));
  b.gpu({ name: "mbarrierWait", barrier, parity: b.apply("and", b.apply("shr", number, 1), 1) });
  b.gpu({ name: "tcgen05Fence", side: "afterBarrier" });
}

function tcgen05Steps(b: BlockBuilder, op: MmaOp, { sum, left, completions }: TensorMemoryPlan): Steps {
  const { barriers, count } = completions;
  const loadCount = (): Value => b.gpu({ name: "load", piece: b.whole(count) }, [count])[0];
  return {
    sum,
    // Its columns are reserved for the whole kernel.
    open() {},
    close() {},
    publish: () => meet(b),
    multiply(accumulate, leavesRunning) {
      if (left) b.gpu({ name: "store", piece: b.whole(left), value: op.a });
      // One thread starts the product, so all must be done with what it reads and overwrites.
      if (!leavesRunning) meet(b);
      const number = loadCount();
      b.gpu({ name: "store", piece: b.whole(count), value: b.apply("add", number, 1) });
      const barrier = b.at(barriers, b.apply("and", number, 1));
      b.oneThread(() => {
        b.gpu({ name: "tcgen05Mma", a: left ? b.whole(left) : op.a, b: op.b, sum: b.whole(sum), accumulate });
        b.gpu({ name: "tcgen05Commit", barrier });
      });
      waitForProduct(b, completions, leavesRunning ? b.apply("sub", number, 1) : number);
    },
    waitForAll: () => waitForProduct(b, completions, b.apply("sub", loadCount(), 1)),
  };
}

const isAsync = (op: Op): op is MmaOp => op.kind === "mma" && productPlanOf(op).unit !== "warp";

function stepsOf(b: BlockBuilder, op: MmaOp): Steps {
  const plan = productPlanOf(op) as WarpgroupPlan | TensorMemoryPlan;
  return plan.unit === "wgmma" ? wgmmaSteps(b, op, plan) : tcgen05Steps(b, op, plan);
}

function lowerAlone(op: MmaOp): Op[] {
  const b = new BlockBuilder(op.span);
  const plan = productPlanOf(op);
  if (plan.unit === "wgmma" && plan.hasPartialSums) return addInParts(op, plan);
  const steps = stepsOf(b, op);
  steps.open();
  if (!plan.startsFromZero) b.gpu({ name: "store", piece: b.whole(steps.sum), value: op.acc });
  steps.multiply(b.constant("bool", plan.startsFromZero ? 0 : 1), false);
  b.define(op.results[0], { name: "load", piece: b.whole(steps.sum) });
  steps.close();
  return b.ops;
}

/** Whether the product's operands stay as they are through the next trip. Those that each trip prepares do not. */
function mayRunOn(loop: ForOp, op: MmaOp): boolean {
  const ofOneTrip = gpuOpsIn(loop.body, "allocate").map(({ buffer }) => buffer);
  const lasts = (operand: Value): boolean => {
    const view = viewOf(operand);
    return view !== undefined && !ofOneTrip.includes(view.buffer);
  };
  return scheduleOf(loop)?.productSpansTrips === true && lasts(op.a) && lasts(op.b);
}

function lowerInLoop(loop: ForOp, staying: readonly MmaOp[]): Op[] {
  const b = new BlockBuilder(loop.span);
  const { params, ops, yields } = loop.body;
  const places = staying.map((op) => yields.indexOf(op.results[0]));
  const allSteps = staying.map((op) => stepsOf(b, op));
  allSteps.forEach((steps, i) => {
    steps.open();
    b.gpu({ name: "store", piece: b.whole(steps.sum), value: loop.inits[places[i]] });
    steps.publish();
  });

  const others = (values: readonly Value[]): Value[] => values.filter((_, i) => !places.includes(i));
  const body = b.block([params[0], ...others(params.slice(1))], () => {
    for (const op of ops) {
      b.span = op.span;
      if (op.kind !== "mma" || !staying.includes(op)) b.append(op);
      else allSteps[staying.indexOf(op)].multiply(b.constant("bool", 1), mayRunOn(loop, op));
    }
    return others(yields);
  });
  b.span = loop.span;
  b.append({ ...loop, inits: others(loop.inits), body, results: others(loop.results) });

  allSteps.forEach((steps, i) => {
    steps.waitForAll();
    b.define(loop.results[places[i]], { name: "load", piece: b.whole(steps.sum) });
    steps.close();
  });
  return b.ops;
}

export function lowerAsyncProducts(program: BlockProgram): BlockProgram {
  if (!someOp(program.body, isAsync)) return program;
  return replaceOps(program, (op) => {
    if (isAsync(op)) return productPlanOf(op).staysInLoop ? op : lowerAlone(op);
    const staying = op.kind === "for" ? op.body.ops.filter(isAsync) : [];
    return op.kind === "for" && staying.length > 0 ? lowerInLoop(op, staying) : op;
  });
}
