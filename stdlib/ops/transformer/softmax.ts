/** Softmax along an axis, and its gradient. */
import { f64 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { DTypeName } from "../../../core/dtypes.js";
import type { Among } from "../../../runtime/tensor/host-types.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { checkAxis } from "../../registry/checks.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats, type ResultRules, type WithResults } from "../../registry/result-types.js";
import { dot, plainSoftmax, readRows, writeRows } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { exponentialSumOf, launchExponentialParts, type ExponentialParts } from "../shared/row-parts.js";
import { partsGrid, tileRows } from "../shared/row-tilings.js";
import { ALONG_ROWS, asRowBlocks, RowBlock } from "../shared/rows.js";
import { withAxisLast, withRankAtLeast } from "../shared/views.js";

const softmaxKernel = kernel(
  (x: Tensor, out: Tensor, parts: ExponentialParts | undefined, { ROWS = 1, WIDTH = 1024, WHOLE = true }) => {
    const rows = new RowBlock(x, ROWS, WIDTH, WHOLE);
    if (parts) rows.ownPart();
    const scores = rows.read(x, -Infinity);
    if (WHOLE) {
      const e = Math.exp(scores(0) - t.max(scores(0), ALONG_ROWS));
      rows.store(out, 0, e * (1 / t.sum(e, ALONG_ROWS)));
    } else {
      const { top, total } = exponentialSumOf(rows, scores, parts);
      rows.write(out, (piece) => Math.exp(scores(piece) - top) * (1 / total));
    }
  },
  { name: "softmax" },
);

/** The options of `softmax` and `softmaxBackward`. */
export interface SoftmaxOptions {
  /** The axis along which the results add up to 1, counted from the end if negative. By default the last. */
  readonly axis?: number;
  /** A tensor that takes the result, in place of a new one. It may be one of the inputs. */
  readonly out?: Tensor;
}

const lastAxis = (x: Tensor): number => Math.max(x.shape.length - 1, 0);

/** Every implementation gets the axis as the last, so one that knows no `axis` is right too. */
const asLast = (x: Tensor, axis: number): Tensor =>
  axis === lastAxis(x) ? withRankAtLeast(x, 1) : withAxisLast(x, axis);

const softmaxOperator = defineOperator({
  name: "softmax",
  check(check, x: Tensor, options: SoftmaxOptions = {}) {
    const { axis = -1, out } = check.options(options, ["axis", "out"]);
    check.input("x", x, { dtype: "float" });
    return {
      x,
      axis: checkAxis(check, x, axis),
      out: check.result("out", out, { shape: x.shape, dtype: x.dtype, inPlace: [x] }),
    };
  },
  canonical: ({ x, axis, out }) => ({ x: asLast(x, axis), axis: lastAxis(x), out: asLast(out, axis) }),
  reference({ x, out }) {
    const rowAt = readRows(x);
    writeRows(out, (...index) => plainSoftmax(rowAt(...index)));
  },
  implementations: [
    {
      name: "rows",
      run(call, context) {
        const [x, out] = asRowBlocks([call.x, call.out]);
        const setup = tileRows(context, "softmax", x, out);
        context.launch(softmaxKernel, partsGrid(x, setup), [x, out, launchExponentialParts(context, x, setup)], setup);
      },
    },
  ],
});

/**
 * The call with no option but `out`. TypeScript can call a union of operators, as in `(flag ? softmax : gelu)(x)`, only
 * through a signature whose options all of them take.
 */
export type CallWithoutAxis<Tensors extends unknown[]> = (
  ...args: [...Tensors, options?: { readonly out?: Tensor }]
) => Tensor<Among<ResultRules<DTypeName>["anyFloat"]>>;

const typedSoftmax = keepingFloats(softmaxOperator);

/** `exp(x) / sum(exp(x))` along an axis, by default the last. */
export const softmax = typedSoftmax as typeof typedSoftmax & CallWithoutAxis<[x: Tensor]>;

const backwardPartsKernel = kernel(
  (dy: Tensor, y: Tensor, parts: Tensor, { ROWS = 1, WIDTH = 1024, WHOLE = false }) => {
    const rows = new RowBlock(y, ROWS, WIDTH, WHOLE).ownPart();
    const gradient = rows.read(dy);
    const share = rows.read(y);
    rows.store(
      parts,
      t.bid(1),
      rows.sum((piece) => gradient(piece) * share(piece)),
    );
  },
  { name: "softmax_backward_parts" },
);

const backwardKernel = kernel(
  (dy: Tensor, y: Tensor, dx: Tensor, parts: Tensor | undefined, { ROWS = 1, WIDTH = 1024, WHOLE = true }) => {
    const rows = new RowBlock(y, ROWS, WIDTH, WHOLE);
    if (parts) rows.ownPart();
    const gradient = rows.read(dy);
    const share = rows.read(y);
    const expected = parts
      ? t.sum(rows.loadParts(parts), ALONG_ROWS)
      : rows.sum((piece) => gradient(piece) * share(piece));
    rows.write(dx, (piece) => share(piece) * (gradient(piece) - expected));
  },
  { name: "softmax_backward" },
);

const softmaxBackwardOperator = defineOperator({
  name: "softmaxBackward",
  mode: "training",
  check(check, dy: Tensor, y: Tensor, options: SoftmaxOptions = {}) {
    const { axis = -1, out } = check.options(options, ["axis", "out"]);
    const { shape, dtype } = check.input("y", y, { dtype: "float" });
    check.input("dy", dy, { shape, dtype: "float" });
    return {
      dy,
      y,
      axis: checkAxis(check, y, axis),
      out: check.result("out", out, { shape, dtype, inPlace: [dy, y] }),
    };
  },
  canonical: ({ dy, y, axis, out }) => ({
    dy: asLast(dy, axis),
    y: asLast(y, axis),
    axis: lastAxis(y),
    out: asLast(out, axis),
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
        const [dy, y, dx] = asRowBlocks([call.dy, call.y, call.out]);
        const setup = tileRows(context, "softmaxBackward", y, dy, dx);
        const float = floatFor(dy.dtype === f64 ? f64 : y.dtype);
        const parts = setup.parts > 1 ? context.scratch(y.shape.with(-1, setup.parts), float) : undefined;
        if (parts) context.launch(backwardPartsKernel, partsGrid(y, setup), [dy, y, parts], setup);
        context.launch(backwardKernel, partsGrid(y, setup), [dy, y, dx, parts], setup);
      },
    },
  ],
});

/** The gradient of `x`, from `y = softmax(x)` and its gradient `dy`. */
export const softmaxBackward = softmaxBackwardOperator as WithResults<typeof softmaxBackwardOperator, "float", 1> &
  CallWithoutAxis<[dy: Tensor, y: Tensor]>;
