import { kernel, type Tensor, type f32 } from "tilec";
import * as t from "tilec/lang";

/** The mask depends only on the seed and the position, so it needs no memory: the backward pass is the same call. */
export const dropout = kernel((x: Tensor<f32, 1>, out: Tensor<f32, 1>, p: f32, seed: number, { BLOCK = 1024 }) => {
  const i = t.bid(0);
  const kept = t.rand(seed, i * BLOCK + t.arange(BLOCK)) >= p;
  t.store(out, [i], kept ? t.load(x, [i], [BLOCK]) * (1 / (1 - p)) : 0);
});
