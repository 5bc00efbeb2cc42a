/** Root-mean-square norm over the last axis, and its gradients. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats, type WithResults } from "../../registry/result-types.js";
import { totalFor } from "../shared/precision.js";
import { lastSize } from "../shared/sizes.js";
import { checkNormInputs, launchNorm, launchNormBackward, type NormOptions } from "./normalization.js";
import { normBackwardReference, normReference } from "./normalization.js";

/** The options of `rmsNorm`. */
export interface RmsNormOptions extends NormOptions {
  /** A tensor that takes the result, in place of a new one. It may be `x` itself. */
  readonly out?: Tensor;
}

const rmsNormOperator = defineOperator({
  name: "rmsNorm",
  check(check, x: Tensor, options: RmsNormOptions = {}) {
    const { out } = check.options(options, ["weight", "epsilon", "out"]);
    const inputs = checkNormInputs(check, x, options);
    return { ...inputs, out: check.result("out", out, { shape: x.shape, dtype: x.dtype, inPlace: [x] }) };
  },
  reference: (call) => normReference(call, false),
  implementations: [{ name: "rows", run: (call, context) => launchNorm(call, context, false) }],
});

/** `x / sqrt(mean(x * x) + epsilon) * weight`. */
export const rmsNorm = keepingFloats(rmsNormOperator);

/** The options of `rmsNormBackward`. `weight` and `epsilon` must be those of the forward call. */
export interface RmsNormBackwardOptions extends NormOptions {
  /** Tensors that take the gradients of `x` and the weight, in place of new ones. */
  readonly out?: { readonly dx?: Tensor; readonly dWeight?: Tensor };
}

const rmsNormBackwardOperator = defineOperator({
  name: "rmsNormBackward",
  mode: "training",
  check(check, dy: Tensor, x: Tensor, options: RmsNormBackwardOptions = {}) {
    const { out = {} } = check.options(options, ["weight", "epsilon", "out"]);
    check.options(out, ["dx", "dWeight"]);
    const inputs = checkNormInputs(check, x, options);
    return {
      dy: check.input("dy", dy, { shape: x.shape, dtype: "float" }),
      ...inputs,
      out: {
        dx: check.result("out.dx", out.dx, { shape: x.shape, dtype: x.dtype }),
        dWeight: check.result("out.dWeight", out.dWeight, {
          shape: [lastSize(x)],
          dtype: totalFor((inputs.weight ?? x).dtype),
        }),
      },
    };
  },
  reference: (call) => normBackwardReference(call, false),
  implementations: [{ name: "rows-then-columns", run: (call, context) => launchNormBackward(call, context, false) }],
});

/** The gradients of `x` and the weight, from the gradient `dy` of the result. */
export const rmsNormBackward = rmsNormBackwardOperator as WithResults<
  typeof rmsNormBackwardOperator,
  { dx: "float"; dWeight: "anyFloat" },
  1
>;
