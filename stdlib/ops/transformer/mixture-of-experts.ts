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
import { productSetup, type ProductTiles } from "../matmul/tiling.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { silu } from "../shared/activations.js";
import { asRows, writingRows } from "../shared/flatten.js";
import { dot, read, readRows, writeRows } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { RowBlock, rowGrid, rowSetup } from "../shared/rows.js";
import { lastSize, powerOfTwoFrom } from "../shared/sizes.js";
import { range } from "../shared/views.js";

/** A block for each expert lists that expert's assignments in `order`, and says in `bounds` where they are. */
const sortKernel = kernel(
  (experts: Tensor, order: Tensor, bounds: Tensor, { WIDTH = 1024 }) => {
    const expert = t.bid(0);
    const [tokens, choices] = experts.shape;
    const forEachPiece = (visit: (assignments: number, chosen: number) => void): void => {
      for (let first = 0; first < tokens * choices; first += WIDTH) {
        const assignments = first + t.arange(WIDTH);
        const index = [t.floorDiv(assignments, choices), assignments % choices];
        visit(assignments, t.gather(experts, index, { padding: -1 }));
      }
    };
    let next = i32(0);
    forEachPiece((_, chosen) => (next += t.sum(chosen >= 0 && chosen < expert)));
    t.store(bounds, [0, expert], next);
    forEachPiece((assignments, chosen) => {
      const isOwn = chosen === expert;
      t.scatter(order, [next + t.cumsum(i32(isOwn)) - 1], assignments, { mask: isOwn });
      next += t.sum(isOwn);
    });
    t.store(bounds, [1, expert], next);
  },
  { name: "experts_sort" },
);

interface ExpertConstants extends ProductTiles {
  /** At least the number of experts. */
  EXPERTS: number;
}

/**
 * The grid counts the tiles of rows of all experts, for one tile of the result's columns after another. A block past
 * the last expert's gets no rows.
 */
function ownTile(bounds: Tensor, result: Tensor, { EXPERTS, BM, BN }: Omit<ExpertConstants, "BK">) {
  const down = t.floorDiv(t.numBlocks(0), t.cdiv(result.shape[1], BN));
  const tile = t.bid(0) % down;
  const [starts, ends] = [0, 1].map((side) => t.load(bounds.select(0, side), [0], [EXPERTS]));
  const tiles = t.cdiv(ends - starts, BM);
  const isEarlier = t.cumsum(tiles) <= tile;
  const expert = t.sum(isEarlier);
  const start = t.load(bounds, [0, expert], []) + (tile - t.sum(isEarlier ? tiles : 0)) * BM;
  return { expert, start, end: t.load(bounds, [1, expert], []), j: t.floorDiv(t.bid(0), down) };
}

/** As [BM, 1]. Past the expert's last they are -1, which is outside every tensor. */
const assignmentsOf = (order: Tensor, start: number, end: number, BM: number): number =>
  t.expandDims(t.load(order.slice(0, start, end), [0], [BM], { padding: -1 }), 1);

const gateKernel = kernel(
  (
    x: Tensor,
    gates: Tensor,
    ups: Tensor,
    order: Tensor,
    bounds: Tensor,
    hidden: Tensor,
    choices: number,
    { EXPERTS, BM, BN, BK }: ExpertConstants,
  ) => {
    const { expert, start, end, j } = ownTile(bounds, hidden, { EXPERTS, BM, BN });
    if (start >= end) return;
    const tokens = t.floorDiv(assignmentsOf(order, start, end, BM), choices);
    let gate = 0;
    let up = 0;
    for (let k = 0; k < t.cdiv(x.shape[1], BK); k++) {
      const rows = t.gather(x, [tokens, k * BK + t.arange(BK)]);
      const weightsOf = (all: Tensor): number => t.transpose(t.load(all.select(0, expert), [j, k], [BN, BK]));
      [gate, up] = [t.mma(rows, weightsOf(gates), gate), t.mma(rows, weightsOf(ups), up)];
    }
    t.store(hidden.slice(0, start, end), [0, j], silu(gate) * up);
  },
  { name: "experts_gate" },
);

const downKernel = kernel(
  (
    hidden: Tensor,
    downs: Tensor,
    order: Tensor,
    bounds: Tensor,
    results: Tensor,
    { EXPERTS, BM, BN, BK }: ExpertConstants,
  ) => {
    const { expert, start, end, j } = ownTile(bounds, results, { EXPERTS, BM, BN });
    if (start >= end) return;
    let sum = 0;
    for (let k = 0; k < t.cdiv(hidden.shape[1], BK); k++) {
      const weights = t.transpose(t.load(downs.select(0, expert), [j, k], [BN, BK]));
      sum = t.mma(t.load(hidden.slice(0, start, end), [0, k], [BM, BK]), t.cast(weights, hidden.dtype), sum);
    }
    t.scatter(results, [assignmentsOf(order, start, end, BM), j * BN + t.arange(BN)], sum);
  },
  { name: "experts_down" },
);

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
      let sum = t.zeros([ROWS, WIDTH], results.dtype);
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

function launchMixture({ x, gateUp, down, experts, weights, out }: MixtureCall, context: Context): void {
  const [tokens, choices] = experts.shape;
  const [count, features, inner] = down.shape;
  const assignments = tokens * choices;
  const order = context.scratch([assignments], i32);
  const bounds = context.scratch([2, count], i32);
  // The hidden values are products of two sums, which fp8 would saturate or round to 0.
  const hidden = context.scratch([assignments, inner], bytesOf(x.dtype.name) === 1 ? bf16 : x.dtype);
  const results = context.scratch([assignments, features], floatFor(x.dtype));

  const product = ({ shape: [, k], dtype }: Tensor, n: number) => {
    const sizes = { batch: count, m: cdiv(assignments, count), n, k, dtype: dtype.name, isTransposed: true };
    return {
      ...productSetup(context, sizes, 2),
      constants: { EXPERTS: powerOfTwoFrom(count) },
      // Each expert may end with a tile that is not full.
      grid: ({ BM, BN }: ProductTiles) => Math.min(assignments, Math.floor(assignments / BM) + count) * cdiv(n, BN),
    };
  };
  const gate = product(x, inner);
  const back = product(hidden, features);
  const gates = gateUp.slice(1, 0, inner);
  const ups = gateUp.slice(1, inner);
  context.launch(sortKernel, count, [experts, order, bounds]);
  context.launch(gateKernel, gate.grid, [x, gates, ups, order, bounds, hidden, choices], gate);
  context.launch(downKernel, back.grid, [hidden, down, order, bounds, results], back);
  const byToken = results.reshape([tokens, choices, features]);
  context.launch(mixKernel, rowGrid(out), [byToken, experts, weights, out, count], rowSetup(context, out, 2));
}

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
      name: "sorted",
      run(call, context) {
        const [x, experts, weights] = [call.x, call.experts, call.weights].map((each) => asRows(context, each));
        writingRows(context, call.out, (out) => launchMixture({ ...call, x, experts, weights, out }, context));
      },
    },
  ],
});

/**
 * For each token of `x`, [...token, feature], the weighted sum over its experts of `down @ siluAndMultiply(gateUp @ x)`.
 * `gateUp` is [expert, 2 * inner, feature], and `down` is [expert, feature, inner].
 */
export const mixtureOfExperts = keepingFloats(mixtureOfExpertsOperator);
