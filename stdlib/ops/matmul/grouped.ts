import { i64, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { isArray, show } from "../../../runtime/checks.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context, Machine } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { tileCount } from "../shared/batches.js";
import { hasWarpgroups, isGpu } from "../shared/machines.js";
import { read, sumOver, write } from "../shared/plain.js";
import { lastSize } from "../shared/sizes.js";
import { chooseDense } from "./dense-tilings.js";
import { plainFinish } from "./epilogue.js";
import { placeIn } from "./places.js";
import { problemOf, type ProductProblem } from "./problem.js";
import { checkFactor, multiplyTiles, plainProduct, productDType, sumsOf, type ProductConstants } from "./tiling.js";

const BAND = 8;

/**
 * The grid counts the tiles of all results, one result after another. It has no roles, since a loading warp has too few
 * registers to choose among so many tensors.
 */
const groupedKernel = kernel(
  (a: Tensor[], b: Tensor[], out: Tensor[], { BM, BN, BK, WIDE, SWAP = 0, NO_TMA = 0, DOT = 0 }: ProductConstants) => {
    let group = 0;
    let tile = t.bid(0);
    let passed = 0;
    for (const result of out.slice(0, -1)) {
      passed += tileCount(result, { BM, BN });
      if (passed <= t.bid(0)) [group, tile] = [group + 1, t.bid(0) - passed];
    }
    const { index } = placeIn(out[group], tile, [BM, BN], BAND);
    t.store(out[group], index, multiplyTiles(a[group], b[group], index, { BM, BN, BK, WIDE, SWAP, NO_TMA, DOT }));
  },
  { name: "grouped_matmul", specialize: false },
);

type GroupedCall = Readonly<Record<"a" | "b" | "out", Tensor[]>>;

/** The addresses, sizes and strides of this many products fit in the 4 KiB of a GPU kernel's parameters. */
const GROUPS_PER_LAUNCH = 32;
/** TMA serves a tensor that is chosen at run time only among 64, and each product has three. */
const GROUPS_WITH_TMA = 21;

/** A batch of equal products that stands for these. On a GPU, each counts by the size of its result. */
function typicalProblem({ a, b, out }: GroupedCall, sums: DType<number>, machine: Machine): ProductProblem {
  const all = a.map((each, i) => problemOf(each, b[i], plainFinish(out[i]), sums));
  const elements = sumOver(all.length, (i) => all[i].m * all[i].n);
  const [m, n, k] = (["m", "n", "k"] as const).map((axis) =>
    isGpu(machine) && elements > 0
      ? Math.round(sumOver(all.length, (i) => all[i][axis] * all[i].m * all[i].n) / elements)
      : Math.max(...all.map((problem) => problem[axis])),
  );
  // One kernel reads all the tensors of a list, so it relies only on what they have in common.
  const agree = (list: Tensor[]): boolean => [0, 1].some((axis) => list.every(({ strides }) => strides[axis] === 1));
  return {
    ...all[0],
    batch: isGpu(machine) && elements > 0 ? Math.max(1, Math.round(elements / (m * n))) : all.length,
    m,
    n,
    k,
    isAligned: all.every(({ isAligned }) => isAligned) && agree(a) && agree(b),
    isAlongK: all.every(({ isAlongK }) => isAlongK),
    maySplit: false,
    hasBlockForEachTile: true,
  };
}

function launchGroups(call: GroupedCall, context: Context): void {
  const launches = cdiv(call.a.length, hasWarpgroups(context) ? GROUPS_WITH_TMA : GROUPS_PER_LAUNCH);
  const share = cdiv(call.a.length, launches);
  for (let first = 0; first < call.a.length; first += share) {
    const [a, b, out] = [call.a, call.b, call.out].map((list) => list.slice(first, first + share));
    const sums = sumsOf(a[0].dtype, Math.max(...a.map((each) => lastSize(each))), out[0].dtype);
    const { setup } = chooseDense(context, typicalProblem({ a, b, out }, sums, context));
    const grid = (tiles: ProductConstants): number => sumOver(out.length, (i) => tileCount(out[i], tiles));
    context.launch(groupedKernel, grid, [a, b, out], { ...setup, constants: { WIDE: sums === i64 } });
  }
}

const groupedMatmulOperator = defineOperator({
  name: "groupedMatmul",
  check(check, a: readonly Tensor[], b: readonly Tensor[], options: { readonly out?: readonly Tensor[] } = {}) {
    const { out } = check.options(options, ["out"]);
    for (const [name, list] of Object.entries({ a, b, out: out ?? a })) {
      if (isArray(list) && list.length === a.length) continue;
      check.fail("bad-argument", `takes lists of one length, but ${name} is ${show(list)}`);
    }
    const left = Array.from(a, (x, i) =>
      i === 0
        ? checkFactor(check, "a[0]", x, ["m", "k"])
        : check.input(`a[${i}]`, x, { shape: ["m", "k"], dtype: a[0].dtype }),
    );
    const right = left.map(({ shape, dtype }, i) => check.input(`b[${i}]`, b[i], { shape: [shape[1], "n"], dtype }));
    const results = left.map(({ shape, dtype }, i) =>
      check.result(`out[${i}]`, out?.[i], { shape: [shape[0], b[i].shape[1]], dtype: productDType(dtype) }),
    );
    if (results.some(({ dtype }) => dtype !== results[0].dtype)) check.fail("dtype-mismatch", "needs out in one dtype");
    return { a: left, b: right, out: results };
  },
  reference(call) {
    call.out.forEach((out, group) => {
      const a = read(call.a[group]);
      const b = read(call.b[group]);
      const { dtype, shape } = call.a[group];
      write(out, (i, j) =>
        plainProduct(
          dtype,
          sumOver(shape[1], (k) => a(i, k) * b(k, j)),
        ),
      );
    });
  },
  implementations: [{ name: "tiled", run: launchGroups }],
});

/** `a[i] @ b[i]` for each `i`: matrices of one dtype and any shapes, many in each launch. */
export const groupedMatmul = groupedMatmulOperator as WithResults<typeof groupedMatmulOperator, "product">;
