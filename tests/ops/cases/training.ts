import { bf16, bool, f16, f32, f64, f8e4m3, i32, i64, u32, type DType, type Tensor } from "tilec";
import * as ops from "tilec/ops";
import { casesOf, type Maker } from "../harness.js";

function positive(m: Maker, shape: readonly number[], dtype: DType<number> = f32): Tensor {
  return m.whole([...shape], 1, 5, dtype);
}

/** The parameters, gradients of their dtype, and both moments. */
function adamLists(m: Maker, shapes: number[][], dtype: DType<number> = f32, moments: DType<number> = f32) {
  const normal = (of: DType<number>): Tensor[] => shapes.map((shape) => m.normal(shape, of));
  return [normal(dtype), normal(dtype), normal(moments), shapes.map((shape) => positive(m, shape, moments))];
}

/** Some rows are ignored. */
function linearInputs(m: Maker, rows: number[], classes: number, features: number, dtype: DType<number>): Tensor[] {
  const weight = m.normal([classes, features], dtype, 0.5);
  return [m.normal([...rows, features], dtype), weight, m.whole(rows, -Math.ceil(classes / 5), Math.max(classes, 1))];
}

function withLogSumExp(m: Maker, inputs: Tensor[], options: object): unknown[] {
  const [x, weight, targets] = inputs;
  const logSumExp = m.normal([...targets.shape], x.dtype === f64 ? f64 : f32);
  const { bias, softcap }: ops.LinearCrossEntropyOptions = options;
  ops.linearCrossEntropy.reference(x, weight, targets, { bias, softcap, logSumExp });
  return [...inputs, { ...options, logSumExp }];
}

const LONG_STEP = { step: 3, learningRate: 0.5 };

export const TRAINING_CASES = [
  ...casesOf(ops.adamStep, {
    "aligned, ragged, empty and rank 0": (m) => [
      ...adamLists(m, [[40, 64], [7], [0, 3], [], [4101], [2, 4]]),
      { ...LONG_STEP, weightDecay: 0.3 },
    ],
    "more tensors than a launch takes, decoupled": (m) => [
      ...adamLists(
        m,
        Array.from({ length: 70 }, (_, i) => [2 * i + 2]),
      ),
      { ...LONG_STEP, weightDecay: 0.3, decoupled: true, betas: [0, 0.5], epsilon: 0.1, gradientScale: -2 },
    ],
    "masters, and settings on the device": (m) => [
      ...adamLists(m, [[24], [3, 8]], bf16),
      {
        step: m.of([2], [], i32),
        learningRate: m.of([0.5]),
        gradientScale: m.of([4], [1, 1], f16),
        skip: m.of([0], [], bool),
        masters: [m.normal([24]), undefined],
      },
    ],
    skipped: (m) => [...adamLists(m, [[8]]), { ...LONG_STEP, skip: m.of([1]) }],
    "views, no gradient, AMSGrad": (m) => [
      [m.inset([5, 3, 40]), m.reversed([4, 6]), m.normal([3])],
      [m.reversed([5, 3, 40]), m.normal([6]).broadcastTo([4, 6]), undefined],
      [m.normal([5, 3, 40]), m.inset([4, 6]), m.normal([3])],
      [positive(m, [5, 3, 40]), positive(m, [4, 6]), positive(m, [3])],
      { ...LONG_STEP, maxSecondMoments: [positive(m, [5, 3, 40]), positive(m, [4, 6]), positive(m, [3])] },
    ],
    f64: [(m) => [...adamLists(m, [[9]], f64, f64), { ...LONG_STEP, step: 1000 }], { double: true }],
    "no tensors": () => [[], [], [], [], { step: 1 }],
  }),
  ...casesOf(ops.linearCrossEntropy, {
    "ragged, with a bias and a cap": [
      (m) => [
        ...linearInputs(m, [2, 35], 300, 24, bf16),
        { bias: m.normal([300]), softcap: 3, logSumExp: m.normal([2, 35]) },
      ],
      { tolerance: 1e-5 },
    ],
    "many parts": (m) => linearInputs(m, [3], 20_000, 2, f32),
    "views, and a target past the end": (m) => [
      m.inset([2, 2, 5]),
      m.reversed([7, 5]),
      m.of([0, 7, -1, 6], [2, 2], i64).permute([1, 0]),
      { out: m.inset([2, 2]) },
    ],
    "classes that a bias rules out": (m) => [
      m.normal([2, 4]),
      m.normal([600, 4]),
      m.of([599, 0], [2], u32),
      { bias: m.of(Array.from({ length: 600 }, (_, j) => (j < 590 ? -Infinity : 1))) },
    ],
    "one row": (m) => linearInputs(m, [], 9, 4, f32),
    "no features": (m) => linearInputs(m, [3], 4, 0, f32),
    "no classes": (m) => linearInputs(m, [3], 0, 4, f32),
  }),
  ...casesOf(ops.linearCrossEntropyBackward, {
    "chunks, with a bias and a cap": (m) => [
      m.normal([2, 35]),
      ...withLogSumExp(m, linearInputs(m, [2, 35], 300, 24, bf16), { bias: m.normal([300]), softcap: 3, chunk: 128 }),
    ],
    "gradients far below the range of f16": (m) => [
      m.of([1e-9], []),
      ...linearInputs(m, [20], 90, 8, f16),
      { out: { dx: m.normal([20, 8]), dWeight: m.normal([90, 8]) } },
    ],
    "views, and NaN in an ignored row": (m) => [
      m.of([1, NaN, -2]),
      m.of([1, 2, NaN, 3, -1, 0.5], [3, 2]),
      m.reversed([7, 2]),
      m.of([6, -100, 0], [3], i64),
      { chunk: 3, out: { dx: m.inset([3, 2]), dWeight: m.reversed([7, 2]) } },
    ],
    fp8: [
      (m) => [
        m.normal([5]),
        ...linearInputs(m, [5], 40, 16, f8e4m3),
        { out: { dx: m.normal([5, 16]), dWeight: m.normal([40, 16]) } },
      ],
      { tolerance: 3e-3 },
    ],
    f64: [(m) => [m.normal([5], f64), ...linearInputs(m, [5], 9, 3, f64), { softcap: 2 }], { double: true }],
    "no rows": (m) => [m.normal([0]), ...linearInputs(m, [0], 4, 3, f32), { bias: m.normal([4]) }],
    "no features": (m) => [m.normal([3]), ...linearInputs(m, [3], 4, 0, f32), { bias: m.normal([4]) }],
  }),
];
