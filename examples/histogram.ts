import { i32, kernel, type Tensor, type f32 } from "tilec";
import * as t from "tilec/lang";

/**
 * Adds to `counts` how many of `x` fall into each of `BINS` equal parts of [low, high). Each block counts its own
 * tile first, so it makes at most one atomic for each bin.
 */
export const histogram = kernel(
  (x: Tensor<f32, 1>, counts: Tensor<i32, 1>, low: f32, high: f32, { BLOCK = 1024, BINS = 256 }) => {
    const values = t.load(x, [t.bid(0)], [BLOCK], { padding: NaN });
    const bins = Math.min(i32(((values - low) / (high - low)) * BINS), BINS - 1);
    const found = t.histogram(bins, BINS, { mask: values >= low && values < high });
    t.atomicAdd(counts, [t.arange(BINS)], found, { mask: found > 0, order: "relaxed" });
  },
);
