/** Softmax over the last axis, and its gradient. */
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats, type WithResults } from "../../registry/result-types.js";
import { dot, plainSoftmax, readRows, writeRows } from "../shared/plain.js";
import { ALONG_ROWS, RowBlock, rowGrid, rowSetup } from "../shared/rows.js";
import { mergeAxes, withRankAtLeast } from "../shared/views.js";

const softmaxKernel = kernel(
  (x: Tensor, out: Tensor, { ROWS = 1, WIDTH = 1024, WHOLE = true }) => {
    const rows = new RowBlock(x, ROWS, WIDTH, WHOLE);
    const scores = rows.read(x, -Infinity);
    if (WHOLE) {
      const e = Math.exp(scores(0) - t.max(scores(0), ALONG_ROWS));
      rows.store(out, 0, e * (1 / t.sum(e, ALONG_ROWS)));
    } else {
      const { top, total } = rows.exponentialSum(scores);
      rows.write(out, (piece) => Math.exp(scores(piece) - top) * (1 / total));
    }
  },
  { name: "softmax" },
);

/** The options of `softmax` and `softmaxBackward`. */
export interface SoftmaxOptions {
  /** A tensor that takes the result, in place of a new one. It may be one of the inputs. */
  readonly out?: Tensor;
}

const softmaxOperator = defineOperator({
  name: "softmax",
  check(check, x: Tensor, options: SoftmaxOptions = {}) {
    const { out } = check.options(options, ["out"]);
    check.input("x", x, { dtype: "float" });
    return { x, out: check.result("out", out, { shape: x.shape, dtype: x.dtype, inPlace: [x] }) };
  },
  canonical: ({ x, out }) => ({ x: withRankAtLeast(x, 1), out: withRankAtLeast(out, 1) }),
  reference({ x, out }) {
    const rowAt = readRows(x);
    writeRows(out, (...index) => plainSoftmax(rowAt(...index)));
  },
  implementations: [
    {
      name: "rows",
      run(call, context) {
        const [x, out] = mergeAxes([call.x, call.out], 1);
        context.launch(softmaxKernel, rowGrid(x), [x, out], rowSetup(context, x));
      },
    },
  ],
});

/** `exp(x) / sum(exp(x))` over the last axis. */
export const softmax = keepingFloats(softmaxOperator);

const backwardKernel = kernel(
  (dy: Tensor, y: Tensor, dx: Tensor, { ROWS = 1, WIDTH = 1024, WHOLE = true }) => {
    const rows = new RowBlock(y, ROWS, WIDTH, WHOLE);
    const gradient = rows.read(dy);
    const share = rows.read(y);
    const expected = rows.sum((piece) => gradient(piece) * share(piece));
    rows.write(dx, (piece) => share(piece) * (gradient(piece) - expected));
  },
  { name: "softmax_backward" },
);

const softmaxBackwardOperator = defineOperator({
  name: "softmaxBackward",
  mode: "training",
  check(check, dy: Tensor, y: Tensor, options: SoftmaxOptions = {}) {
    const { out } = check.options(options, ["out"]);
    const { shape, dtype } = check.input("y", y, { dtype: "float" });
    check.input("dy", dy, { shape, dtype: "float" });
    return { dy, y, out: check.result("out", out, { shape, dtype, inPlace: [dy, y] }) };
  },
  canonical: ({ dy, y, out }) => ({
    dy: withRankAtLeast(dy, 1),
    y: withRankAtLeast(y, 1),
    out: withRankAtLeast(out, 1),
  }),
  reference({ dy, y, out }) {
    const gradientAt = readRows(dy);
    const sharesAt = readRows(y);
    writeRows(out, (...index) => {
      const gradient = gradientAt(...index);
      const shares = sharesAt(...index);
      const expected = dot(gradient, shares);
      return shares.map((share, i) => share * (gradient[i] - expected));
    });
  },
  implementations: [
    {
      name: "rows",
      run(call, context) {
        const [dy, y, dx] = mergeAxes([call.dy, call.y, call.out], 1);
        context.launch(backwardKernel, rowGrid(y), [dy, y, dx], rowSetup(context, y, 2));
      },
    },
  ],
});

/** The gradient of `x`, from `y = softmax(x)` and its gradient `dy`. */
export const softmaxBackward = softmaxBackwardOperator as WithResults<typeof softmaxBackwardOperator, "float", 1>;
