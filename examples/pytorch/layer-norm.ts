/**
 * A layer norm for PyTorch. `layer_norm.py`, beside this file, makes one differentiable operator of the two kernels:
 *
 *     tilec compile layer-norm.ts --python --dtype f32,f64 --no-aligned -o norms
 */
import { kernel, type f32, type f64, type Tensor } from "tilec";
import * as t from "tilec/lang";

type Rows = Tensor<f32 | f64, 2>;
type Vector = Tensor<f32 | f64, 1>;

/** The sum of `term` over the tiles of a row. Past the row's end, loads give 0. */
function sumOver(row: Vector, BLOCK: number, term: (tile: number) => number): number {
  let sums = t.zeros([BLOCK], row.dtype);
  for (let tile = 0; tile < t.cdiv(row.shape[0], BLOCK); tile++) sums += term(tile);
  return t.sum(sums);
}

/** One block for each row. `mean` and `scale`, the inverse deviation, are for the backward pass. */
export const forward = kernel(
  (x: Rows, weight: Vector, bias: Vector, epsilon: f32, out: Rows, mean: Vector, scale: Vector, { BLOCK = 256 }) => {
    const index = t.bid(0);
    const row = x.select(0, index);
    const width = row.shape[0];
    const load = (from: Vector, tile: number) => t.load(from, [tile], [BLOCK]);

    const average = sumOver(row, BLOCK, (tile) => load(row, tile)) / width;
    const centred = (tile: number) => (tile * BLOCK + t.arange(BLOCK) < width ? load(row, tile) - average : 0);
    const inverse = 1 / Math.sqrt(sumOver(row, BLOCK, (tile) => centred(tile) ** 2) / width + epsilon);
    for (let tile = 0; tile < t.cdiv(width, BLOCK); tile++) {
      t.store(
        out.select(0, index),
        [tile],
        (load(row, tile) - average) * inverse * load(weight, tile) + load(bias, tile),
      );
    }
    t.scatter(mean, [index], average);
    t.scatter(scale, [index], inverse);
  },
);

/** One block for each `ROWS` rows. `dWeight` and `dBias` start as zeros, and each block adds its part to them. */
export const backward = kernel(
  (
    dOut: Rows,
    x: Rows,
    weight: Vector,
    mean: Vector,
    scale: Vector,
    dX: Rows,
    dWeight: Vector,
    dBias: Vector,
    { BLOCK = 256, ROWS = 128 },
  ) => {
    const width = x.shape[1];
    const first = t.bid(0) * ROWS;
    const end = Math.min(first + ROWS, x.shape[0]);
    const load = (from: Vector, tile: number) => t.load(from, [tile], [BLOCK]);
    const gradient = (row: number, tile: number) => load(dOut.select(0, row), tile);
    const normal = (row: number, tile: number) =>
      (load(x.select(0, row), tile) - t.gather(mean, [row])) * t.gather(scale, [row]);

    for (let row = first; row < end; row++) {
      const weighted = (tile: number) => gradient(row, tile) * load(weight, tile);
      const shift = sumOver(weight, BLOCK, weighted) / width;
      const slope = sumOver(weight, BLOCK, (tile) => weighted(tile) * normal(row, tile)) / width;
      for (let tile = 0; tile < t.cdiv(width, BLOCK); tile++) {
        t.store(
          dX.select(0, row),
          [tile],
          (weighted(tile) - shift - slope * normal(row, tile)) * t.gather(scale, [row]),
        );
      }
    }

    for (let tile = 0; tile < t.cdiv(width, BLOCK); tile++) {
      let ofWeight = t.zeros([BLOCK], x.dtype);
      let ofBias = t.zeros([BLOCK], x.dtype);
      for (let row = first; row < end; row++) {
        ofWeight += gradient(row, tile) * normal(row, tile);
        ofBias += gradient(row, tile);
      }
      const columns = tile * BLOCK + t.arange(BLOCK);
      t.atomicAdd(dWeight, [columns], ofWeight);
      t.atomicAdd(dBias, [columns], ofBias);
    }
  },
);
