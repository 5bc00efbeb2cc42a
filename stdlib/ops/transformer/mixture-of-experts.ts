/**
 * A mixture of gated experts, with no trip to the host. An assignment is one token's choice of one expert. The
 * assignments are sorted by expert, so that each expert's are the rows of a matrix product.
 */
import { bf16, i32 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { ProductTiles } from "../cpu-tilings.js";
import type { Context, Machine } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { asRows, writingRows } from "../shared/flatten.js";
import { dot, read, readRows, writeRows } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { RowBlock, rowGrid, rowSetup } from "../shared/rows.js";
import { lastSize, powerOfTwoFrom } from "../shared/sizes.js";
import { range } from "../shared/views.js";
import { isAligned as hasAlignedRuns } from "../matmul/problem.js";
import { hasWarpgroups } from "../shared/machines.js";
import { tokenDownKernel, tokenGateKernel } from "./experts/one-token.js";
import { downKernel, gateKernel } from "./experts/products.js";
import { sortAssignments, spreadTokens } from "./experts/routing.js";
import { EXPERT_TILINGS, ONE_TOKEN_TILINGS, type ExpertProblem } from "./experts/tilings.js";

/** `results` is [token, choice, feature], and has not been written where the choice is no expert. */
const mixKernel = kernel(
  (
    results: Tensor,
    experts: Tensor,
    weights: Tensor,
    out: Tensor,
    count: number,
    { ROWS = 1, WIDTH = 1024, WHOLE = true },
  ) => {
    const rows = new RowBlock(out, ROWS, WIDTH, WHOLE);
    rows.write(out, (piece) => {
      let sum = t.zeros([ROWS, WIDTH], floatFor(results.dtype));
      for (let choice = 0; choice < experts.shape[1]; choice++) {
        const expert = rows.loadColumn(experts, choice);
        const term = rows.loadColumn(weights, choice) * rows.load(results.select(1, choice), piece);
        sum += expert >= 0 && expert < count ? term : 0;
      }
      return sum;
    });
  },
  { name: "experts_mix" },
);

/** The routing of `mixtureOfExperts`: which experts each token goes to, and how much each counts. */
export interface MixtureOfExpertsOptions {
  /** `i32`, as [...token, choice], such as `topk` gives. A choice that is no expert's number adds nothing. */
  readonly experts: Tensor;
  /** What each choice's result is multiplied by, as [...token, choice]. */
  readonly weights: Tensor;
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
}

type MixtureCall = Readonly<Record<"x" | "gateUp" | "down" | "experts" | "weights" | "out", Tensor>>;

const halvesOf = (gateUp: Tensor): Tensor[] => {
  const inner = gateUp.shape[1] / 2;
  return [gateUp.slice(1, 0, inner), gateUp.slice(1, inner)];
};

/** The grid and the setup of the product of `left` and the `weights`. */
function productOf(
  context: Context,
  stage: ExpertProblem["stage"],
  left: Tensor,
  weights: Tensor,
  assignments: number,
) {
  const [experts, columns, depth] = weights.shape;
  const isAligned = [left, weights].every(hasAlignedRuns) && left.strides[1] === 1;
  const problem = { stage, dtype: weights.dtype.name, isAligned, experts, rows: assignments / experts, columns, depth };
  const { tiling, setup } = EXPERT_TILINGS.choose(context, problem);
  // Each expert may end with a tile that is not full.
  const mostTiles = ({ BM, BN }: ProductTiles): number =>
    Math.min(assignments, Math.floor(assignments / BM) + experts) * cdiv(columns, BN);
  return {
    ...setup,
    constants: { EXPERTS: powerOfTwoFrom(experts) },
    grid: (tiles: ProductTiles): number => Math.min(mostTiles(tiles), tiling.fill * context.processors),
  };
}

/** Fills `results`, which has a row for each assignment. */
function launchExperts({ x, gateUp, down, experts }: MixtureCall, results: Tensor, context: Context): void {
  const choices = lastSize(experts);
  const [count, , inner] = down.shape;
  const routing = sortAssignments(context, experts, count);
  const { order, bounds } = routing;
  const [assignments] = order.shape;
  // The hidden values are products of two sums, which fp8 would saturate or round to 0.
  const hidden = context.scratch([assignments, inner], bytesOf(x.dtype.name) === 1 ? bf16 : x.dtype);
  const [gates, ups] = halvesOf(gateUp);

  // TMA cannot gather the tokens, and a copy of them costs less than doing without it.
  const isSpread = hasWarpgroups(context) && bytesOf(x.dtype.name) === 2 && hasAlignedRuns(gates);
  const rows = isSpread ? spreadTokens(context, x, routing, choices) : x;
  const gate = productOf(context, "gate", rows, gates, assignments);
  context.launch(
    gateKernel,
    gate.grid,
    [rows, gates, ups, isSpread ? undefined : order, bounds, hidden, choices],
    gate,
  );
  const back = productOf(context, "down", hidden, down, assignments);
  context.launch(downKernel, back.grid, [hidden, down, order, bounds, results], back);
}

function launchSorted(call: MixtureCall, context: Context): void {
  const { x, experts, weights, out } = call;
  const [tokens, choices] = experts.shape;
  const [count, features] = call.down.shape;
  // `bf16` has the range of `f32`, and halves what a GPU writes here and reads back.
  const isNarrow = context.deviceType !== "cpu" && x.dtype === bf16 && out.dtype === bf16;
  const results = context.scratch([tokens * choices, features], isNarrow ? bf16 : floatFor(x.dtype));
  if (count > 0 && choices > 0) launchExperts(call, results, context);
  const byToken = results.reshape([tokens, choices, features]);
  context.launch(mixKernel, rowGrid(out), [byToken, experts, weights, out, count], rowSetup(context, out, 2));
}

function launchOneToken(call: MixtureCall, context: Context): void {
  const [x, experts, weights, out] = [call.x, call.experts, call.weights, call.out].map((each) => each.select(0, 0));
  const { gateUp, down } = call;
  const [choices] = experts.shape;
  const [, features, inner] = down.shape;
  const hidden = context.scratch([choices, inner], floatFor(x.dtype));
  const setupFor = (stage: ExpertProblem["stage"], matrices: Tensor, columns: number) => {
    const isAligned = hasAlignedRuns(matrices) && (stage === "down" || hasAlignedRuns(x));
    const problem = { stage, dtype: x.dtype.name, isAligned, columns, depth: lastSize(matrices) };
    return ONE_TOKEN_TILINGS.choose(context, problem).setup;
  };
  context.launch(
    tokenGateKernel,
    ({ BN }) => choices * cdiv(inner, BN),
    [x, ...(halvesOf(gateUp) as [Tensor, Tensor]), experts, weights, hidden],
    setupFor("gate", gateUp, choices * inner),
  );
  const args: [Tensor, Tensor, Tensor, Tensor] = [hidden, down, experts, out];
  context.launch(tokenDownKernel, ({ BN }) => cdiv(features, BN), args, setupFor("down", down, features));
}

function objectionToOneToken({ x, gateUp, down }: MixtureCall, { deviceType }: Machine): string | undefined {
  if (deviceType === "cpu") return "the CPU's products are as fast";
  if (x.size !== lastSize(x)) return "there is more than one token";
  return gateUp.strides[2] === 1 && down.strides[2] === 1 ? undefined : "the rows of the weights are not contiguous";
}

/** Gives `launch` the tokens as the rows of matrices. */
const withRows =
  (launch: (call: MixtureCall, context: Context) => void) =>
  (call: MixtureCall, context: Context): void => {
    const [x, experts, weights] = [call.x, call.experts, call.weights].map((each) => asRows(context, each));
    writingRows(context, call.out, (out) => launch({ ...call, x, experts, weights, out }, context));
  };

const mixtureOfExpertsOperator = defineOperator({
  name: "mixtureOfExperts",
  check(check, x: Tensor, gateUp: Tensor, down: Tensor, options: MixtureOfExpertsOptions): MixtureCall {
    const { experts, weights, out } = check.options(options, ["experts", "weights", "out"]);
    const { shape, dtype } = check.input("x", x, { shape: ["...", "feature"], dtype: "float" });
    const [count, , inner] = check.input("down", down, { shape: ["expert", lastSize(x), "inner"], dtype }).shape;
    return {
      x,
      gateUp: check.input("gateUp", gateUp, { shape: [count, 2 * inner, lastSize(x)], dtype }),
      down,
      experts: check.input("experts", experts, { shape: [...shape.slice(0, -1), "choice"], dtype: i32 }),
      weights: check.input("weights", weights, { shape: experts.shape, dtype: "float" }),
      out: check.result("out", out, { shape, dtype, inPlace: [x] }),
    };
  },
  reference({ x, gateUp, down, experts, weights, out }) {
    const [tokenAt, gateUpAt, downAt] = [x, gateUp, down].map(readRows);
    const [expertAt, weightAt] = [experts, weights].map(read);
    const [count, features, inner] = down.shape;
    writeRows(out, (...token) => {
      const sum = new Array<number>(features).fill(0);
      for (const choice of range(lastSize(experts))) {
        const expert = expertAt(...token, choice);
        if (expert < 0 || expert >= count) continue;
        const project = (row: number): number => dot(gateUpAt(expert, row), tokenAt(...token));
        const hidden = range(inner).map((i) => (project(i) / (1 + Math.exp(-project(i)))) * project(inner + i));
        for (const i of range(features)) sum[i] += weightAt(...token, choice) * dot(downAt(expert, i), hidden);
      }
      return sum;
    });
  },
  implementations: [
    {
      name: "one-token",
      supports: (call, machine) => objectionToOneToken(call, machine) ?? true,
      run: withRows(launchOneToken),
    },
    { name: "sorted", run: withRows(launchSorted) },
  ],
});

/**
 * For each token of `x`, [...token, feature], the weighted sum over its experts of `down @ siluAndMultiply(gateUp @ x)`.
 * `gateUp` is [expert, 2 * inner, feature], and `down` is [expert, feature, inner].
 */
export const mixtureOfExperts = keepingFloats(mixtureOfExpertsOperator);
