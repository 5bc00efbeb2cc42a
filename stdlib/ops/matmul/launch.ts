/** From a checked call of `matmul` to its launches. */
import { i64, type DType } from "../../../compiler/api/dtypes.js";
import { ALIGNMENT } from "../../../compiler/signature.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import { spanOf } from "../../../runtime/tensor/strides.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import type { Context, Machine } from "../../registry/context.js";
import { isGpu } from "../shared/machines.js";
import { lastSize } from "../shared/sizes.js";
import { mergeAxes, restrided, transposed, withRankAtLeast } from "../shared/views.js";
import { matmulKernel, partialKernel } from "./dense-kernels.js";
import { chooseDense, type DenseChoice } from "./dense-tilings.js";
import type { MatmulCall } from "./dense.js";
import { finishArguments, outputsOf, withViews } from "./epilogue.js";
import { blocksFor, placeCount } from "./places.js";
import { problemOf, type ProductProblem, type ProductTiling } from "./problem.js";
import { repacking } from "./repack.js";
import { launchInParts } from "./split.js";
import { sumsOf } from "./tiling.js";

export function sumsOfCall({ a, epilogue, out }: MatmulCall): DType<number> {
  return sumsOf(a.dtype, lastSize(a), isTensor(out) && !epilogue ? out.dtype : undefined);
}

/** A batch times one matrix is one tall product, where the strides allow it. */
function folded(call: MatmulCall): MatmulCall {
  const { a, b, c, operands, out } = call;
  const isOneRow = (x: unknown): boolean => !isTensor(x) || x.shape.length < 2;
  if (a.shape.length === 2 || b.shape.length > 2 || !isTensor(out)) return call;
  if (!isOneRow(c) || !Object.values(operands).every(isOneRow)) return call;
  const [rows, results] = mergeAxes([a, out], 1);
  return { ...call, a: rows, out: results };
}

/** An axis of size 1 may have any stride, and the compiler would take an odd one for misalignment. */
function withAlignedOnes(x: Tensor): Tensor {
  if (!x.shape.includes(1) || (lastSize(x) === 1 && lastSize(x, 2) === 1)) return x;
  const aligned = cdiv(Math.max(1, spanOf(x)), ALIGNMENT) * ALIGNMENT;
  const isOdd = (stride: number, axis: number): boolean => x.shape[axis] === 1 && stride % ALIGNMENT !== 0;
  return restrided(
    x,
    x.shape,
    x.strides.map((stride, axis) => (isOdd(stride, axis) ? aligned : stride)),
  );
}

/** The tiles for few rows serve this many columns too. */
const FEW_COLUMNS = 16;

/** The same product, in the form that the machine's tilings are made for. */
function arranged(given: MatmulCall, machine: Machine): MatmulCall {
  const call = folded(given);
  if (!isGpu(machine)) return call;
  const [a, b] = [call.a, call.b].map(withAlignedOnes);
  if (lastSize(b) > FEW_COLUMNS || lastSize(a, 2) <= FEW_COLUMNS) return { ...call, a, b };
  const finish = withViews(call, (x) => transposed(withRankAtLeast(x, 2)));
  return { ...call, ...finish, a: transposed(b), b: transposed(a) };
}

function gridOver(call: MatmulCall, processors: number): (tiling: Omit<ProductTiling, "BK">) => number {
  const [out] = outputsOf(call);
  return ({ BM, BN, PERSISTENT }) => blocksFor(placeCount(out, [BM, BN]), PERSISTENT, processors);
}

/** One launch, which finishes the result. */
export function launchTiled(
  call: MatmulCall,
  context: Context,
  setup: DenseChoice["setup"],
  sums: DType<number>,
): void {
  const { FORM, args } = finishArguments(call, sums, context);
  context.launch(matmulKernel, gridOver(call, context.processors), [call.a, call.b, args], {
    ...setup,
    constants: { FORM, WIDE: sums === i64 },
  });
}

function launchSplit(call: MatmulCall, context: Context, choice: DenseChoice, sums: DType<number>): void {
  const { splits } = choice;
  const grid = gridOver(call, Math.max(1, Math.floor(context.processors / splits)));
  launchInParts(context, { finish: call, sums, splits, workspace: call.workspace }, (partials) =>
    context.launch(
      partialKernel,
      (tiling) => [grid(tiling), splits],
      [call.a, call.b, partials],
      choice.partialSetup(),
    ),
  );
}

/** With the caller's number of splits, each is tiled as a product of its own. */
function chooseForSplits(machine: Machine, problem: ProductProblem, splits: number): DenseChoice {
  const each = isGpu(machine) ? { batch: problem.batch * splits, k: cdiv(problem.k, splits) } : {};
  return { ...chooseDense(machine, { ...problem, ...each, maySplit: false }), splits };
}

export interface MatmulLaunches {
  /** How many blocks share the inner axis. */
  readonly splits: number;
  launch(context: Context): void;
}

/** Decides how a call runs. `a` and `b` have two axes or more. */
export function launchesOf(given: MatmulCall, machine: Machine): MatmulLaunches {
  const call = arranged(given, machine);
  const { a, b, splitK, workspace } = call;
  const sums = sumsOfCall(call);
  const asGiven = problemOf(a, b, call, sums);
  // A caller who brings a workspace wants no memory to be allocated.
  const packing = workspace ? undefined : repacking(a, b, asGiven, machine);
  const problem = packing?.problem ?? asGiven;
  const isFixed = splitK !== undefined && problem.maySplit;
  const choice = isFixed ? chooseForSplits(machine, problem, splitK) : chooseDense(machine, problem);
  return {
    splits: choice.splits,
    launch(context) {
      const [left, right] = packing?.factors(context) ?? [a, b];
      const ready = { ...call, a: left, b: right };
      if (choice.splits > 1) launchSplit(ready, context, choice, sums);
      else launchTiled(ready, context, choice.setup, sums);
    },
  };
}

/** For other operators: launches what `matmul` would. `a` and `b` have two axes or more. */
export function launchMatmul(call: MatmulCall, context: Context): void {
  launchesOf(call, context).launch(context);
}
