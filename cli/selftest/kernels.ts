/** The self-test's kernels. Between them they use each kind of instruction that a back end chooses. */
import { f32, i32, i64, kernel, type Tensor, type Tile } from "../../runtime/index.js";
import * as t from "../../stdlib/lang.js";

type Vector = Tensor<Tile, 1>;
type Matrix = Tensor<Tile, 2>;

export const map = kernel((x: Vector, out: Vector, { f = (value: Tile) => value }) => {
  t.store(out, [t.bid(0)], f(t.load(x, [t.bid(0)], [512])));
});

/** `f` takes a tile of whole rows, and gives one of the same shape. */
export const mapRows = kernel((x: Matrix, out: Matrix, { f = (rows: Tile) => rows, padding = 0 }) => {
  t.store(out, [t.bid(0), 0], f(t.load(x, [t.bid(0), 0], [4, 256], { padding })));
});

export const transpose = kernel((x: Matrix, out: Matrix) => {
  t.store(out, [t.bid(1), t.bid(0)], t.transpose(t.load(x, [t.bid(0), t.bid(1)], [32, 32])));
});

export const matmul = kernel((a: Matrix, b: Matrix, c: Matrix, { BM = 64, BN = 64, BK = 32 }) => {
  const [i, j] = [t.bid(0), t.bid(1)];
  let acc = t.zeros([BM, BN], c.dtype);
  for (let k = 0; k < t.cdiv(a.shape[1], BK); k++) {
    acc = t.mma(t.load(a, [i, k], [BM, BK]), t.load(b, [k, j], [BK, BN]), acc);
  }
  t.store(c, [i, j], acc);
});

/** The result of one product is an operand of the next, as in attention. */
export const chainedProducts = kernel((q: Matrix, k: Matrix, out: Matrix) => {
  const query = t.load(q, [t.bid(0), 0], [64, 64]);
  let acc = t.zeros([64, 64], f32);
  for (let j = 0; j < t.cdiv(k.shape[0], 32); j++) {
    const keys = t.load(k, [j, 0], [32, 64]);
    const scores = t.mma(query, t.transpose(keys));
    const weights = t.exp2(scores - t.max(scores, { axis: 1, keepDims: true }));
    acc = t.mma(t.cast(weights, k.dtype), keys, acc);
  }
  t.store(out, [t.bid(0), 0], acc);
});

export const shuffle = kernel((x: Vector, out: Vector) => {
  const i = t.bid(0) * 256 + t.arange(256);
  t.scatter(out, [x.shape[0] - 1 - i], t.gather(x, [(i * 7) % x.shape[0]]), { mask: i % 3 !== 0 });
});

export const accumulate = kernel((x: Vector, bins: Matrix) => {
  const i = t.bid(0) * 256 + t.arange(256);
  const value = t.load(x, [t.bid(0)], [256]);
  t.atomicAdd(bins.select(0, 0), [i % 8], value);
  t.atomicMax(bins.select(0, 1), [i % 8], value);
});

/** Each block takes another number of trips and other branches. */
export const collatz = kernel((out: Vector) => {
  let steps = 0;
  for (let n = t.bid(0) + 1; n !== 1; steps++) {
    if (n % 2 === 0) n >>= 1;
    else n = 3 * n + 1;
  }
  t.store(out, [t.bid(0)], t.full([1], steps, i32));
});

/** A block reads back what other threads of it wrote. */
export const readAfterWrite = kernel((x: Matrix, out: Matrix) => {
  t.store(out, [0, 0], t.load(x, [0, 0], [64, 64]));
  t.store(out, [0, 0], t.transpose(t.load(out, [0, 0], [64, 64])) + 1);
});

export const random = kernel((out: Vector) => {
  t.store(out, [t.bid(0)], t.rand(2024, i64(t.bid(0) * 512 + t.arange(512))));
});
