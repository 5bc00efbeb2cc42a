/** The self-test's cases. Sizes are ragged on purpose. */
import {
  bf16,
  cdiv,
  f16,
  f32,
  f64,
  f8e4m3,
  f8e5m2,
  i32,
  i64,
  i8,
  launch,
  randn,
  tensor,
  tf32,
  zeros,
} from "../../runtime/index.js";
import type { Device, DType, Tensor, Tile } from "../../runtime/index.js";
import * as t from "../../stdlib/lang.js";
import * as kernels from "./kernels.js";

export interface Case {
  readonly name: string;
  /** By default the results must be equal. */
  readonly tolerance?: number;
  run(device: Device): Tensor;
}

type Function1 = (value: Tile) => Tile;

const LENGTH = 1000;

/** Small whole numbers, which every dtype holds and whose sums are exact in any order. */
function wholeNumbers<const Shape extends readonly number[]>(shape: Shape, dtype: DType<Tile>, device: Device) {
  const length = shape.reduce((count, extent) => count * extent, 1);
  return tensor(
    Array.from({ length }, (_, i) => (Math.imul(i + 1, 0x9e3779b1) >> 29) + 1),
    { shape, dtype, device },
  );
}

const normal = <const Shape extends readonly number[]>(shape: Shape, dtype: DType<Tile>, device: Device) =>
  randn(shape, { dtype, device, seed: shape[0] });

function map(name: string, f: Function1, dtype: DType<Tile> = f32, tolerance = 0): Case {
  const run = (device: Device) => {
    const out = zeros([LENGTH], { dtype, device });
    launch(kernels.map, [cdiv(LENGTH, 512)], [normal([LENGTH], f32, device), out], { constants: { f } });
    return out;
  };
  return { name, run, tolerance };
}

function mapRows(name: string, f: Function1, padding: number, tolerance = 0): Case {
  const run = (device: Device) => {
    const out = zeros([7, 200], { device });
    launch(kernels.mapRows, [2], [normal([7, 200], f32, device), out], { constants: { f, padding } });
    return out;
  };
  return { name, run, tolerance };
}

function matmul(name: string, dtype: DType<Tile>, { K = 144, transposed = false, tile = 64, stages = 3 } = {}): Case {
  const run = (device: Device) => {
    const M = 136;
    const N = 80;
    const a = wholeNumbers([M, K], dtype, device);
    const b = transposed ? wholeNumbers([N, K], dtype, device).permute([1, 0]) : wholeNumbers([K, N], dtype, device);
    const c = zeros([M, N], { dtype: (dtype === i8 ? i32 : f32) as DType<Tile>, device });
    const constants = { BM: tile, BN: tile, BK: tile / 2 };
    launch(kernels.matmul, [cdiv(M, tile), cdiv(N, tile)], [a, b, c], { constants, stages });
    return c;
  };
  return { name: `matmul, ${name}`, run };
}

/** A case that makes a result of zeros, and launches a kernel on it. */
function filling<const Shape extends readonly number[]>(
  name: string,
  shape: Shape,
  dtype: DType<Tile>,
  fill: (out: Tensor<Tile, Shape["length"]>, device: Device) => void,
): Case {
  const run = (device: Device) => {
    const out = zeros(shape, { dtype, device });
    fill(out, device);
    return out;
  };
  return { name, run };
}

function softmax(rows: Tile): Tile {
  const e = Math.exp(rows - t.max(rows, { axis: 1, keepDims: true }));
  return e / t.sum(e, { axis: 1, keepDims: true });
}

export const CASES: readonly Case[] = [
  map("division and square root", (x) => Math.sqrt(Math.abs(x)) / (x + 3)),
  map("exp, log, sin and tanh", (x) => Math.exp(x) + Math.log(x * x + 1) + Math.sin(x) + Math.tanh(x), f32, 1e-5),
  map("f64", (x) => Math.exp(f64(x)) / 3, f64, 1e-14),
  map("32-bit integers", (x) => Math.imul(i32(x * 1e6), 0x85ebca6b) ^ Math.floor(i32(x * 100) / 7), i32),
  map("64-bit integers", (x) => (i64(x * 1e6) * i64(x * 1e9)) >> 3, i64),
  ...[f16, bf16, f8e4m3, f8e5m2].map((dtype: DType<Tile>) => map(`rounding to ${dtype.name}`, (x) => x, dtype)),
  mapRows("softmax", softmax, -Infinity, 1e-5),
  mapRows("argmax", (rows) => rows + t.argmax(rows, { axis: 1, keepDims: true }), -Infinity),
  mapRows("prefix sum", (rows) => t.cumsum(rows, { axis: 1 }), 0, 1e-4),
  mapRows("sort", (rows) => t.sort(rows, { axis: 1 }), Infinity),
  filling("transpose", [37, 72], f16, (out, device) =>
    launch(kernels.transpose, [3, 2], [normal([72, 37], f16, device), out]),
  ),
  filling("gather and scatter", [LENGTH], f32, (out, device) =>
    launch(kernels.shuffle, [4], [normal([LENGTH], f32, device), out]),
  ),
  ...[i32, f32].map((dtype: DType<Tile>) =>
    filling(`atomics, ${dtype.name}`, [2, 8], dtype, (out, device) =>
      launch(kernels.accumulate, [4], [wholeNumbers([LENGTH], dtype, device), out]),
    ),
  ),
  filling("copies of views", [7, 11], f16, (out, device) => {
    const source = normal([7, 11], f16, device);
    out.slice(1, 2, 5).copyFrom(source.slice(1, 6, 9));
    out.select(1, 9).copyFrom(source.select(1, 0).toArray());
    out.select(0, 3).copyFrom(source.select(0, 5));
  }),
  filling("loops and branches", [30], i32, (out) => launch(kernels.collatz, [30], [out])),
  filling("read after write", [64, 64], f32, (out, device) =>
    launch(kernels.readAfterWrite, [1], [normal([64, 64], f32, device), out]),
  ),
  filling("random numbers", [LENGTH], f32, (out) => launch(kernels.random, [2], [out])),
  ...[f16, bf16, tf32, f32, i8, f8e4m3].map((dtype: DType<Tile>) => matmul(dtype.name, dtype)),
  matmul("transposed", f16, { transposed: true }),
  matmul("unaligned", f16, { K: 71 }),
  matmul("large tiles", f16, { tile: 128, stages: 2 }),
  {
    ...filling("chained products", [100, 64], f32, (out, device) =>
      launch(kernels.chainedProducts, [2], [normal([100, 64], f16, device), normal([96, 64], f16, device), out]),
    ),
    tolerance: 1e-2,
  },
];
