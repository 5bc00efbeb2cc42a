/** The kernels. Their annotations say what the bundle is compiled for; from source, they take any dtype. */
import { f32, kernel, type Tensor } from "tilec";
import * as t from "tilec/lang";

export type Matrix = Tensor<f32, 2>;

export const BLOCK = 512;

/** One block for each row. */
export const rmsNorm = kernel((x: Matrix, weight: Tensor<f32, 1>, out: Matrix, epsilon: f32) => {
  const row = t.bid(0);
  const pieces = Math.ceil(x.shape[1] / BLOCK);
  let squares = t.zeros([1, BLOCK], f32);
  for (let piece = 0; piece < pieces; piece++) {
    const values = f32(t.load(x, [row, piece], [1, BLOCK]));
    squares += values * values;
  }
  const scale = t.rsqrt(t.sum(squares) / x.shape[1] + epsilon);
  for (let piece = 0; piece < pieces; piece++) {
    const values = f32(t.load(x, [row, piece], [1, BLOCK]));
    t.store(out, [row, piece], values * scale * t.load(weight, [piece], [BLOCK]));
  }
});

/** One block for each piece of a row. */
export const swiglu = kernel((gate: Matrix, up: Matrix, out: Matrix) => {
  const at = [t.bid(0), t.bid(1)];
  const values = f32(t.load(gate, at, [1, BLOCK]));
  t.store(out, at, (values / (1 + Math.exp(-values))) * t.load(up, at, [1, BLOCK]));
});
