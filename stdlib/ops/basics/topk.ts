import { i32, i64, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Scalar } from "../../../core/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { BOOLEAN, checkAxis } from "../../registry/checks.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { readRowsExactly, writeRows } from "../shared/plain.js";
import { sumFor } from "../shared/precision.js";
import { ALONG_ROWS, RowBlock, rowGrid, rowSetup } from "../shared/rows.js";
import { lastSize } from "../shared/sizes.js";
import { mergeAxes, withAxisLast, withRankAtLeast } from "../shared/views.js";
import { firstOf, precedes, ranking, type Order, type Ranked } from "./ranking.js";

interface SelectionConstants {
  DTYPE: DType<number>;
  LARGEST: boolean;
  ROWS: number;
  WIDTH: number;
  WHOLE: boolean;
}

const orderOf = (largest: boolean): Order => (largest ? "descending" : "ascending");

/** Each round finds the first element that comes after the last round's, so nothing is moved or marked. */
const selectionKernel = kernel(
  (x: Tensor, values: Tensor, indices: Tensor, { DTYPE, LARGEST, ROWS, WIDTH, WHOLE }: SelectionConstants) => {
    const rows = new RowBlock(x, ROWS, WIDTH, WHOLE);
    const elements = rows.keep((piece) => t.cast(rows.load(x, piece), DTYPE));
    const order = orderOf(LARGEST);
    const first = (a: Ranked, b: Ranked): number[] => firstOf(a, b, order);
    let lastValue = t.zeros([ROWS, 1], DTYPE);
    let lastIndex = t.zeros([ROWS, 1], i32);
    for (let round = 0; round < lastSize(values); round++) {
      let value = t.zeros([ROWS, WIDTH], DTYPE);
      let index = t.full([ROWS, WIDTH], -1, i32);
      for (let piece = 0; piece < rows.pieces; piece++) {
        const found = [elements(piece), i32(rows.columns(piece))];
        const isLeft = rows.isInside(piece) && (precedes([lastValue, lastIndex], found, order) || round === 0);
        [value, index] = first([value, index], [found[0], isLeft ? found[1] : -1]);
      }
      [lastValue, lastIndex] = t.reduce([value, index], first, ALONG_ROWS);
      rows.store(values, round, t.cast(lastValue, values.dtype));
      rows.store(indices, round, lastIndex);
    }
  },
  { name: "topk" },
);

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
        const [x, values, indices] = mergeAxes([last(source), last(out.values), last(out.indices)], 1);
        const setup = rowSetup(context, x, 3);
        const constants = { ...setup.constants, DTYPE: sumFor(x.dtype), LARGEST: largest };
        context.launch(selectionKernel, rowGrid(x), [x, values, indices], { ...setup, constants });
      },
    },
  ],
});

/**
 * The `k` largest elements along an axis, in order, and their `i32` positions. NaN is the greatest value, and of equal
 * elements the earlier comes first. It reads the axis `k` times, so it suits a small `k`.
 */
export const topk = topkOperator as WithResults<typeof topkOperator, { values: "same"; indices: "index" }>;
