/** Layer norm over the last axis, and its gradients. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats, type WithResults } from "../../registry/result-types.js";
import { totalFor } from "../shared/precision.js";
import { lastSize } from "../shared/sizes.js";
import { checkNormInputs, launchNorm, launchNormBackward, type NormOptions } from "./normalization.js";
import { normBackwardReference, normReference } from "./normalization.js";

/** The options of `layerNorm`. */
export interface LayerNormOptions extends NormOptions {
  /** One term for each column, which is added last. */
  readonly bias?: Tensor;
  /** A tensor that takes the result, in place of a new one. It may be `x` itself. */
  readonly out?: Tensor;
}

const layerNormOperator = defineOperator({
  name: "layerNorm",
  check(check, x: Tensor, options: LayerNormOptions = {}) {
    const { bias, out } = check.options(options, ["weight", "bias", "epsilon", "out"]);
    return {
      ...checkNormInputs(check, x, options),
      bias: check.optional("bias", bias, { shape: [lastSize(x)], dtype: "float" }),
      out: check.result("out", out, { shape: x.shape, dtype: x.dtype, inPlace: [x] }),
    };
  },
  reference: (call) => normReference(call, true),
  implementations: [{ name: "rows", run: (call, context) => launchNorm(call, context, true) }],
});

/** `(x - mean) / sqrt(variance + epsilon) * weight + bias`. */
export const layerNorm = keepingFloats(layerNormOperator);

/** The options of `layerNormBackward`. `weight` and `epsilon` must be those of the forward call. */
export interface LayerNormBackwardOptions extends NormOptions {
  /** Tensors that take the gradients of `x`, the weight and the bias, in place of new ones. */
  readonly out?: { readonly dx?: Tensor; readonly dWeight?: Tensor; readonly dBias?: Tensor };
}

const layerNormBackwardOperator = defineOperator({
  name: "layerNormBackward",
  mode: "training",
  check(check, dy: Tensor, x: Tensor, options: LayerNormBackwardOptions = {}) {
    const { out = {} } = check.options(options, ["weight", "epsilon", "out"]);
    check.options(out, ["dx", "dWeight", "dBias"]);
    const inputs = checkNormInputs(check, x, options);
    const perColumn = { shape: [lastSize(x)], dtype: totalFor((inputs.weight ?? x).dtype) };
    return {
      dy: check.input("dy", dy, { shape: x.shape, dtype: "float" }),
      ...inputs,
      out: {
        dx: check.result("out.dx", out.dx, { shape: x.shape, dtype: x.dtype }),
        dWeight: check.result("out.dWeight", out.dWeight, perColumn),
        dBias: check.result("out.dBias", out.dBias, perColumn),
      },
    };
  },
  reference: (call) => normBackwardReference(call, true),
  implementations: [{ name: "rows-then-columns", run: (call, context) => launchNormBackward(call, context, true) }],
});

/** The gradients of `x`, the weight and the bias, from the gradient `dy` of the result. */
export const layerNormBackward = layerNormBackwardOperator as WithResults<
  typeof layerNormBackwardOperator,
  { dx: "float"; dWeight: "anyFloat"; dBias: "anyFloat" },
  1
>;
