/** The Gaussian error linear unit, and its gradient. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { BOOLEAN } from "../../registry/checks.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats, type WithResults } from "../../registry/result-types.js";
import { gelu as exactGelu, geluSlope, geluTanh, geluTanhSlope } from "../shared/activations.js";
import { launchMap } from "../shared/map.js";
import { read, write } from "../shared/plain.js";

/** The options of `gelu` and `geluBackward`. */
export interface GeluOptions {
  /** Uses the form with `tanh`, as GPT-2 does, in place of the error function. */
  readonly approximate?: boolean;
  /** A tensor that takes the result, in place of a new one. It may be one of the inputs. */
  readonly out?: Tensor;
}

function plainGelu(x: number, approximate: boolean): number {
  const odd = approximate ? Math.tanh(Math.sqrt(2 / Math.PI) * (x + 0.044715 * x ** 3)) : t.erf(x / Math.SQRT2);
  return (x * (1 + odd)) / 2;
}

const geluOperator = defineOperator({
  name: "gelu",
  check(check, x: Tensor, options: GeluOptions = {}) {
    const { approximate = false, out } = check.options(options, ["approximate", "out"]);
    return {
      x: check.input("x", x, { dtype: "float" }),
      approximate: check.oneOf("approximate", approximate, BOOLEAN),
      out: check.result("out", out, { shape: x.shape, dtype: x.dtype, inPlace: [x] }),
    };
  },
  reference({ x, approximate, out }) {
    const at = read(x);
    write(out, (...index) => plainGelu(at(...index), approximate));
  },
  implementations: [
    {
      name: "tiled",
      run: ({ x, approximate, out }, context) => launchMap(context, approximate ? geluTanh : exactGelu, [x], [out]),
    },
  ],
});

/** `x` times the share of the standard normal distribution below it. */
export const gelu = keepingFloats(geluOperator);

const exactGradient = (dy: number, x: number): number => dy * geluSlope(x);
const tanhGradient = (dy: number, x: number): number => dy * geluTanhSlope(x);

const geluBackwardOperator = defineOperator({
  name: "geluBackward",
  mode: "training",
  check(check, dy: Tensor, x: Tensor, options: GeluOptions = {}) {
    const { approximate = false, out } = check.options(options, ["approximate", "out"]);
    const { shape, dtype } = check.input("x", x, { dtype: "float" });
    return {
      dy: check.input("dy", dy, { shape, dtype: "float" }),
      x,
      gradient: check.oneOf("approximate", approximate, BOOLEAN) ? tanhGradient : exactGradient,
      approximate,
      out: check.result("out", out, { shape, dtype, inPlace: [dy, x] }),
    };
  },
  reference({ dy, x, gradient, out }) {
    const incoming = read(dy);
    const at = read(x);
    write(out, (...index) => gradient(incoming(...index), at(...index)));
  },
  implementations: [
    { name: "tiled", run: ({ dy, x, gradient, out }, context) => launchMap(context, gradient, [dy, x], [out]) },
  ],
});

/** The gradient of `x`, from the gradient `dy` of `gelu(x)`. */
export const geluBackward = geluBackwardOperator as WithResults<typeof geluBackwardOperator, "float", 1>;
