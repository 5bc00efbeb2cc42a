import { i64 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { isArray, show } from "../../../runtime/checks.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { tileCount } from "../shared/batches.js";
import { read, sumOver, write } from "../shared/plain.js";
import { checkFactor, multiplyTiles, plainProduct, productDType, productSetup, sizesOf, sumsOf } from "./tiling.js";
import type { ProductConstants, ProductTiles } from "./tiling.js";

/** The grid counts the tiles of all results, one result after another. */
const groupedKernel = kernel(
  (a: Tensor[], b: Tensor[], out: Tensor[], { BM, BN, BK, WIDE }: ProductConstants) => {
    let group = 0;
    let tile = t.bid(0);
    let passed = 0;
    for (const result of out.slice(0, -1)) {
      passed += tileCount(result, { BM, BN });
      if (passed <= t.bid(0)) [group, tile] = [group + 1, t.bid(0) - passed];
    }
    const down = t.cdiv(out[group].shape[0], BM);
    const index = [tile % down, t.floorDiv(tile, down)];
    t.store(out[group], index, multiplyTiles(a[group], b[group], index, { BM, BN, BK, WIDE }));
  },
  { name: "grouped_matmul" },
);

type GroupedCall = Readonly<Record<"a" | "b" | "out", Tensor[]>>;

/** The addresses, sizes and strides of this many products fit in the 4 KiB of a GPU kernel's parameters. */
const GROUPS_PER_LAUNCH = 32;

function launchGroups(call: GroupedCall, context: Context): void {
  for (let first = 0; first < call.a.length; first += GROUPS_PER_LAUNCH) {
    const [a, b, out] = [call.a, call.b, call.out].map((list) => list.slice(first, first + GROUPS_PER_LAUNCH));
    const all = a.map((each, i) => sizesOf(each, b[i], a.length));
    const [m, n, k] = (["m", "n", "k"] as const).map((axis) => Math.max(...all.map((sizes) => sizes[axis])));
    const grid = (tiles: ProductTiles): number => sumOver(out.length, (i) => tileCount(out[i], tiles));
    const WIDE = sumsOf(a[0].dtype, k, out[0].dtype) === i64;
    const setup = productSetup(context, { ...all[0], m, n, k }, WIDE ? 3 : 1);
    context.launch(groupedKernel, grid, [a, b, out], { ...setup, constants: { WIDE } });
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

/** `a[i] @ b[i]` for each `i`: matrices of one dtype and any shapes, with up to 32 products in each launch. */
export const groupedMatmul = groupedMatmulOperator as WithResults<typeof groupedMatmulOperator, "product">;
