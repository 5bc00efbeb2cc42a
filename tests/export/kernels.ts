/** The kernels of the package that the tests in Python import. */
import { kernel, type bool, type f16, type f32, type f4e2m1, type f64, type i32, type u64, type Tensor } from "tilec";
import * as t from "tilec/lang";

export { add } from "../../examples/add.js";

type Vector = Tensor<f32, 1>;

export const scale = kernel((x: Tensor<f32 | f64, 1>, factor: f64, y: Tensor<f32 | f64, 1>, { BLOCK = 64 }) => {
  t.store(y, [t.bid(0)], t.load(x, [t.bid(0)], [BLOCK]) * factor);
});

export const scaleBackward = kernel((grad_y: Tensor<f32 | f64, 1>, factor: f64, grad_x: Tensor<f32 | f64, 1>) => {
  t.store(grad_x, [t.bid(0)], t.load(grad_y, [t.bid(0)], [64]) * factor);
});

export const scalars = kernel((N: number, half: f16, flag: bool, seed: u64, out: Vector, bits: Tensor<u64, 1>) => {
  t.scatter(out, [0], N);
  t.scatter(out, [1], half);
  t.scatter(out, [2], flag ? 1 : 0);
  t.scatter(bits, [0], seed);
});

export const grouped = kernel(
  (layer: { weights: [Vector, Vector]; gain: f32; bias: undefined }, out: Vector, mask: undefined) => {
    const sum = t.load(layer.weights[0], [0], [4]) + t.load(layer.weights[1], [0], [4]);
    t.store(out, [0], mask ?? sum * layer.gain);
  },
);

/** Its name and those of its parameters mean something else in Python or in C. */
export const lambda = kernel((from: Vector, int: i32, grid: Vector) => {
  t.store(grid, [0], t.load(from, [0], [4]) + int);
});

export const checked = kernel((x: Vector) => {
  const value = t.gather(x, [t.bid(0)]);
  console.log("value", value);
  t.assert(value >= 0, "no value is negative");
});

export const widen = kernel((x: Tensor<f4e2m1, 2>, out: Tensor<f32, 2>) => {
  t.store(out, [0, 0], t.load(x, [0, 0], [2, 32]));
});
