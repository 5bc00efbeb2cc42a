/**
 * Kernels that reach each path of the CPU's lowering, at sizes that take several vectors and a shorter one. Their inputs
 * are small whole numbers, so every order of summing gives the same bits as `ref`.
 */
import { bf16, bool, cdiv, f16, f32, f64, f8e4m3, f8e5m2, i32, i64, i8, kernel, launch, tensor, u32, u8 } from "tilec";
import type { DType, Tensor } from "tilec";
import * as t from "tilec/lang";

export type Case = (device: string) => Tensor[];

export function numbers(shape: number[], device: string, dtype: DType<number> = f32, seed = 1): Tensor {
  const low = dtype === u8 ? 200 : dtype === i8 ? -128 : -4;
  const values = Array.from({ length: shape.reduce((a, b) => a * b, 1) }, () => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return low + ((seed >>> 20) % (dtype === i8 ? 256 : 9));
  });
  return tensor(values, { shape, dtype, device });
}

const product = kernel((a: Tensor, b: Tensor, c: Tensor, { BM = 1, BN = 1, BK = 1 }) => {
  const at = [t.bid(0), t.bid(1)];
  let acc = t.load(c, at, [BM, BN]);
  for (let k = 0; k < t.cdiv(a.shape[1], BK); k++) {
    acc = t.mma(t.load(a, [at[0], k], [BM, BK]), t.load(b, [k, at[1]], [BK, BN]), acc);
  }
  t.store(c, at, acc);
});

/** `layout` has a "t" for each operand that is column-major. */
function matmul(dtype: DType<number>, [m, n, k]: number[], [BM, BN, BK]: number[], layout = "nn"): Case {
  return (device) => {
    const operand = (shape: number[], i: number) =>
      layout[i] === "t"
        ? numbers(shape.toReversed(), device, dtype, i).permute([1, 0])
        : numbers(shape, device, dtype, i);
    const c = numbers([m, n], device, dtype === i8 || dtype === u8 ? i32 : dtype === f64 ? f64 : f32);
    launch(product, [cdiv(m, BM), cdiv(n, BN)], [operand([m, k], 0), operand([k, n], 1), c], {
      constants: { BM, BN, BK },
    });
    return [c];
  };
}

/** Runs `body` on two 45x150 inputs. Its output is a view, and the memory around that is compared too. */
function onMatrices(body: (x: Tensor, y: Tensor, out: Tensor) => void, dtype: DType<number> = f32, grid = [1]): Case {
  const compiled = kernel(body);
  return (device) => {
    const [x, y, whole] = [1, 2, 3].map((seed) => numbers(seed === 3 ? [160, 170] : [45, 150], device, dtype, seed));
    launch(compiled, grid, [x, y, whole.slice(0, 3, 152).slice(1, 5, 162)]);
    return [x, y, whole];
  };
}

const ROWS = { axis: 1, keepDims: true };
const COLUMNS = { axis: 0, keepDims: true };

/** Composes the maps `x => a * x + b`, which is associative and not commutative. */
const compose = ([a, b]: number[], [c, d]: number[]) => [Math.imul(a, c), Math.imul(b, c) + d];

const transposing = (x: Tensor, _: Tensor, out: Tensor) =>
  t.store(out, [t.bid(1), t.bid(0)], t.transpose(t.load(x, [t.bid(0), t.bid(1)], [37, 70])));

export const CASES: Record<string, Case> = {
  "mma: ragged blocks and edges": matmul(f32, [45, 150, 50], [20, 83, 21]),
  "mma: both operands transposed": matmul(f32, [45, 90, 50], [22, 70, 35], "tt"),
  "mma: one row": matmul(f32, [1, 300, 30], [1, 140, 8]),
  "mma: few rows times a transposed matrix": matmul(f32, [3, 30, 150], [3, 11, 70], "nt"),
  "mma: few columns": matmul(f32, [40, 2, 150], [19, 2, 70]),
  "mma: a tile far larger than its matrices": matmul(f32, [7, 70, 9], [300, 256, 128]),
  "mma: rows past the end, in strips": matmul(f32, [15, 64, 64], [32, 64, 32]),
  "mma: rows past the end, converted": matmul(f16, [33, 32, 32], [32, 32, 32]),
  "mma: rows past the end, in dot products": matmul(f32, [21, 2, 64], [16, 2, 64]),
  "mma: f64": matmul(f64, [20, 50, 30], [13, 37, 20], "nt"),
  "mma: f16": matmul(f16, [20, 50, 30], [13, 37, 20]),
  "mma: bf16 in pairs": matmul(bf16, [20, 90, 45], [13, 70, 20]),
  "mma: bf16, transposed": matmul(bf16, [20, 50, 45], [13, 37, 38], "tt"),
  "mma: bf16 dot products": matmul(bf16, [2, 20, 201], [2, 9, 70], "nt"),
  "mma: bf16 with an odd inner axis": matmul(bf16, [9, 20, 20], [9, 20, 7]),
  "mma: i8": matmul(i8, [20, 90, 45], [13, 70, 20]),
  "mma: i8 in fours": matmul(i8, [20, 90, 45], [17, 70, 20]),
  "mma: u8 in fours": matmul(u8, [20, 50, 90], [16, 37, 68], "tt"),
  "mma: i8 dot products": matmul(i8, [2, 20, 301], [2, 9, 140], "nt"),
  "mma: u8": matmul(u8, [20, 50, 45], [13, 37, 36], "nt"),
  "mma: e4m3": matmul(f8e4m3, [9, 20, 20], [9, 20, 16]),
  "mma: e5m2": matmul(f8e5m2, [9, 20, 20], [9, 20, 16]),
  "mma: batched, of expressions": onMatrices((x, y, out) => {
    const a = t.reshape(t.load(x, [0, 0], [30, 20]), [3, 10, 20]);
    const b = t.permute(t.reshape(t.load(y, [0, 0], [45, 20]), [3, 15, 20]) * 2 + 1, [0, 2, 1]);
    t.store(out, [0, 0], t.reshape(t.mma(a + 1, b), [30, 15]));
  }),
  "mma: padding that is zero on one side only counts": onMatrices((x, y, out) => {
    const a = t.load(x, [0, 2], [8, 64], { padding: NaN });
    t.store(out, [0, 0], t.mma(a, t.transpose(t.load(y, [0, 2], [20, 64]))));
  }),
  "mma: an accumulator that is also an operand": onMatrices((x, y, out) => {
    let acc = t.load(x, [0, 0], [20, 20]);
    for (let i = 0; i < x.shape[0] - 43; i++) acc = t.mma(acc, t.load(y, [i, 0], [20, 20]), acc);
    t.store(out, [0, 0], acc);
  }),

  "transposes: f32": onMatrices(transposing, f32, [2, 3]),
  "transposes: f64": onMatrices(transposing, f64, [2, 3]),
  "transposes: f16": onMatrices(transposing, f16, [2, 3]),
  "transposes: i8": onMatrices(transposing, i8, [2, 3]),
  "transposes: of a long expression, and inside one": onMatrices((x, y, out) => {
    const [a, b] = [t.load(x, [0, 0], [40, 40]), t.load(y, [0, 0], [40, 40])];
    t.store(out, [0, 0], t.transpose(Math.abs(a * b - 3) * a + Math.max(a, b) - Math.floor(b / 2)));
    t.store(out, [1, 1], a + t.transpose(b));
    t.store(out, [2, 2], t.transpose(a < b) ? a : b);
  }),
  "transposes: a mask": (device) => {
    const x = tensor(
      Array.from({ length: 45 * 150 }, (_, i) => i % 7 < 3),
      { shape: [45, 150], dtype: bool, device },
    );
    const out = tensor(new Uint8Array(45 * 150), { shape: [150, 45], dtype: bool, device });
    launch(kernel(transposing), [2, 3], [x as never, x as never, out as never]);
    return [out as never];
  },

  "accesses: before the start, and with no unit stride": onMatrices((x, y, out) => {
    t.storeAt(out, [-2, -19], t.loadAt(x, [-5, -37], [30, 100], { padding: 7 }));
    t.storeAt(out.select(1, 120), [100], t.loadAt(y.select(1, 3), [-4], [70], { padding: 9 }));
  }),
  "accesses: a load is not changed by a later store": onMatrices((x, _, out) => {
    const before = t.load(x, [0, 0], [40, 100]);
    t.storeAt(x, [1, 1], before + 1);
    t.store(out, [0, 0], before);
  }),
  "accesses: gathered rows and scattered columns": onMatrices((x, _, out) => {
    const [i, j] = [t.expandDims(t.arange(20), 1), t.arange(37)];
    const rows = t.gather(x, [i * 3 - 4, j + 130], { mask: j % 5 !== 0, padding: 6 });
    t.scatter(out, [j * 4 + 10, i - 2], rows + t.gather(x, [j, i * j]));
  }),

  "reductions: of rows, columns and all": onMatrices((x, _, out) => {
    const tile = t.load(x, [0, 0], [45, 150]);
    t.store(out, [0, 0], tile - t.max(tile, ROWS) + t.sum(tile, COLUMNS) + t.sum(tile * tile));
    t.store(out, [1, 0], tile * 0 + t.argmax(tile, ROWS) * 100 + t.argmin(tile, COLUMNS));
  }),
  "reductions: beside the expression that they sum": onMatrices((x, y, out) => {
    const a = t.load(x, [0, 0], [64, 83]);
    const e = Math.abs(a * t.load(y, [0, 0], [64, 83]) - 2) * a + Math.min(a, 1);
    t.store(out.slice(0, 0, 40), [0, 0], e * t.sum(e, ROWS) + t.max(e, COLUMNS));
  }),
  "reductions: in order": onMatrices((x, y, out) => {
    const tiles = [t.load(x, [0, 0], [21, 70]) | 1, t.load(y, [0, 0], [21, 70])];
    t.store(out.select(0, 0), [0], t.reduce(tiles, compose, { axis: 0 })[1]);
    t.store(out.select(0, 1), [0], t.reduce(tiles, compose, { axis: 1 })[1]);
  }, i32),
  "scans: both axes, both ways": onMatrices((x, y, out) => {
    const tiles = [t.load(x, [0, 0], [21, 70]) | 1, t.load(y, [0, 0], [21, 70])];
    for (const axis of [0, 1]) {
      t.store(out, [axis, 0], t.scan(tiles, compose, { axis })[1]);
      t.store(out, [axis, 1], t.scan(tiles, compose, { axis, reverse: true })[1]);
    }
  }, i32),

  "shapes: short inner axes, pieces and look-ups": onMatrices((x, y, out) => {
    const a = t.load(x, [0, 0], [9, 74]);
    const [even, odd] = t.deinterleave(a);
    t.store(out, [0, 0], t.interleave(odd * 2, even));
    t.store(out, [1, 0], t.concat([t.slice(a, 1, 30, 74), -t.slice(a, 1, 0, 30)], 1));
    t.store(out, [2, 0], t.take(a, i32(t.load(y, [0, 0], [9, 74])) * 20, 1) + t.flip(a, 0));
  }),

  "shapes: shifted, flipped and chosen rows": onMatrices((x, _, out) => {
    const a = t.load(x, [0, 0], [9, 74]);
    t.store(out, [0, 0], t.take(a, t.arange(74) - 3, 1) + t.take(a, 80 - t.arange(74), 1) * 10);
    t.store(out, [1, 0], t.take(a, t.arange(9) * 2 - 3, 0));
  }),
  "arithmetic: saturating casts and integer division": onMatrices((x, y, out) => {
    const [a, b] = [t.load(x, [0, 0], [20, 150]), t.load(y, [0, 0], [20, 150])];
    const [big, divisor] = [i32((a * 2 ** 29) / b), i32(b)];
    const results = [
      big,
      t.floorDiv(big, divisor),
      big % divisor,
      i32(u32(a * 2 ** 30) % u32(b * 7777)),
      i32(i64(a * 2 ** 61) >> 40),
    ];
    results.forEach((each, i) => t.store(out, [i, 0], (each >> 16) + (each & 0xffff)));
  }),

  "loops: tiles that swap, and one that is read after its successor is made": onMatrices((x, y, out) => {
    let [a, b, c] = [t.load(x, [0, 0], [20, 20]), t.load(y, [0, 0], [20, 20]), t.load(y, [1, 1], [20, 20])];
    for (let i = 0; i < x.shape[0] - 40; i++) {
      const next = t.transpose(c) + t.sum(c, ROWS) * (i & 1);
      [a, b] = [b, a + c];
      c = next;
    }
    [a, b, c].forEach((tile, i) => t.store(out, [i, 0], tile));
  }),
  "loops: updates under branches and in inner loops": onMatrices((x, y, out) => {
    let acc = t.zeros([10, 70], f32);
    let old = acc;
    for (let i = 0; i < x.shape[0] - 41; i++) {
      const before = acc;
      if (i % 2 === 0) acc += t.load(x, [i, 0], [10, 70]);
      for (let j = 0; j < i; j++) acc = acc + t.load(y, [j, 1], [10, 70]) - old;
      if (i === 2) old = before;
    }
    t.store(out, [0, 2], acc);
    t.store(out, [1, 0], old);
  }),
  "edges: what no store needs may still be needed by a sum": onMatrices((x, _, out) => {
    const tile = t.load(x, [0, 0], [45, 150]) * 3 + 1;
    const quotients = t.floorDiv(1000, Math.abs(tile) + 1);
    t.store(out.slice(0, 0, 7).slice(1, 0, 9), [0, 0], quotients + t.sum(quotients, ROWS));
  }, i32),
};
