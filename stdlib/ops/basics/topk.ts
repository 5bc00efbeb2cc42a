import { i32, i64, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Scalar } from "../../../core/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { BOOLEAN, checkAxis } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { firstPositions, widestTile } from "../selection/candidates.js";
import { launchOrdering } from "../selection/ordering.js";
import { Keys } from "../shared/keys.js";
import { readRowsExactly, writeRows } from "../shared/plain.js";
import { sumFor } from "../shared/precision.js";
import { ALONG_ROWS, asRowBlocks, RowBlock, rowGrid, rowSetup } from "../shared/rows.js";
import { lastSize } from "../shared/sizes.js";
import { withAxisLast, withRankAtLeast } from "../shared/views.js";
import { ranking, type Order } from "./ranking.js";

interface SelectionConstants {
  DTYPE: DType<number>;
  LARGEST: boolean;
  ROWS: number;
  WIDTH: number;
  WHOLE: boolean;
}

const orderOf = (largest: boolean): Order => (largest ? "descending" : "ascending");

/** For a few elements of short rows, which a block holds whole. Each round takes the first of those that are left. */
const selectionKernel = kernel(
  (x: Tensor, values: Tensor, indices: Tensor, { DTYPE, LARGEST, ROWS, WIDTH, WHOLE }: SelectionConstants) => {
    const rows = new RowBlock(x, ROWS, WIDTH, WHOLE);
    const coding = new Keys(DTYPE);
    let keys = rows.isInside(0) ? coding.of(t.cast(rows.load(x, 0), DTYPE), LARGEST) : coding.least;
    let positions = t.broadcastTo(i32(t.arange(WIDTH)), [ROWS, WIDTH]);
    for (let round = 0; round < lastSize(values); round++) {
      const first = t.min(keys === t.max(keys, ALONG_ROWS) ? positions : WIDTH, ALONG_ROWS);
      rows.store(indices, round, first);
      rows.store(values, round, t.cast(rows.pick(x, first), values.dtype));
      // An element that is left may have the least key too, so one that is taken also gives up its position.
      keys = positions === first ? coding.least : keys;
      positions = positions === first ? WIDTH : positions;
    }
  },
  { name: "topk" },
);

/** Up to these, `selectionKernel` is quicker than a filter and a sort. */
const SELECTION = { width: 2048, k: 16 };

function launchTopk(context: Context, [x, values, indices]: readonly Tensor[], largest: boolean): void {
  const width = lastSize(x);
  const k = lastSize(values);
  if (width <= SELECTION.width && k <= SELECTION.k) {
    const setup = rowSetup(context, x);
    const constants = { ...setup.constants, DTYPE: sumFor(x.dtype), LARGEST: largest };
    return context.launch(selectionKernel, rowGrid(x), [x, values, indices], { ...setup, constants });
  }
  const isFiltered = 2 * k <= Math.min(width, widestTile(context, x));
  const list = isFiltered ? firstPositions(context, x, k, largest) : undefined;
  launchOrdering(context, x, { list, group: 1, count: list ? k : width }, largest, { values, positions: indices });
}

/** The options of `topk`. */
export interface TopkOptions {
  /** The axis to choose along, counted from the end if negative. By default the last. */
  readonly axis?: number;
  /** With `false`, it gives the smallest elements. */
  readonly largest?: boolean;
  /** Tensors that take the `values` and the `indices`, in place of new ones. The indices may be `i32` or `i64`. */
  readonly out?: { readonly values?: Tensor; readonly indices?: Tensor };
}

const topkOperator = defineOperator({
  name: "topk",
  check(check, source: Tensor, k: number, options: TopkOptions = {}) {
    const { axis: given = -1, largest = true, out = {} } = check.options(options, ["axis", "largest", "out"]);
    check.options(out, ["values", "indices"]);
    const x = check.input("x", source);
    const axis = checkAxis(check, x, given);
    const sizes = withRankAtLeast(x, 1).shape;
    check.number("the size of the axis", sizes[axis], { max: 2 ** 31 - 1 });
    check.number("k", k, { whole: true, min: 0, max: sizes[axis] });
    const shape = x.shape.length === 0 && k === 1 ? [] : sizes.with(axis, k);
    const values = check.result("out.values", out.values, { shape, dtype: x.dtype });
    const indices = check.result("out.indices", out.indices, { shape, dtype: i32 });
    check.input("out.indices", indices, { dtype: [i32, i64] });
    return { x, k, axis, largest: check.oneOf("largest", largest, BOOLEAN), out: { values, indices } };
  },
  canonical(call) {
    const [x, values, indices] = [call.x, call.out.values, call.out.indices].map((each) => withRankAtLeast(each, 1));
    return { ...call, x, out: { values, indices } };
  },
  reference({ x, k, axis, largest, out }) {
    const rowAt = readRowsExactly(withAxisLast(x, axis));
    const positions = (row: Scalar[]): number[] => ranking(row, orderOf(largest)).slice(0, k);
    const taken = (row: Scalar[]): Scalar[] => positions(row).map((i) => row[i]);
    writeRows(withAxisLast(out.indices, axis), (...index) => positions(rowAt(...index)));
    writeRows(withAxisLast(out.values, axis), (...index) => taken(rowAt(...index)));
  },
  implementations: [
    {
      name: "selection",
      run({ x: source, axis, largest, out }, context) {
        const last = (each: Tensor): Tensor => withAxisLast(each, axis);
        launchTopk(context, asRowBlocks([source, out.values, out.indices].map(last)), largest);
      },
    },
  ],
});

/**
 * The `k` largest elements along an axis, in order, and their `i32` positions. NaN is the greatest value, and of equal
 * elements the earlier comes first. It makes one pass over `x`, and reads again only what lies near the results.
 */
export const topk = topkOperator as WithResults<typeof topkOperator, { values: "same"; indices: "index" }>;
