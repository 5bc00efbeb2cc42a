/** Triton's PTX for the reference kernels: code that is proven on hardware must be right here, with no false alarm. */
import { describe, expect, test } from "vitest";
import {
  decoded,
  encoded,
  fixture,
  product,
  randomValues,
  run,
  transposed,
  worstError,
  type Argument,
} from "./harness.js";

function launch(kernel: string, target: string, grid: number[], args: Argument[], seed = 1) {
  const { sharedBytes } = JSON.parse(fixture(`triton/${kernel}.${target}.json`));
  return run(fixture(`triton/${kernel}.${target}.ptx`), args, { grid, sharedBytes, seed });
}

const rowsOf = (values: number[], columns: number) =>
  Array.from({ length: values.length / columns }, (_, row) => values.slice(row * columns, (row + 1) * columns));
const sum = (values: number[]) => values.reduce((a, b) => a + b);
const normalized = (weights: number[]) => {
  const total = sum(weights);
  return weights.map((weight) => weight / total);
};

describe.each(["sm_80", "sm_90a", "sm_100a"])("%s", (target) => {
  test("add", () => {
    const n = 2064;
    const [x, y, out] = [randomValues(n, 1), randomValues(n, 2), new Float32Array(n)];
    const counts = launch("add", target, [3], [Float32Array.from(x), Float32Array.from(y), out, n]);
    expect([...out]).toEqual(x.map((value, i) => value + y[i]));
    expect(counts.globalTransactions).toBe((3 * n * 4) / 32);
  });

  test("softmax", () => {
    const [x, out] = [randomValues(2 * 3008, 3), new Float32Array(2 * 3008)];
    launch("softmax", target, [2], [Float32Array.from(x), out, 3008]);
    const expected = rowsOf(x, 3008).flatMap((row) => normalized(row.map(Math.exp)));
    expect(worstError(out, expected)).toBeLessThan(1e-9);
  });

  test("rmsnorm", () => {
    const [x, w, out] = [randomValues(2 * 1040, 4), randomValues(1040, 5), new Uint16Array(2 * 1040)];
    launch("rmsnorm", target, [2], [encoded("f16", x), encoded("f16", w), out, 1040]);
    const expected = rowsOf(x, 1040).flatMap((row) => {
      const scale = 1 / Math.sqrt(sum(row.map((value) => value * value)) / 1040 + 1e-6);
      return row.map((value, i) => value * scale * w[i]);
    });
    expect(worstError(decoded("f16", out), expected)).toBeLessThan(1e-3);
  });

  test("transpose", () => {
    const [x, out] = [Array.from({ length: 80 * 112 }, (_, i) => i), new Float32Array(80 * 112)];
    launch("transpose", target, [2, 2], [Float32Array.from(x), out, 80, 112]);
    expect([...out]).toEqual(transposed(x, 80, 112));
  });

  const [m, n, k] = [144, 112, 272];
  const [a, b] = [randomValues(m * k, 6), randomValues(k * n, 7)];

  test("matmul", () => {
    const c = new Uint16Array(m * n);
    const { lines } = launch("matmul", target, [2, 1], [encoded("f16", a), encoded("f16", b), c, m, n, k]);
    expect(worstError(decoded("f16", c), product(a, b, m, n, k))).toBeLessThan(1e-3);
    expect(lines.filter(({ inLoop, bankConflicts }) => inLoop && bankConflicts > 0)).toEqual([]);
  });

  test.runIf(target !== "sm_80")("matmul with TMA", () => {
    const c = new Uint16Array(m * n);
    const descriptor = (data: ArrayBufferView, rows: number, columns: number, boxRows: number): Argument[] => [
      {
        data,
        dataType: 6,
        globalDim: [columns, rows],
        globalStrides: [2 * columns],
        boxDim: [64, boxRows],
        swizzle: 3,
      },
      ...[rows, columns, columns, 1],
    ];
    const operands = [...descriptor(encoded("f16", a), m, k, 128), ...descriptor(encoded("f16", b), k, n, 64)];
    launch("matmul_tma", target, [2, 1], [...operands, ...descriptor(c, m, n, 128), k]);
    expect(worstError(decoded("f16", c), product(a, b, m, n, k))).toBeLessThan(1e-3);
  });

  test.each([48, 208])("attention over %i positions", (length) => {
    const [q, keys, v] = [8, 9, 10].map((seed) => randomValues(length * 64, seed));
    const out = new Uint16Array(length * 64);
    const inputs = [q, keys, v].map((values) => encoded("f16", values));
    launch("attention", target, [Math.ceil(length / 128), 1], [...inputs, out, length, { f32: 0.5 }], length);
    const scores = product(q, transposed(keys, length, 64), length, length, 64);
    const weights = rowsOf(scores, length).flatMap((row) => normalized(row.map((score) => 2 ** (0.5 * score))));
    expect(worstError(decoded("f16", out), product(weights, v, length, 64, length))).toBeLessThan(1e-3);
  });
});
