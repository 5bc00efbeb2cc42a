/**
 * The gradients of the fused linear cross-entropy. The logits' gradient is made for a chunk of the classes at a time,
 * and goes into two plain products. With chunks of classes, and not of rows, each row of the weight's gradient is
 * complete after one product, so only the smaller gradient of `x` is summed in memory. Nothing needs atomics.
 */
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import type { MatmulCall } from "../matmul/dense.js";
import type { Epilogue } from "../matmul/epilogue.js";
import { launchMatmul } from "../matmul/launch.js";
import { writingRows } from "../shared/flatten.js";
import { launchCopy, launchMap, launchZeros } from "../shared/map.js";
import { assign, indicesOf, plainSoftmax, read, readRows, sumOver, write } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { range, transposed } from "../shared/views.js";
import { byTarget } from "../transformer/cross-entropy.js";
import { hasShortRange, weightDType } from "../transformer/weighted-sum.js";
import { asColumn, checkLinearInputs, headOf, launchLosses, plainLogits } from "./linear-cross-entropy.js";
import type { LinearCrossEntropyInputs, LogitsOptions } from "./linear-cross-entropy.js";
import { logitsSetup } from "./logits-tilings.js";
import { factorsKernel, slopesKernel, type Head, type RowTerms } from "./logits.js";

/** The options of `linearCrossEntropyBackward`. */
export interface LinearCrossEntropyBackwardOptions extends LogitsOptions {
  /** What `linearCrossEntropy` wrote to its option of this name. Without it, one more product computes it again. */
  readonly logSumExp?: Tensor;
  /** For how many classes the logits' gradient is held at once. */
  readonly chunk?: number;
  /** Tensors that take the gradients, in place of new ones. */
  readonly out?: { readonly dx?: Tensor; readonly dWeight?: Tensor; readonly dBias?: Tensor };
}

/** A checked call of `linearCrossEntropyBackward`, as an implementation gets it. */
export interface LinearCrossEntropyBackwardCall extends LinearCrossEntropyInputs {
  /** The gradient of each row's loss. */
  readonly dLoss: Tensor;
  /** The logarithm of each row's sum of exponentials, if the caller has kept it. */
  readonly logSumExp: Tensor | undefined;
  /** For how many classes to hold the logits' gradient at once, if the caller has said. */
  readonly chunk: number | undefined;
  /** The tensors to fill with the gradients. There is one for the bias if there is a bias. */
  readonly out: { readonly dx: Tensor; readonly dWeight: Tensor; readonly dBias?: Tensor };
}

/** A chunk has at least this many classes and this many elements, so that its products fill a GPU. */
const LEAST_CHUNK = { classes: 4096, elements: 2 ** 22 };
/** Every tile's width divides this. */
const CHUNK_STEP = 256;

/** With twice as many classes as there are features, a chunk takes as much memory as the sums of `dx` do. */
function chunkOf(rows: number, [classes, features]: readonly number[]): number {
  const longest = Math.max(2 * features, LEAST_CHUNK.classes, LEAST_CHUNK.elements / rows);
  const chunks = Math.ceil(classes / longest);
  return CHUNK_STEP * cdiv(cdiv(classes, chunks), CHUNK_STEP);
}

const one = (): number => 1;
const unlessIgnored = (value: number, target: number): number => (target < 0 ? 0 : value);
const scaledUnlessIgnored = (value: number, target: number, unit: number): number => (target < 0 ? 0 : value * unit);
const timesUnit: Epilogue<{ unit: Tensor }> = (product, { unit }) => product * unit;

function launchProduct(context: Context, a: Tensor, b: Tensor, out: Tensor, more: Partial<MatmulCall>): void {
  const plain = { alpha: undefined, beta: 0, c: undefined, epilogue: undefined, operands: {} };
  launchMatmul({ ...plain, a, b, out, splitK: undefined, workspace: undefined, ...more }, context);
}

/** `targets` is [row, 1]. With `unit`, the factors are in units of its element. */
function rowTermsOf(
  context: Context,
  call: LinearCrossEntropyBackwardCall,
  { head, targets, unit }: { head: Head; targets: Tensor; unit: Tensor | undefined },
): RowTerms {
  const float = floatFor(head.x.dtype);
  const logSumExp = call.logSumExp ? asColumn(context, call.logSumExp) : context.scratch(targets.shape, float);
  if (!call.logSumExp) launchLosses(context, head, targets, { logSumExp });
  const factors = context.scratch([targets.shape[0]], float);
  const dLoss = asColumn(context, call.dLoss).select(1, 0);
  context.launch(factorsKernel, 1, [dLoss, targets.select(1, 0), factors, unit, head.weight.shape[0]]);
  return { targets: targets.select(1, 0), logSumExp: logSumExp.select(1, 0), factors };
}

function launchBackward(call: LinearCrossEntropyBackwardCall, context: Context): void {
  const { weight, bias, out } = call;
  const [classes, features] = weight.shape;
  const rows = call.targets.size;
  if (rows === 0 || classes === 0) {
    for (const x of Object.values(out)) if (x.size > 0) launchZeros(context, x);
    return;
  }
  const head = headOf(context, call);
  const targets = asColumn(context, call.targets);
  const dtype = weightDType(weight.dtype);
  const unit = hasShortRange(dtype) ? context.scratch([1], floatFor(dtype)) : undefined;
  const terms = rowTermsOf(context, call, { head, targets, unit });

  // The gradient of an ignored row's logits is 0, but 0 times a NaN in that row would still reach the weight's.
  const kept = context.scratch([rows, features], dtype);
  if (features > 0) launchMap(context, unlessIgnored, [head.x, targets], [kept]);
  const ones = out.dBias && context.scratch([1, rows], dtype);
  if (ones) launchMap(context, one, [], [ones]);
  const chunk = Math.min(call.chunk ?? chunkOf(rows, weight.shape), CHUNK_STEP * cdiv(classes, CHUNK_STEP));
  const allSlopes = context.scratch([rows, chunk], dtype);
  const widened = dtype === weight.dtype ? undefined : context.scratch([chunk, features], dtype);
  const sums = context.scratch([rows, features], floatFor(dtype));
  const inUnits: Partial<MatmulCall> = unit ? { epilogue: timesUnit as Epilogue, operands: { unit } } : {};

  for (let first = 0; first < classes; first += chunk) {
    const own = (x: Tensor): Tensor => x.slice(0, first, first + chunk);
    const part = { ...head, weight: own(weight), bias: bias && own(bias) };
    const slopes = allSlopes.slice(1, 0, classes - first);
    const { parts, grid, setup } = logitsSetup(context, part);
    context.launch(slopesKernel, grid, [part, terms, slopes, first, parts], setup);
    if (ones && out.dBias) launchProduct(context, ones, slopes, own(out.dBias).unsqueeze(0), inUnits);
    if (features === 0) continue;
    launchProduct(context, transposed(slopes), kept, own(out.dWeight), inUnits);
    const weights = widened?.slice(0, 0, classes - first) ?? part.weight;
    if (widened) launchCopy(context, part.weight, weights);
    launchProduct(context, slopes, weights, sums, first === 0 ? {} : { c: sums, beta: 1 });
  }
  if (features === 0) return;
  writingRows(context, out.dx, (dx) => {
    if (unit) launchMap(context, scaledUnlessIgnored, [sums, targets, unit], [dx]);
    else launchMap(context, unlessIgnored, [sums, targets], [dx]);
  });
}

function backwardPlainly(call: LinearCrossEntropyBackwardCall): void {
  const { softcap, out } = call;
  const [classes, features] = call.weight.shape;
  const logitsAt = plainLogits(call);
  const rowAt = readRows(call.x);
  const [weightAt, gradientAt, targetAt] = [call.weight, call.dLoss, call.targets].map(read);
  const rows = indicesOf(call.targets.shape).map((index) => {
    const target = targetAt(...index);
    if (target < 0) return undefined;
    const logits = logitsAt(...index);
    const factor = byTarget(target, classes, gradientAt(...index));
    const capSlope = (j: number): number => (softcap === undefined ? 1 : 1 - (logits[j] / softcap) ** 2);
    const slopes = plainSoftmax(logits).map((share, j) => factor * (share - Number(j === target)) * capSlope(j));
    return { x: rowAt(...index), slopes };
  });
  const kept = rows.filter((row) => row !== undefined);
  const dxAt = (slopes: readonly number[], k: number): number => sumOver(classes, (j) => slopes[j] * weightAt(j, k));
  assign(
    out.dx,
    rows.flatMap((row) => range(features).map((k) => (row ? dxAt(row.slopes, k) : 0))),
  );
  write(out.dWeight, (j, k) => sumOver(kept.length, (i) => kept[i].slopes[j] * kept[i].x[k]));
  if (out.dBias) write(out.dBias, (j) => sumOver(kept.length, (i) => kept[i].slopes[j]));
}

const linearCrossEntropyBackwardOperator = defineOperator({
  name: "linearCrossEntropyBackward",
  mode: "training",
  check(
    check,
    dLoss: Tensor,
    x: Tensor,
    weight: Tensor,
    targets: Tensor,
    options: LinearCrossEntropyBackwardOptions = {},
  ): LinearCrossEntropyBackwardCall {
    const { chunk, out = {} } = check.options(options, ["bias", "softcap", "logSumExp", "chunk", "out"]);
    check.options(out, ["dx", "dWeight", "dBias"]);
    const inputs = checkLinearInputs(check, [x, weight, targets], options);
    const { shape } = targets;
    if (out.dBias && !inputs.bias) check.fail("bad-option", "got out.dBias, but no bias");
    const like = (name: keyof typeof out, input: Tensor): Tensor =>
      check.result(`out.${name}`, out[name], { shape: input.shape, dtype: input.dtype });
    return {
      dLoss: check.broadcasts("dLoss", check.input("dLoss", dLoss, { dtype: "float" }), shape).broadcastTo(shape),
      ...inputs,
      logSumExp: check.optional("logSumExp", options.logSumExp, { shape, dtype: floatFor(x.dtype) }),
      chunk: chunk === undefined ? undefined : check.number("chunk", chunk, { whole: true, min: 1 }),
      out: {
        dx: like("dx", x),
        dWeight: like("dWeight", weight),
        ...(inputs.bias && { dBias: like("dBias", inputs.bias) }),
      },
    };
  },
  reference: backwardPlainly,
  implementations: [{ name: "chunks", run: launchBackward }],
});

/**
 * The gradients of `x`, `weight` and any `bias`, from the gradient `dLoss` of each row's loss, which broadcasts. A row
 * with a negative target has no effect, even if it is NaN.
 */
export const linearCrossEntropyBackward = linearCrossEntropyBackwardOperator as WithResults<
  typeof linearCrossEntropyBackwardOperator,
  { dx: "float"; dWeight: "float"; dBias: "anyFloat" },
  1
>;
