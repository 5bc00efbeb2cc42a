/** IR that tilec did not write, from a compiler that is proven on hardware, vouches for the emulation's lane layouts. */
import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { bf16, f16, f32, f64, i32, i8, loadModule, tensor, u64, zeros } from "tilec";
import { hasTools } from "../support/tools.js";

const FOLDER = new URL("triton/", import.meta.url);
const FILES = readdirSync(FOLDER).filter((name) => name.endsWith(".ll"));

/** Small multiples of `step`, which every dtype holds exactly. */
function numbers(count: number, seed: number, step = 1 / 4): number[] {
  let state = seed;
  return Array.from({ length: count }, () => (((state = (state * 48271) % 2147483647) % 15) - 7) * step);
}

const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
const table = (rows: number, columns: number, at: (i: number, j: number) => number) =>
  Array.from({ length: rows * columns }, (_, n) => at(Math.floor(n / columns), n % columns));
const series = (count: number, at: (k: number) => number) => table(1, count, (_, k) => at(k));

function softmax(row: number[], exp = Math.exp): number[] {
  const powers = row.map((x) => exp(x - Math.max(...row)));
  const total = sum(powers);
  return powers.map((power) => power / total);
}

function open(file: string) {
  const ir = readFileSync(new URL(file, FOLDER), "utf8");
  const { entry, threads, sharedBytes, constants } = JSON.parse(ir.slice(1, ir.indexOf("\n")));
  const device = `sim:${file.split(".")[1]}`;
  /** Triton takes the inputs, the output, the scalars and two null pointers. */
  const check = ({ grid, dtype, inputs, output = dtype, scalars = [], expected, tolerance = 0 }: any) => {
    const out = zeros([expected.length], { dtype: output, device });
    const tensors = inputs.map((data: number[]) => tensor(data, { dtype, device }));
    const args = [...tensors, out, ...scalars, u64(0), u64(0)];
    loadModule(ir, { device }).launch(entry, { grid, block: threads, sharedBytes }, args);
    const errors = Array.from(out.toArray(), (got, i) => Math.abs(Number(got) - expected[i]));
    expect(errors.reduce((worst, error) => Math.max(worst, error))).toBeLessThanOrEqual(tolerance);
  };
  return { check, constants };
}

const CASES: Record<string, (module: ReturnType<typeof open>, variant: string) => void> = {
  add({ check }) {
    const [x, y] = [numbers(2064, 1), numbers(2064, 2)];
    check({ grid: 3, dtype: f32, inputs: [x, y], scalars: [i32(2064)], expected: x.map((a, i) => a + y[i]) });
  },
  softmax({ check }) {
    const x = numbers(2 * 3008, 3).map((value, i) => value + (i % 97) / 30);
    const expected = [x.slice(0, 3008), x.slice(3008)].flatMap((row) => softmax(row));
    check({ grid: 2, dtype: f32, inputs: [x], scalars: [i32(3008)], expected, tolerance: 1e-8 });
  },
  rmsnorm({ check }) {
    const [x, w] = [numbers(3008, 4), numbers(3008, 5)];
    const scale = 1 / Math.sqrt(sum(x.map((a) => a * a)) / 3008 + 1e-6);
    const expected = x.map((a, i) => a * scale * w[i]);
    check({ grid: 1, dtype: f16, inputs: [x, w], scalars: [i32(3008)], expected, tolerance: 1e-3 });
  },
  transpose({ check }) {
    const x = series(80 * 96, (k) => k);
    const expected = table(96, 80, (i, j) => x[j * 96 + i]);
    check({ grid: [2, 2], dtype: f32, inputs: [x], scalars: [i32(80), i32(96)], expected });
  },
  matmul({ check }) {
    const [m, n, k] = [144, 112, 208];
    const [a, b] = [numbers(m * k, 6), numbers(k * n, 7)];
    const expected = table(m, n, (i, j) => sum(series(k, (l) => a[i * k + l] * b[l * n + j])));
    check({ grid: [2, 1], dtype: f16, inputs: [a, b], scalars: [m, n, k].map((size) => i32(size)), expected });
  },
  attention({ check, constants: { BM, D } }) {
    const length = 144;
    const [q, k, v] = [8, 9, 10].map((seed) => numbers(length * D, seed));
    const score = (i: number, j: number) => sum(series(D, (d) => q[i * D + d] * k[j * D + d])) / 4;
    const weights = Array.from({ length }, (_, i) =>
      softmax(
        series(length, (j) => score(i, j)),
        (x) => 2 ** x,
      ),
    );
    const expected = table(length, D, (i, d) => sum(series(length, (j) => weights[i][j] * v[j * D + d])));
    const scalars = [i32(length), f32(1 / 4)];
    check({ grid: Math.ceil(length / BM), dtype: f16, inputs: [q, k, v], scalars, expected, tolerance: 2e-3 });
  },
  dot({ check, constants: { N, K } }, variant) {
    const [dtype, output] = { fp16: [f16, f32], bf16: [bf16, f32], i8: [i8, i32], fp32: [f32, f32], fp64: [f64, f64] }[
      variant
    ]!;
    const [a, b] = [11, 12].map((seed) => numbers(N * K, seed, 16));
    const expected = table(N, N, (i, j) => sum(series(K, (k) => a[i * K + k] * b[j * K + k])));
    check({ grid: 1, dtype, output, inputs: [a, b], expected });
  },
};

describe.runIf(hasTools("clang"))("Triton's IR in the emulation", () => {
  it.each(FILES)("%s gives the right answer", (file) => {
    const [name, variant] = file.split(".")[0].split("-");
    CASES[name](open(file), variant);
  });
});
