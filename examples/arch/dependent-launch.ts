import { kernel, type Tensor, type f32 } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";

export const square = kernel((x: Tensor<f32, 1>, squares: Tensor<f32, 1>, { BLOCK = 256 }) => {
  arch.launchDependents();
  const i = t.bid(0);
  t.store(squares, [i], t.load(x, [i], [BLOCK]) ** 2);
});

/** Launched after `square`, it starts and reads its weights while that still runs. */
export const weigh = kernel(
  (squares: Tensor<f32, 1>, weights: Tensor<f32, 1>, out: Tensor<f32, 1>, { BLOCK = 256 }) => {
    const i = t.bid(0);
    const weight = t.load(weights, [i], [BLOCK]);
    arch.waitForPrerequisites();
    t.store(out, [i], t.load(squares, [i], [BLOCK]) * weight);
  },
);
