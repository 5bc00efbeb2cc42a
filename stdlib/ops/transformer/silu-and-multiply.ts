/** The gate of SwiGLU, and its gradient. */
import { showList } from "../../../runtime/checks.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import type { Checks } from "../../registry/checks.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats, type WithResults } from "../../registry/result-types.js";
import { silu, siluSlope } from "../shared/activations.js";
import { launchMap } from "../shared/map.js";
import { read, write } from "../shared/plain.js";
import { lastSize } from "../shared/sizes.js";

/** The options of `siluAndMultiply` and `siluAndMultiplyBackward`. */
export interface SiluAndMultiplyOptions {
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
}

/** Gives the shape of a half. */
function checkHalves(check: Checks, x: Tensor): number[] {
  const { shape } = check.input("x", x, { shape: ["...", "2 * width"], dtype: "float" });
  if (lastSize(x) % 2 !== 0) check.fail("shape-mismatch", `cannot halve the last axis of x, ${showList(shape)}`);
  return shape.with(-1, lastSize(x) / 2);
}

function halves(x: Tensor): Tensor[] {
  const axis = x.shape.length - 1;
  const half = lastSize(x) / 2;
  return [x.slice(axis, 0, half), x.slice(axis, half)];
}

const gated = (gate: number, up: number): number => silu(gate) * up;
const gradients = (dy: number, gate: number, up: number): number[] => [dy * up * siluSlope(gate), dy * silu(gate)];

const siluAndMultiplyOperator = defineOperator({
  name: "siluAndMultiply",
  check(check, x: Tensor, options: SiluAndMultiplyOptions = {}) {
    const { out } = check.options(options, ["out"]);
    return { x, out: check.result("out", out, { shape: checkHalves(check, x), dtype: x.dtype }) };
  },
  reference({ x, out }) {
    const [gate, up] = halves(x).map(read);
    write(out, (...index) => (gate(...index) / (1 + Math.exp(-gate(...index)))) * up(...index));
  },
  implementations: [{ name: "tiled", run: ({ x, out }, context) => launchMap(context, gated, halves(x), [out]) }],
});

/** `silu(gate) * up`, where these are the first and the second half of the last axis of `x`. */
export const siluAndMultiply = keepingFloats(siluAndMultiplyOperator);

const siluAndMultiplyBackwardOperator = defineOperator({
  name: "siluAndMultiplyBackward",
  mode: "training",
  check(check, dy: Tensor, x: Tensor, options: SiluAndMultiplyOptions = {}) {
    const { out } = check.options(options, ["out"]);
    check.input("dy", dy, { shape: checkHalves(check, x), dtype: "float" });
    return { dy, x, out: check.result("out", out, { shape: x.shape, dtype: x.dtype, inPlace: [x] }) };
  },
  reference({ dy, x, out }) {
    const [incoming, gate, up] = [dy, ...halves(x)].map(read);
    for (const [which, half] of halves(out).entries()) {
      write(half, (...index) => gradients(incoming(...index), gate(...index), up(...index))[which]);
    }
  },
  implementations: [
    { name: "tiled", run: ({ dy, x, out }, context) => launchMap(context, gradients, [dy, ...halves(x)], halves(out)) },
  ],
});

/** The gradient of `x`, from the gradient `dy` of `siluAndMultiply(x)`. */
export const siluAndMultiplyBackward = siluAndMultiplyBackwardOperator as WithResults<
  typeof siluAndMultiplyBackwardOperator,
  "float",
  1
>;
