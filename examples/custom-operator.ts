import { cdiv, f32, kernel, type Tensor } from "tilec";
import * as t from "tilec/lang";
import { defineOperator } from "tilec/ops";

const softCapKernel = kernel((x: Tensor, out: Tensor, cap: f32, { BLOCK = 1024 }) => {
  t.store(out, [t.bid(0)], cap * Math.tanh(t.load(x, [t.bid(0)], [BLOCK]) / cap));
});

/** Squeezes a vector into the range from `-cap` to `cap`. */
export const softCap = defineOperator({
  name: "softCap",
  check(check, x: Tensor, options: { cap?: number; out?: Tensor } = {}) {
    const { cap = 30, out } = check.options(options, ["cap", "out"]);
    const { shape, dtype } = check.input("x", x, { shape: ["n"], dtype: "float" });
    return {
      x,
      cap: check.number("cap", cap, { min: 1 }),
      out: check.result("out", out, { shape, dtype, inPlace: [x] }),
    };
  },
  reference({ x, cap, out }) {
    out.copyFrom([...x.toArray()].map((value) => cap * Math.tanh(Number(value) / cap)));
  },
  implementations: [
    {
      name: "tiled",
      run({ x, cap, out }, context) {
        context.launch(softCapKernel, ({ BLOCK }) => cdiv(x.shape[0], BLOCK), [x, out, f32(cap)], {
          tiling: { BLOCK: context.deviceType === "cpu" ? 8192 : 1024 },
          space: { cpu: { BLOCK: [2048, 32768] }, gpu: { BLOCK: [512, 2048], warps: [4, 8] } },
        });
      },
    },
  ],
});
