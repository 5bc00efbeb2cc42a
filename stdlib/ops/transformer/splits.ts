/**
 * Attention whose keys are split among blocks (Dao et al., Flash-Decoding). Each block writes the result of its own
 * keys and the logarithm of their softmax's denominator, and a second kernel weighs the results by those.
 */
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { asPartials } from "../../../runtime/tuning/partials.js";
import * as t from "../../lang.js";
import type { Context } from "../../registry/context.js";
import { coordinatesOf } from "../shared/batches.js";
import { floatFor } from "../shared/precision.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";

/** The merge holds all the splits of a row in one tile. */
export const MAX_SPLITS = 256;

/** A block merges `WIDTH` features of one row. Its two loads do not depend on each other, so they wait for memory once. */
const mergeKernel = kernel(
  (parts: Tensor, weights: Tensor, out: Tensor, logSumExp: Tensor | undefined, { SPLITS = 16, WIDTH = 64 }) => {
    const place = coordinatesOf(t.bid(0), [...out.shape.slice(0, -1), Math.max(1, t.cdiv(lastSize(out), WIDTH))]);
    const row = place.slice(0, -1);
    const piece = place[place.length - 1];
    const rowOf = (x: Tensor, axis: number): Tensor => row.reduce((view, index) => view.select(axis, index), x);
    const results = t.load(rowOf(parts, 1), [0, piece], [SPLITS, WIDTH]);
    const logarithms = t.load(rowOf(weights, 1), [0], [SPLITS], { padding: -Infinity });
    const top = t.max(logarithms);
    const shift = top === -Infinity ? 0 : top;
    const shares = Math.exp(logarithms - shift);
    const total = t.sum(shares);
    const sum = t.sum(results * t.expandDims(shares, 1), { axis: 0 });
    t.store(rowOf(out, 0), [piece], sum * (total === 0 ? 0 : 1 / total));
    if (logSumExp && piece === 0) t.store(logSumExp, row, shift + Math.log(total));
  },
  { name: "merge_splits" },
);

/** Where attention's results go. */
export interface MergedResults {
  /** [...row, feature], with any number of axes and any strides. */
  readonly out: Tensor;
  /** [...row]: gets the natural logarithm of each softmax's denominator. */
  readonly logSumExp?: Tensor;
}

/** What the blocks of a split kernel fill. A sink is counted by one of a row's splits. */
export interface SplitResults {
  /** [split, ...row, feature]: `softmax(scores) @ values` over the split's keys, and 0 if it has none. */
  readonly parts: Tensor;
  /** [split, ...row]: the natural logarithm of the split's denominator, and minus infinity if it has no keys. */
  readonly weights: Tensor | undefined;
}

/** Enough blocks to fill a GPU, but no more than 4,096 elements in a tile. */
function mergeWidth(context: Context, out: Tensor, splits: number): number {
  const features = lastSize(out);
  if (context.deviceType === "cpu") return powerOfTwoWithin(features, 1, Math.max(16, 4096 / splits));
  const spread = (out.size / context.processors) * 0.5;
  return powerOfTwoWithin(Math.min(features, spread), 16, Math.min(512, 4096 / splits));
}

/**
 * Has `launchSplits` fill the results of `splits` splits, and merges them. With one split it is given views of the final
 * tensors, and nothing else is launched.
 */
export function splitAndMerge(
  context: Context,
  { out, logSumExp }: MergedResults,
  splits: number,
  launchSplits: (results: SplitResults) => void,
): void {
  if (splits <= 1) return launchSplits({ parts: out.unsqueeze(0), weights: logSumExp?.unsqueeze(0) });

  const rows = out.shape.slice(0, -1);
  const parts = asPartials(context.scratch([splits, ...out.shape], floatFor(out.dtype)));
  // The weights of one row lie side by side, so that the merge reads them in one access.
  const weights = asPartials(context.scratch([...rows, splits], parts.dtype)).permute([rows.length, ...rows.keys()]);
  launchSplits({ parts, weights });

  const SPLITS = powerOfTwoWithin(splits, 2, MAX_SPLITS);
  const WIDTH = mergeWidth(context, out, SPLITS);
  const blocks = rows.reduce((count, size) => count * size, Math.max(1, cdiv(lastSize(out), WIDTH)));
  context.launch(mergeKernel, blocks, [parts, weights, out, logSumExp], {
    constants: { SPLITS },
    tiling: { WIDTH, warps: powerOfTwoWithin((SPLITS * WIDTH) / 1024, 1, 4) },
  });
}
