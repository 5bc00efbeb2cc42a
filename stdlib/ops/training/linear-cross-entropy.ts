/**
 * The cross-entropy of a linear layer's logits, which are never stored. As in Cut Cross-Entropy (Wijmans and others),
 * the product's tiles go straight into each row's sum of exponentials.
 */
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { asPartials } from "../../../runtime/tuning/partials.js";
import type { Checks } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { asRows, writingRows } from "../shared/flatten.js";
import { dot, logSoftmax, logSumExp, read, readOr, readRows, write } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { lastSize } from "../shared/sizes.js";
import { range } from "../shared/views.js";
import { byTarget } from "../transformer/cross-entropy.js";
import { logitsSetup } from "./logits-tilings.js";
import { lossKernel, partialsKernel, type Head } from "./logits.js";

/** What becomes of `x @ weight^T` before the softmax. */
export interface LogitsOptions {
  /** A vector that is added to each row of the product. */
  readonly bias?: Tensor;
  /** Each logit `z`, after the bias, becomes `softcap * tanh(z / softcap)`. */
  readonly softcap?: number;
}

/** The options of `linearCrossEntropy`. */
export interface LinearCrossEntropyOptions extends LogitsOptions {
  /** Gets the logarithm of each row's sum of exponentials, which saves `linearCrossEntropyBackward` a product. */
  readonly logSumExp?: Tensor;
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
}

/** The checked inputs that `linearCrossEntropy` and its backward pass share. */
export interface LinearCrossEntropyInputs {
  /** The rows, as [...rows, feature]. */
  readonly x: Tensor;
  /** As [class, feature]. */
  readonly weight: Tensor;
  /** Each row's class. A negative one marks a row to ignore. */
  readonly targets: Tensor;
  /** What is added to each class's logits, if anything. */
  readonly bias: Tensor | undefined;
  /** The bound of the logits, if they have one. */
  readonly softcap: number | undefined;
}

/** A checked call of `linearCrossEntropy`, as an implementation gets it. */
export interface LinearCrossEntropyCall extends LinearCrossEntropyInputs {
  /** The tensor to fill with the logarithm of each row's sum of exponentials, if the caller wants that. */
  readonly logSumExp: Tensor | undefined;
  /** The tensor to fill with each row's loss. */
  readonly out: Tensor;
}

export function checkLinearInputs(
  check: Checks,
  [x, weight, targets]: readonly Tensor[],
  options: LogitsOptions,
): LinearCrossEntropyInputs {
  const { shape, dtype } = check.input("x", x, { shape: ["...", "feature"], dtype: "float" });
  check.input("weight", weight, { shape: ["classes", lastSize(x)], dtype });
  check.input("targets", targets, { shape: shape.slice(0, -1), dtype: "integer" });
  const bias = check.optional("bias", options.bias, { shape: [weight.shape[0]], dtype: "float" });
  const softcap = options.softcap === undefined ? undefined : check.number("softcap", options.softcap);
  if (softcap !== undefined && softcap <= 0) check.fail("bad-option", `needs softcap to be above 0, not ${softcap}`);
  return { x, weight, targets, bias, softcap };
}

/** The logits of the row at an index. */
export function plainLogits({ x, weight, bias, softcap }: LinearCrossEntropyInputs): (...index: number[]) => number[] {
  const rowAt = readRows(x);
  const weightAt = readRows(weight);
  const weights = range(weight.shape[0]).map((j) => weightAt(j));
  const biasAt = readOr(bias, 0);
  return (...index) => {
    const row = rowAt(...index);
    const linear = weights.map((each, j) => dot(row, each) + biasAt(j));
    return softcap === undefined ? linear : linear.map((logit) => softcap * Math.tanh(logit / softcap));
  };
}

/** A tensor with an element for each row, as [row, 1]. */
export const asColumn = (context: Context, x: Tensor): Tensor => asRows(context, x.unsqueeze(-1));

export function headOf(context: Context, { x, weight, bias, softcap }: LinearCrossEntropyInputs): Head {
  return {
    x: asRows(context, x),
    weight,
    bias,
    softcap: softcap === undefined ? undefined : floatFor(x.dtype)(softcap),
  };
}

/** Fills those of the results that are given. They and `targets` are [row, 1]. */
export function launchLosses(
  context: Context,
  head: Head,
  targets: Tensor,
  results: { readonly out?: Tensor; readonly logSumExp?: Tensor },
): void {
  const [rows] = head.x.shape;
  const { parts, grid, setup } = logitsSetup(context, head);
  // Rows of whole 16 bytes keep the number of parts from deciding which kernel is compiled.
  const partial = (): Tensor =>
    asPartials(context.scratch([parts, 4 * cdiv(rows, 4)], floatFor(head.x.dtype))).permute([1, 0]);
  const partials = { tops: partial(), totals: partial(), picked: partial() };
  context.launch(partialsKernel, grid, [head, targets.select(1, 0), partials], setup);
  const args = [partials, targets, results.out, results.logSumExp, head.weight.shape[0]] as const;
  context.launch(lossKernel, ({ ROWS }) => cdiv(rows, ROWS), args, { tiling: { ROWS: 16, PARTS: 64 } });
}

function launchForward(call: LinearCrossEntropyCall, context: Context): void {
  const head = headOf(context, call);
  const targets = asColumn(context, call.targets);
  writingRows(context, call.out.unsqueeze(-1), (out) => {
    if (!call.logSumExp) return launchLosses(context, head, targets, { out });
    writingRows(context, call.logSumExp.unsqueeze(-1), (logSumExp) =>
      launchLosses(context, head, targets, { out, logSumExp }),
    );
  });
}

const linearCrossEntropyOperator = defineOperator({
  name: "linearCrossEntropy",
  check(
    check,
    x: Tensor,
    weight: Tensor,
    targets: Tensor,
    options: LinearCrossEntropyOptions = {},
  ): LinearCrossEntropyCall {
    const { out, logSumExp } = check.options(options, ["bias", "softcap", "logSumExp", "out"]);
    const inputs = checkLinearInputs(check, [x, weight, targets], options);
    const rule = { shape: targets.shape, dtype: floatFor(x.dtype) };
    return {
      ...inputs,
      out: check.result("out", out, rule),
      logSumExp: logSumExp === undefined ? undefined : check.result("logSumExp", logSumExp, rule),
    };
  },
  reference(call) {
    const logitsAt = plainLogits(call);
    const targetAt = read(call.targets);
    if (call.logSumExp) write(call.logSumExp, (...index) => logSumExp(logitsAt(...index)));
    write(call.out, (...index) => {
      const target = targetAt(...index);
      return byTarget(target, call.weight.shape[0], 0 - logSoftmax(logitsAt(...index))[target]);
    });
  },
  implementations: [{ name: "tiled", run: launchForward }],
});

/**
 * `crossEntropy(x @ weight^T + bias, targets)`, with no tensor of logits. `x` is [...rows, feature], and `weight` is
 * [class, feature]. Each row's loss is 0 for a negative target, and NaN for one past the last class.
 */
export const linearCrossEntropy = linearCrossEntropyOperator as WithResults<typeof linearCrossEntropyOperator, "float">;
