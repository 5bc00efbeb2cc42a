/** The cross-entropy of logits against classes, and its gradient. */
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import type { Checks } from "../../registry/checks.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { logSoftmax, plainSoftmax, read, readRows, write, writeRows } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { exponentialSumOf, launchExponentialParts, type ExponentialParts } from "../shared/row-parts.js";
import { partsGrid, tileRows } from "../shared/row-tilings.js";
import { RowBlock, rowGrid } from "../shared/rows.js";
import { mergeAxes } from "../shared/views.js";

/** A negative target marks a row to ignore. One past the classes is a mistake, which NaN makes visible. */
export const byTarget = (target: number, classes: number, value: number): number =>
  target < 0 ? 0 : target < classes ? value : NaN;

const lossKernel = kernel(
  (
    logits: Tensor,
    targets: Tensor,
    out: Tensor,
    parts: ExponentialParts | undefined,
    { ROWS = 1, WIDTH = 1024, WHOLE = true },
  ) => {
    const rows = new RowBlock(logits, ROWS, WIDTH, WHOLE);
    const target = rows.loadColumn(targets);
    const { top, total } = exponentialSumOf(rows, rows.read(logits, -Infinity), parts);
    rows.store(out, 0, byTarget(target, rows.width, top - rows.pick(logits, target) + Math.log(total)));
  },
  { name: "cross_entropy" },
);

const backwardKernel = kernel(
  (
    dLoss: Tensor,
    logits: Tensor,
    targets: Tensor,
    out: Tensor,
    parts: ExponentialParts | undefined,
    { ROWS = 1, WIDTH = 1024, WHOLE = true },
  ) => {
    const rows = new RowBlock(logits, ROWS, WIDTH, WHOLE);
    if (parts) rows.ownPart();
    const gradient = rows.loadColumn(dLoss);
    const target = rows.loadColumn(targets);
    const scores = rows.read(logits, -Infinity);
    const { top, total } = exponentialSumOf(rows, scores, parts);
    rows.write(out, (piece) => {
      const share = Math.exp(scores(piece) - top) * (1 / total);
      return byTarget(target, rows.width, gradient * (rows.columns(piece) === target ? share - 1 : share));
    });
  },
  { name: "cross_entropy_backward" },
);

/** The options of `crossEntropy` and `crossEntropyBackward`. */
export interface CrossEntropyOptions {
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
}

function checkInputs(check: Checks, logits: Tensor, targets: Tensor): { logits: Tensor; targets: Tensor } {
  check.input("logits", logits, { shape: ["...", "classes"], dtype: "float" });
  return { logits, targets: check.input("targets", targets, { shape: logits.shape.slice(0, -1), dtype: "integer" }) };
}

const crossEntropyOperator = defineOperator({
  name: "crossEntropy",
  check(check, logits: Tensor, targets: Tensor, options: CrossEntropyOptions = {}) {
    const { out } = check.options(options, ["out"]);
    const inputs = checkInputs(check, logits, targets);
    return { ...inputs, out: check.result("out", out, { shape: targets.shape, dtype: floatFor(logits.dtype) }) };
  },
  reference({ logits, targets, out }) {
    const rowAt = readRows(logits);
    const targetAt = read(targets);
    write(out, (...index) => {
      const row = rowAt(...index);
      const target = targetAt(...index);
      return byTarget(target, row.length, 0 - logSoftmax(row)[target]);
    });
  },
  implementations: [
    {
      name: "rows",
      run(call, context) {
        const args = mergeAxes([call.logits, call.targets.unsqueeze(-1), call.out.unsqueeze(-1)], 1);
        const setup = tileRows(context, "crossEntropy", args[0]);
        context.launch(lossKernel, rowGrid(args[0]), [...args, launchExponentialParts(context, args[0], setup)], setup);
      },
    },
  ],
});

/** Each row's `-log(softmax(logits)[target])`: 0 for a negative target, and NaN for one past the last class. */
export const crossEntropy = crossEntropyOperator as WithResults<typeof crossEntropyOperator, "float">;

const crossEntropyBackwardOperator = defineOperator({
  name: "crossEntropyBackward",
  mode: "training",
  check(check, dLoss: Tensor, logits: Tensor, targets: Tensor, options: CrossEntropyOptions = {}) {
    const { out } = check.options(options, ["out"]);
    const inputs = checkInputs(check, logits, targets);
    check.broadcasts("dLoss", check.input("dLoss", dLoss, { dtype: "float" }), targets.shape);
    const result = check.result("out", out, { shape: logits.shape, dtype: logits.dtype, inPlace: [logits] });
    return { dLoss: dLoss.broadcastTo(targets.shape), ...inputs, out: result };
  },
  reference({ dLoss, logits, targets, out }) {
    const gradientAt = read(dLoss);
    const rowAt = readRows(logits);
    const targetAt = read(targets);
    writeRows(out, (...index) => {
      const gradient = gradientAt(...index);
      const row = rowAt(...index);
      const target = targetAt(...index);
      const slopes = plainSoftmax(row).map((share, i) => share - Number(i === target));
      return slopes.map((slope) => byTarget(target, row.length, gradient * slope));
    });
  },
  implementations: [
    {
      name: "rows",
      run({ dLoss, logits, targets, out }, context) {
        const args = mergeAxes([dLoss.unsqueeze(-1), logits, targets.unsqueeze(-1), out], 1);
        const setup = tileRows(context, "crossEntropyBackward", args[1], args[3]);
        const parts = launchExponentialParts(context, args[1], setup);
        context.launch(backwardKernel, partsGrid(args[1], setup), [...args, parts], setup);
      },
    },
  ],
});

/** The gradient of the logits, from the gradient `dLoss` of each row's loss, which broadcasts. `out` may be `logits`. */
export const crossEntropyBackward = crossEntropyBackwardOperator as WithResults<
  typeof crossEntropyBackwardOperator,
  "float",
  1
>;
