/** The operations that move a tile's elements, on shapes that are and are not powers of two. */
import { f16, i32 } from "tilec";
import * as t from "tilec/lang";
import { dtypeNamed } from "../../compiler/api/dtypes.js";
import { DTYPE_NAMES, type DTypeName } from "../../core/dtypes.js";
import { noise, runChecks, type Check } from "./checks.js";
import { conformance } from "./devices.js";

function matrixChecks(dtype: DTypeName, m: number, n: number, x: (i: number, j: number) => number): Check[] {
  const flat = (position: number) => x(Math.floor(position / n), position % n);
  const column = (i: number, j: number) => ((i * 3 + j * 5) % (n + 3)) - 1;
  const half = n / 2;
  return [
    [dtype, [n, m], (a) => t.transpose(a), (j, i) => x(i, j)],
    [dtype, [m * n], (a) => t.reshape(a, [m * n]), flat],
    [dtype, [n, m], (a) => t.reshape(a, [n, m]), (i, j) => flat(i * m + j)],
    [dtype, [2, m, half], (a) => t.permute(t.reshape(a, [m, half, 2]), [2, 0, 1]), (k, i, j) => x(i, 2 * j + k)],
    [dtype, [m, 3, n], (a) => t.broadcastTo(t.expandDims(a, 1), [m, 3, n]), (i, _, j) => x(i, j)],
    [dtype, [m, half], (a) => t.slice(a, 1, half, n), (i, j) => x(i, half + j)],
    [dtype, [m, n - 2], (a) => t.slice(a, 1, 1, n - 1), (i, j) => x(i, j + 1)],
    [dtype, [1, n], (a) => t.slice(a, 0, m - 1, m), (_, j) => x(m - 1, j)],
    [dtype, [2 * m, n], (a) => t.concat([a, t.flip(a, 0)], 0), (i, j) => x(i < m ? i : 2 * m - 1 - i, j)],
    [
      dtype,
      [m, 2 * n + 1],
      (a) => t.concat([a, t.slice(a, 1, 0, 1), a], 1),
      (i, j) => x(i, j <= n ? j % n : j - n - 1),
    ],
    [dtype, [m, n], (a) => t.flip(a, 1), (i, j) => x(i, n - 1 - j)],
    [dtype, [m, 2 * n], (a) => t.interleave(a, t.flip(a, 0)), (i, j) => x(j % 2 ? m - 1 - i : i, j >> 1)],
    [dtype, [m, half], (a) => t.deinterleave(a)[1], (i, j) => x(i, 2 * j + 1)],
    [
      dtype,
      [m, 5],
      (a) => t.take(a, column(t.expandDims(t.arange(m), 1), t.arange(5)), 1),
      (i, j) => (column(i, j) >= 0 && column(i, j) < n ? x(i, column(i, j)) : 0),
    ],
  ];
}

for (const [m, n, warps] of [
  [2, 4, 4],
  [3, 6, 1],
  [16, 32, 4],
  [5, 24, 2],
  [8, 96, 8],
  [64, 8, 1],
]) {
  conformance(`moves in a ${m}x${n} tile, ${warps} warps`, (device) => {
    const x = (i: number, j: number) => i * n + j + 1;
    runChecks(device, [["i32", [m, n], x]], matrixChecks("i32", m, n, x), { warps });
  });
}

for (const dtype of DTYPE_NAMES.filter((name) => name !== "i32")) {
  conformance(
    `moves of ${dtype}`,
    (device) => {
      const x = (i: number, j: number) => (dtype === "bool" ? noise(7, i, j) & 1 : noise(4, i, j) + 4);
      const type = dtypeNamed(dtype);
      runChecks(
        device,
        [[dtype, [8, 16], x]],
        [
          ...matrixChecks(dtype, 8, 16, x),
          [dtype, [3, 2], () => t.zeros([3, 2], type), () => 0],
          [dtype, [5], () => t.full([5], 1, type), () => 1],
        ],
      );
    },
    { needs: [dtype] },
  );
}

conformance("higher ranks, scalars and made tiles", (device) => {
  const x = (a: number, b: number, c: number, d: number) => ((a * 3 + b) * 4 + c) * 5 + d;
  runChecks(
    device,
    [["f32", [2, 3, 4, 5], x]],
    [
      ["f32", [5, 2, 4, 3], (v) => t.permute(v, [3, 0, 2, 1]), (d, a, c, b) => x(a, b, c, d)],
      ["f32", [6, 20], (v) => t.reshape(v, [6, 20]), (i, j) => i * 20 + j],
      ["f32", [2, 3, 4, 5], (v) => v - t.reshape(t.arange(3), [3, 1, 1]), (a, b, c, d) => x(a, b, c, d) - b],
      ["f32", [], (v) => t.reshape(t.slice(t.reshape(v, [120]), 0, 77, 78), []), () => 77],
      ["f16", [4, 3], (v) => t.full([4, 3], t.max(v), f16), () => 119],
      ["i32", [2, 3, 4, 5], (v) => t.take(t.arange(6) * 3, i32(v) % 7), (a, b, c, d) => ((x(a, b, c, d) % 7) % 6) * 3],
      ["i32", [96], () => t.arange(96), (i) => i],
      ["i32", [1], () => t.arange(1), () => 0],
      ["i32", [24, 24], () => t.expandDims(t.arange(24), 1) * 24 + t.arange(24), (i, j) => i * 24 + j],
      ["i32", [], () => t.numBlocks(0) + 2 * t.numBlocks(2) + t.bid(1), () => 3],
      // The divisor would be 0 in the padding.
      ["i32", [6], (v) => t.floorDiv(i32(t.max(v)), 6 - t.arange(6)), (i) => Math.floor(119 / (6 - i))],
    ],
  );
});
