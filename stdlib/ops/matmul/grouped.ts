import { kernel } from "../../../compiler/language/kernel.js";
import { isArray, show } from "../../../runtime/checks.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context } from "../registry/context.js";
import { defineOperator } from "../registry/operator.js";
import { read, sumOver, write } from "../shared/plain.js";
import { checkFactor, multiplyTiles, productDType, productSetup, sizesOf, type ProductTiles } from "./tiling.js";

const tilesOf = ({ shape }: Tensor, { BM, BN }: Omit<ProductTiles, "BK">): number =>
  t.cdiv(shape[0], BM) * t.cdiv(shape[1], BN);

/** The grid counts the tiles of all results, one result after another. */
const groupedKernel = kernel(
  (a: Tensor[], b: Tensor[], out: Tensor[], { BM, BN, BK }: ProductTiles) => {
    let [group, tile, passed] = [0, t.bid(0), 0];
    for (const result of out.slice(0, -1)) {
      passed += tilesOf(result, { BM, BN });
      if (passed <= t.bid(0)) [group, tile] = [group + 1, t.bid(0) - passed];
    }
    const down = t.cdiv(out[group].shape[0], BM);
    const index = [tile % down, t.floorDiv(tile, down)];
    t.store(out[group], index, multiplyTiles(a[group], b[group], index, { BM, BN, BK }));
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
    const grid = (tiles: ProductTiles): number => sumOver(out.length, (i) => tilesOf(out[i], tiles));
    context.launch(groupedKernel, grid, [a, b, out], productSetup(context, { ...all[0], m, n, k }));
  }
}

/** `a[i] @ b[i]` for each `i`: matrices of one dtype and any shapes, with up to 32 products in each launch. */
export const groupedMatmul = defineOperator({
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
      const [a, b] = [read(call.a[group]), read(call.b[group])];
      write(out, (i, j) => sumOver(call.a[group].shape[1], (k) => a(i, k) * b(k, j)));
    });
  },
  implementations: [{ name: "tiled", run: launchGroups }],
});
