import { f32, kernel, type Tensor, type f16, type i32 } from "tilec";
import * as t from "tilec/lang";

/**
 * Rotary position embedding, in place, one block for each token. `x` is [token, head, feature]. A feature is rotated
 * with its neighbour if `INTERLEAVED`, else with the one half a head away.
 */
export const rotary = kernel(
  (x: Tensor<f16, 3>, positions: Tensor<i32, 1>, { HEADS = 8, D = 128, BASE = 10000, INTERLEAVED = false }) => {
    const token = x.select(0, t.bid(0));
    const angles = t.gather(positions, [t.bid(0)]) * BASE ** (f32(t.arange(D / 2)) * (-2 / D));
    const cos = Math.cos(angles);
    const sin = Math.sin(angles);
    for (let h = 0; h < t.cdiv(token.shape[0], HEADS); h++) {
      const tile = t.load(token, [h, 0], [HEADS, D]);
      const [a, b] = INTERLEAVED ? t.deinterleave(tile) : [t.slice(tile, 1, 0, D / 2), t.slice(tile, 1, D / 2, D)];
      const first = a * cos - b * sin;
      const second = a * sin + b * cos;
      t.store(token, [h, 0], INTERLEAVED ? t.interleave(first, second) : t.concat([first, second], 1));
    }
  },
);
