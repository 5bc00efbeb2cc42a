/** For kernels that take matrices, in operators whose leading axes all count as rows, as those of a linear layer do. */
import { elementCount } from "../../../compiler/ir/tile.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import type { Context } from "../../registry/context.js";
import { launchCopy } from "./map.js";
import { lastSize } from "./sizes.js";
import { mergeAxes } from "./views.js";

export const matrixShape = (x: Tensor): number[] => [elementCount(x.shape.slice(0, -1)), lastSize(x)];

/** The rows of `x` as a matrix: a view if the strides allow it, else a copy. */
export function asRows(context: Context, x: Tensor): Tensor {
  const [merged] = mergeAxes([x], 1);
  if (merged.shape.length === 2) return merged;
  const dense = context.scratch(x.shape, x.dtype);
  launchCopy(context, x, dense);
  return dense.reshape(matrixShape(x));
}

/** Has `fill` write a matrix, whose rows end up in `out`. */
export function writingRows(context: Context, out: Tensor, fill: (rows: Tensor) => void): void {
  const [merged] = mergeAxes([out], 1);
  if (merged.shape.length === 2) return fill(merged);
  const dense = context.scratch(out.shape, out.dtype);
  fill(dense.reshape(matrixShape(out)));
  launchCopy(context, dense, out);
}
