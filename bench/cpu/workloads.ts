/** What is timed: the operators of `tilec/ops`, and the examples as they stand. */
import { bf16, cdiv, empty, f32, launch, randn, type DType, type Tensor } from "tilec";
import { attention, matmul, softmax } from "tilec/ops";
import { add } from "../../examples/add.js";
import { Norms } from "../../examples/rmsnorm.js";
import { transpose } from "../../examples/transpose.js";
import { torchHasBf16Products } from "../support/torch.js";

export interface Workload {
  readonly name: string;
  readonly peer: "OpenBLAS" | "PyTorch";
  /** The peer's workload, and its sizes. */
  readonly against: readonly [string, ...number[]];
  /** The least ratio of our speed to the peer's that the project aims for. */
  readonly goal: number;
  /** Floating-point operations, for a workload that is bound by them, and the instruction that does them. */
  readonly arithmetic?: { readonly flops: number; readonly dtype: "f32" | "bf16" };
  prepare(): { run: () => unknown; check: () => void };
}

const device = "cpu";
const SIDE = 4096;
/** Drawing normal values is slow, so large inputs repeat a prime number of them. */
const DISTINCT = 1_000_003;

function input(shape: number[], dtype: DType<number> = f32): Tensor {
  const size = shape.reduce((a, b) => a * b);
  const flat = empty([size], { dtype, device });
  const values = randn([Math.min(size, DISTINCT)], { dtype, device });
  for (let start = 0; start < size; start += DISTINCT) {
    flat.slice(0, start, start + DISTINCT).copyFrom(values.slice(0, 0, size - start));
  }
  return flat.reshape(shape);
}

const line = (x: Tensor, ...index: number[]): number[] =>
  Array.from(index.reduce((view, i) => view.select(0, i), x).toArray() as Float32Array);
const dot = (x: number[], y: number[]): number => x.reduce((sum, each, i) => sum + each * y[i], 0);

function normalised(scores: number[]): number[] {
  const e = scores.map(Math.exp);
  const total = e.reduce((a, b) => a + b);
  return e.map((each) => each / total);
}

/** A time counts only if the last row of the result is right. */
function expectRow(found: number[], expected: (column: number) => number, tolerance: number): void {
  const wrong = found.findIndex((value, i) => !(Math.abs(value - expected(i)) <= tolerance));
  if (wrong >= 0) throw new Error(`element ${wrong} of the last row is ${found[wrong]}, not ${expected(wrong)}`);
}

function product(m: number, n: number, k: number, dtype: DType<number>, tolerance: number): Workload["prepare"] {
  return () => {
    const a = input([m, k], dtype);
    const b = input([k, n], dtype);
    const out = empty([m, n], { dtype, device });
    const check = (): void => {
      const row = line(a, m - 1);
      const all = b.toArray() as Float32Array;
      expectRow(line(out, m - 1), (j) => row.reduce((sum, each, i) => sum + each * all[i * n + j], 0), tolerance);
    };
    return { run: () => matmul(a, b, { out }), check };
  };
}

const floatProduct = (m: number, n: number, k: number, goal: number): Workload => ({
  name: `f32 matmul, ${m}x${n}x${k}`,
  peer: "OpenBLAS",
  against: ["matmul", m, n, k],
  goal,
  arithmetic: m > 1 ? { flops: 2 * m * n * k, dtype: "f32" } : undefined,
  prepare: product(m, n, k, f32, 1e-2),
});

const BF16_PRODUCT: Workload = {
  name: "bf16 matmul, 2048x2048x2048",
  peer: "PyTorch",
  against: ["matmul_bf16", 2048, 2048],
  goal: 0.8,
  arithmetic: { flops: 2 * 2048 ** 3, dtype: "bf16" },
  prepare: product(2048, 2048, 2048, bf16, 1),
};

function onSquares(
  [name, against, goal]: readonly [string, string, number],
  run: (x: Tensor<f32, 2>, y: Tensor<f32, 2>, out: Tensor<f32, 2>) => unknown,
  lastRow: (x: Tensor, y: Tensor) => number[],
): Workload {
  const prepare: Workload["prepare"] = () => {
    const x = input([SIDE, SIDE]);
    const y = input([SIDE, SIDE]);
    const out = empty([SIDE, SIDE], { device });
    const check = (): void => {
      const expected = lastRow(x, y);
      expectRow(line(out, SIDE - 1), (j) => expected[j], 1e-5);
    };
    return { run: () => run(x, y, out), check };
  };
  return { name, peer: "PyTorch", against: [against, SIDE, SIDE], goal, prepare };
}

export const WORKLOADS: readonly Workload[] = [
  floatProduct(2048, 2048, 2048, 0.9),
  floatProduct(256, 256, 256, 0.75),
  floatProduct(1000, 1111, 777, 0.75),
  floatProduct(1, 4096, 4096, 0.75),
  ...(torchHasBf16Products() ? [BF16_PRODUCT] : []),
  {
    name: "f32 attention, 8x2048x64",
    peer: "PyTorch",
    against: ["attention", 1, 8, 2048, 64],
    goal: 1.5,
    arithmetic: { flops: 4 * 8 * 2048 * 2048 * 64, dtype: "f32" },
    prepare() {
      const [q, k, v, out] = [0, 1, 2, 3].map(() => input([1, 8, 2048, 64]));
      const check = (): void => {
        const query = line(q, 0, 7, 2047);
        const weights = normalised(Array.from({ length: 2048 }, (_, j) => dot(query, line(k, 0, 7, j)) / 8));
        expectRow(line(out, 0, 7, 2047), (d) => dot(weights, line(v.permute([0, 1, 3, 2]), 0, 7, d)), 1e-4);
      };
      return { run: () => attention(q, k, v, { out }), check };
    },
  },
  onSquares(
    ["softmax, 4096x4096", "softmax", 1.2],
    (x, _, out) => softmax(x, { out }),
    (x) => normalised(line(x, SIDE - 1)),
  ),
  onSquares(
    ["add, 4096x4096", "add", 0.95],
    (x, y, out) => launch(add, [cdiv(SIDE * SIDE, 1024)], [x.reshape([-1]), y.reshape([-1]), out.reshape([-1])]),
    (x, y) => {
      const other = line(y, SIDE - 1);
      return line(x, SIDE - 1).map((each, j) => each + other[j]);
    },
  ),
  onSquares(
    ["rmsnorm, 4096x4096, against a copy", "copy", 0.7],
    // The example's annotations say f16, but its code takes any float.
    (x, y, out) => launch(Norms.rmsnorm, [SIDE], [x as Tensor, y.select(0, 0) as Tensor, out as Tensor]),
    (x, y) => {
      const row = line(x, SIDE - 1);
      const weights = line(y, 0);
      const scale = 1 / Math.sqrt(dot(row, row) / SIDE + 1e-6);
      return row.map((each, j) => each * scale * weights[j]);
    },
  ),
  onSquares(
    ["transpose, 4096x4096", "transpose", 2],
    (x, _, out) => launch(transpose, [SIDE / 64, SIDE / 64], [x, out]),
    (x) => line(x.permute([1, 0]), SIDE - 1),
  ),
];
