import { f32, kernel, type Tensor, type f16, type i32 } from "tilec";
import * as t from "tilec/lang";

type Rows = Tensor<f16, 2>;
type Vector = Tensor<f16, 1>;

const EPSILON = 1e-5;

/** One block for each row. `statistics` is [row, 2]: the mean, and the inverse deviation, for the backward pass. */
export const layerNorm = kernel(
  (x: Rows, weight: Vector, bias: Vector, out: Rows, statistics: Tensor<f32, 2>, { BLOCK = 1024 }) => {
    const row = t.bid(0);
    const width = x.shape[1];
    const values = f32(t.load(x.select(0, row), [0], [BLOCK]));
    const mean = t.sum(values) / width;
    const centred = t.arange(BLOCK) < width ? values - mean : 0;
    const scale = t.rsqrt(t.sum(centred * centred) / width + EPSILON);
    t.store(out.select(0, row), [0], centred * scale * t.load(weight, [0], [BLOCK]) + t.load(bias, [0], [BLOCK]));
    t.store(statistics.select(0, row), [0], t.arange(2) === 0 ? mean : scale);
  },
);

/** An atomic orders all the block's accesses, so whoever takes the lock next sees what `body` stored. */
function withLock(locks: Tensor<i32, 1>, index: number, body: () => void): void {
  while (t.atomicCas(locks, [index], 0, 1) !== 0);
  body();
  t.atomicExchange(locks, [index], 0);
}

/**
 * One block for each row. Every row contributes to the gradients of the weight and the bias, so the rows share a few
 * partial sums, each behind a lock. `partials` is [group, 2, column]; it and `locks` start as zeros.
 */
export const layerNormBackward = kernel(
  (
    dOut: Rows,
    x: Rows,
    weight: Vector,
    statistics: Tensor<f32, 2>,
    dX: Rows,
    partials: Tensor<f32, 3>,
    locks: Tensor<i32, 1>,
    { BLOCK = 1024 },
  ) => {
    const row = t.bid(0);
    const width = x.shape[1];
    const [mean, scale] = [0, 1].map((i) => t.gather(statistics, [row, i]));
    const gradient = f32(t.load(dOut.select(0, row), [0], [BLOCK]));
    const normal = (t.load(x.select(0, row), [0], [BLOCK]) - mean) * scale;
    const weighted = gradient * t.load(weight, [0], [BLOCK]);
    const correction = (normal * t.sum(normal * weighted) + t.sum(weighted)) / width;
    t.store(dX.select(0, row), [0], (weighted - correction) * scale);

    const group = row % locks.shape[0];
    withLock(locks, group, () => {
      for (const [i, share] of [gradient * normal, gradient].entries()) {
        const sums = partials.select(0, group).select(0, i);
        t.store(sums, [0], t.load(sums, [0], [BLOCK]) + share);
      }
    });
  },
);

/** Adds up the partial sums, one block for each `BLOCK` columns. */
export const layerNormParameterGradients = kernel(
  (partials: Tensor<f32, 3>, dWeight: Vector, dBias: Vector, { GROUPS = 32, BLOCK = 128 }) => {
    for (const [i, out] of [dWeight, dBias].entries()) {
      let sums = t.zeros([GROUPS, BLOCK], f32);
      for (let g = 0; g < t.cdiv(partials.shape[0], GROUPS); g++) {
        sums += t.load(partials.select(1, i), [g, t.bid(0)], [GROUPS, BLOCK]);
      }
      t.store(out, [t.bid(0)], t.sum(sums, { axis: 0 }));
    }
  },
);
