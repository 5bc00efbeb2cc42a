/** The host's side of the layer and the operator, which is the same whether a kernel is source or compiled. */
import { cdiv, empty, f32, launch, type Tensor } from "tilec";
import type { CallOf, PackagedLayer, PackagedOperator, siluAndMultiply } from "tilec/ops";
import { BLOCK, type Matrix, type rmsNorm, type swiglu } from "./kernels.js";

interface Norm {
  readonly weight: Tensor<f32, 1>;
  readonly epsilon: number;
  forward(x: Tensor): Tensor;
}

const width = (x: Tensor): number => x.shape[x.shape.length - 1];

const hasRows = (x: Tensor): true | string => {
  if (x.shape.length === 0 || x.shape.includes(0)) return "it takes only tensors that have rows";
  return x.shape.length === 2 || x.isContiguous || "it takes only matrices, and contiguous tensors";
};

const asRows = (x: Tensor): Matrix => (x.shape.length === 2 ? x : x.reshape([-1, width(x)])) as Matrix;

export const rmsNormWith = (kernel: typeof rmsNorm): PackagedLayer<Norm> => ({
  supports: ({ weight, epsilon }) =>
    (weight?.shape?.length === 1 && typeof epsilon === "number") || "the layer needs a weight and an epsilon",
  accepts({ weight }, x) {
    if (x.dtype !== weight.dtype || width(x) !== width(weight)) return "x must have the weight's dtype and width";
    return hasRows(x);
  },
  run({ weight, epsilon }, x) {
    const out = empty(x.shape, { dtype: x.dtype, device: x.device });
    const rows = asRows(x);
    launch(kernel, [rows.shape[0]], [rows, weight, asRows(out), f32(epsilon)]);
    return out;
  },
});

export const siluAndMultiplyWith = (kernel: typeof swiglu): PackagedOperator<CallOf<typeof siluAndMultiply>> => ({
  supports: ({ x, out }) => (hasRows(x) === true ? hasRows(out) : hasRows(x)),
  run({ x, out }, context) {
    const rows = asRows(x);
    const half = width(out);
    context.launch(
      kernel,
      [rows.shape[0], cdiv(half, BLOCK)],
      [rows.slice(1, 0, half), rows.slice(1, half), asRows(out)],
    );
  },
});
