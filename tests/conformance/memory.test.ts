/** Loads, stores, gathers and scatters: their bounds, their views and their order. */
import { i64, kernel, type Tensor } from "tilec";
import * as t from "tilec/lang";
import { expect } from "vitest";
import { DTYPE_NAMES, type DTypeName } from "../../core/dtypes.js";
import { asElement, expectElements, noise, range } from "./checks.js";
import { tabulate, valuesIn, type At, type TestDevice } from "./device.js";
import { conformance } from "./devices.js";

const inside = (i: number, size: number) => i >= 0 && i < size;

function expectTensor(found: Tensor<any, any>, at: At): void {
  const places = tabulate(found.shape, (...coordinates) => coordinates);
  const expected = tabulate(found.shape, at).map((x) => asElement(x, found.dtype.name));
  expectElements(valuesIn(found), expected, (position) => `[${places[position]}]`);
}

/** A matrix in each way that memory may hold it. What surrounds it holds 99, which `untouched` checks. */
const LAYOUTS = {
  "aligned rows": { pitch: (n: number) => Math.ceil(n / 16) * 16 + 16, offset: 16, transposed: false, gap: 1 },
  "unaligned rows": { pitch: (n: number) => n + 3, offset: 1, transposed: false, gap: 1 },
  columns: { pitch: (n: number) => Math.ceil(n / 16) * 16, offset: 0, transposed: true, gap: 1 },
  "no unit stride": { pitch: (n: number) => n + 1, offset: 0, transposed: false, gap: 2 },
};

function laidOut(device: TestDevice, dtype: DTypeName, [m, n]: number[], layout: keyof typeof LAYOUTS, at: At) {
  const { pitch, offset, transposed, gap } = LAYOUTS[layout];
  const [rows, columns] = transposed ? [n, m] : [m, n];
  const isOwn = (r: number, c: number, g: number) => r < rows && inside(c - offset, columns) && g === 0;
  const whole = device.tensor(dtype, [rows + 1, offset + pitch(columns), gap], (r, c, g) =>
    isOwn(r, c, g) ? (transposed ? at(c - offset, r) : at(r, c - offset)) : 99,
  );
  const view = whole
    .select(2, 0)
    .slice(0, 0, rows)
    .slice(1, offset, offset + columns);
  const untouched = () => {
    const own = tabulate(whole.shape, isOwn);
    expect(new Set(valuesIn(whole).filter((_, i) => !own[i]))).toEqual(new Set([asElement(99, dtype)]));
  };
  return { view: transposed ? view.permute([1, 0]) : view, untouched };
}

/** The grid reaches a whole tile past each edge. */
const copy = kernel((x: any, same: any, framed: any, { BM = 0, BN = 0 }) => {
  const [i, j] = [t.bid(0), t.bid(1)];
  const tile = t.load(x, [i - 1, j - 1], [BM, BN], { padding: t.cast(1, x.dtype) });
  t.store(same, [i - 1, j - 1], tile);
  t.store(framed, [i, j], tile);
});

DTYPE_NAMES.forEach((dtype, d) => {
  (Object.keys(LAYOUTS) as (keyof typeof LAYOUTS)[]).forEach((layout, l) => {
    if (!["f32", "f16", "u8"].includes(dtype) && l !== d % 4) return;
    conformance(
      `${dtype} tiles past the edges of ${layout}`,
      (device) => {
        const [m, n] = layout === "unaligned rows" ? [11, 37] : [16, 48];
        const [BM, BN] = (d + l) % 3 ? [8, 32] : [6, 24];
        const x = (i: number, j: number) => noise(3, i, j) + 3;
        const grid = [Math.ceil(m / BM) + 2, Math.ceil(n / BN) + 2];
        const same = laidOut(device, dtype, [m, n], layout, () => 0);
        const framed = device.tensor(dtype, [grid[0] * BM, grid[1] * BN]);
        const args = [laidOut(device, dtype, [m, n], layout, x).view, same.view, framed];
        device.launch(copy, grid, args, { constants: { BM, BN }, warps: 1 << l });
        expectTensor(same.view, x);
        same.untouched();
        expectTensor(framed, (i, j) => (inside(i - BM, m) && inside(j - BN, n) ? x(i - BM, j - BN) : 1));
      },
      { needs: [dtype] },
    );
  });
});

conformance("loadAt and storeAt at every offset", (device) => {
  const shift = kernel((x: any, loaded: any, stored: any) => {
    const row = t.bid(0);
    t.storeAt(loaded, [row, 0], t.reshape(t.loadAt(x, [row - 17], [16], { padding: -1 }), [1, 16]));
    t.storeAt(stored.select(0, row), [row - 17], t.arange(16) + 1);
  });
  const [loaded, stored] = [device.tensor("f32", [44, 16]), device.tensor("f16", [44, 24])];
  device.launch(shift, [44], [device.tensor("f32", [24], (i) => i), loaded, stored]);
  expectTensor(loaded, (row, j) => (inside(row - 17 + j, 24) ? row - 17 + j : -1));
  expectTensor(stored, (row, j) => (inside(j - row + 17, 16) ? j - row + 18 : 0));
});

conformance("a tile index too large for its offset to fit reads and writes nothing", (device) => {
  const far = kernel((x: any, out: any, index: number, wide: number) => {
    t.store(out, [0], t.load(x, [index], [64], { padding: 5 }) + t.gather(x, [wide + t.arange(64)], { padding: 2 }));
    t.store(x, [index], t.arange(64));
    t.storeAt(x, [wide], t.arange(64));
  });
  for (const index of [2 ** 26, -(2 ** 26), 2 ** 31 - 1, -(2 ** 31)]) {
    const [x, out] = [device.tensor("i32", [64], () => 9), device.tensor("i32", [64])];
    device.launch(far, [1], [x, out, index, 2n ** 32n]);
    expectTensor(out, () => 7);
    expectTensor(x, () => 9);
  }
});

conformance("at counts from the end, and squeeze and size follow the view", (device) => {
  const tail = kernel((x: any, out: any, row: number, start: number) => {
    const view = x.squeeze(0).at(row, { start, end: -1 });
    t.store(out, [0], t.load(view, [0], [16], { padding: -1 }) + 1000 * view.size);
  });
  const x = device.tensor("f32", [1, 3, 12], (_, i, j) => 20 * i + j);
  const out = device.tensor("f32", [16]);
  device.launch(tail, [1], [x, out, -1, -5]);
  expectTensor(out, (j) => 4000 + (j < 4 ? 47 + j : -1));
  device.launch(tail, [1], [x, out, -4, 2]);
  expectTensor(out, () => -1);
});

conformance("views take run-time scalars, and bound what is read and written", (device) => {
  const through = kernel(
    (x: any, y: any, read: any, gathered: any, sizes: any, plane: number, start: number, end: number) => {
      const view = (whole: any) => whole.select(1, plane).slice(1, start, end).permute([1, 0]);
      t.store(read, [0, 0], t.load(view(x), [0, 0], [16, 4], { padding: -1 }));
      t.store(gathered, [0], t.gather(view(x), [t.arange(16) - 1, 2], { padding: -1 }));
      t.store(view(y), [0, 0], t.full([16, 4], 7, y.dtype));
      t.scatter(sizes, [t.arange(2)], t.arange(2) === 0 ? view(x).shape[0] : view(x).strides[1]);
    },
  );
  const x = (i: number, p: number, j: number) => i * 100 + p * 20 + j;
  for (const [plane, start, end] of [
    [1, 2, 9],
    [0, -3, 5],
    [1, 8, 99],
    [1, 7, 3],
    [2, 0, 12],
    [-1, 0, 12],
  ]) {
    const [y, read, gathered, sizes] = [[3, 2, 12], [16, 4], [16], [2]].map((shape) => device.tensor("i32", shape));
    device.launch(through, [1], [device.tensor("i32", [3, 2, 12], x), y, read, gathered, sizes, plane, start, end]);
    const first = Math.max(start, 0);
    const length = inside(plane, 2) ? Math.max(Math.min(end, 12) - first, 0) : 0;
    expectTensor(read, (j, i) => (j < length && i < 3 ? x(i, plane, first + j) : -1));
    expectTensor(gathered, (j) => (inside(j - 1, length) ? x(2, plane, first + j - 1) : -1));
    expectTensor(y, (_, p, j) => (p === plane && inside(j - first, length) ? 7 : 0));
    if (inside(plane, 2)) expect(valuesIn(sizes)).toEqual([length, 24]);
  }
});

for (const [dtype, width] of [
  ["f32", 32],
  ["f16", 24],
  ["u8", 64],
  ["i64", 5],
  ["bool", 16],
] as const) {
  conformance(`gather and scatter of ${dtype} rows of ${width}`, (device) => {
    const move = kernel((x: any, rows: any, gathered: any, scattered: any) => {
      const [row, column] = [t.expandDims(t.load(rows, [0], [12]), 1), t.arange(width)];
      const tile = t.gather(x, [row, column], { mask: row !== 3, padding: t.cast(1, x.dtype) });
      t.store(gathered, [0, 0], tile);
      t.scatter(scattered, [row, width - 1 - column], tile, { mask: column !== 2 });
    });
    const rows = [4, 0, -1, 9, 3, 10, 7, 2, 2 ** 30, 1, 8, -(2 ** 31)];
    const x = (i: number, j: number) => noise(50, i, j) & (dtype === "bool" ? 1 : 63);
    const [gathered, scattered] = [12, 10].map((height) => device.tensor(dtype, [height, width]));
    device.launch(
      move,
      [1],
      [device.tensor(dtype, [10, width], x), device.tensor("i32", [12], rows), gathered, scattered],
    );
    const moved = (row: number, j: number) => (inside(row, 10) && row !== 3 ? x(row, j) : 1);
    expectTensor(gathered, (i, j) => moved(rows[i], j));
    expectTensor(scattered, (i, j) => (rows.includes(i) && j !== width - 3 ? moved(i, width - 1 - j) : 0));
  });
}

conformance("of duplicate scatter indices, one wins", (device) => {
  const out = device.tensor("i32", [4]);
  device.launch(
    kernel((x: any) => t.scatter(x, [t.arange(256) % 4], t.arange(256) + 4)),
    [1],
    [out],
  );
  expect(valuesIn(out).map((x: any) => x >= 4 && x % 4)).toEqual([0, 1, 2, 3]);
});

conformance("arguments that overlap see each other's stores", (device) => {
  const ripple = kernel((from: any, to: any, trips: number) => {
    for (let i = 0; i < trips; i++) t.store(to, [0], t.load(from, [0], [256]) + t.load(from, [0], [1]));
  });
  const x = device.tensor("i32", [260], (i) => i + 1);
  device.launch(ripple, [1], [x.slice(0, 4, 260), x.slice(0, 0, 256), 3]);
  let expected = range(260).map((i) => i + 1);
  for (let trip = 0; trip < 3; trip++) expected = expected.map((old, i, all) => (i < 256 ? all[i + 4] + all[4] : old));
  expectTensor(x, (i) => expected[i]);
});

conformance("lists, absent arguments, empty tensors, rank 0 and zero strides", (device) => {
  const mix = kernel((items: any[], bias: any, empty: any, one: any, repeated: any, out: any) => {
    const item = t.load(items[t.bid(0)], [0], [8]);
    const rest = t.load(empty, [0], [8], { padding: 100 }) + t.load(one, [], []) + t.load(repeated, [0], [8]);
    t.store(out.select(0, t.bid(0)), [0], bias === undefined ? item + rest : 0);
    t.store(empty, [0], item);
  });
  const items = [3, 8, 5].map((length, k) => device.tensor("f32", [length], (i) => 10 * k + i));
  const out = device.tensor("f32", [3, 8]);
  const repeated = device.tensor("f32", [1], [0.5]).broadcastTo([6]);
  device.launch(
    mix,
    [3],
    [items, undefined, device.tensor("f32", [0]), device.tensor("f32", [], [1000]), repeated, out],
  );
  expectTensor(out, (k, i) => (i < items[k].shape[0] ? 10 * k + i : 0) + 1100 + (i < 6 ? 0.5 : 0));
});

conformance("a three-dimensional grid, and a promise of divisibility", (device) => {
  const place = kernel((x: any, out: any, start: number) => {
    const [i, j, k] = [t.bid(0), t.bid(1), t.bid(2)];
    const tile = t.loadAt(x, [t.assumeDivisibleBy(start, 4)], [8]) + i64(i * 100 + j * 10 + k + t.numBlocks(1) * 1000);
    t.store(out, [i, j, k, 0], t.reshape(tile, [1, 1, 1, 8]));
  });
  const out = device.tensor("i64", [2, 3, 4, 8]);
  device.launch(place, [2, 3, 4], [device.tensor("i32", [32], (i) => i * 10000), out, 12]);
  expectTensor(out, (i, j, k, e) => (12 + e) * 10000 + 3000 + i * 100 + j * 10 + k);
});
