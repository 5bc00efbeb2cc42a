import { bf16, f16, f32, f64, f8e4m3, f8e5m2, i32, i8, tf32, u16, u8 } from "tilec";
import * as ops from "tilec/ops";
import { casesOf, type Maker } from "../harness.js";

const { gelu, relu } = ops.activations;
const biasAndGelu = (sum, { bias }) => gelu(sum + bias);
const everyOperand = (sum, { row, column, matrix, single, factor }) => (sum + row) * column - matrix + single * factor;
const twoOutputs = (sum, { bias }) => ({ before: sum + bias, after: relu(sum + bias), positive: sum > 0 });
const requantise = (sum, { scale }) => Math.round(sum * scale);

const MASK = [
  [1, 0, 0, 1],
  [0, 0, 0, 0],
  [1, 1, 0, 1],
];

function sparse(m: Maker, blockSize: number, dtype = f32, shape?: [number, number], mask = MASK) {
  const pattern = ops.blockPattern(mask, { blockSize, shape, device: m.device });
  return { pattern, values: m.normal([pattern.count, blockSize, blockSize], dtype) };
}

export const PRODUCT_CASES = [
  ...casesOf(ops.matmul, {
    "f16, ragged": (m) => [m.normal([70, 40], f16), m.normal([40, 24], f16)],
    "bias and GELU": [
      (m) => [
        m.normal([33, 24], f16),
        m.reversed([24, 40], f16),
        { epilogue: biasAndGelu, operands: { bias: m.normal([40]) } },
      ],
      { core: true },
    ],
    "split-K with beta": [
      (m) => [m.normal([9, 150]), m.normal([150, 20]), { splitK: 3, beta: 0.5, out: m.inset([9, 20]) }],
      { core: true },
    ],
    i8: [(m) => [m.whole([20, 80], -128, 128, i8), m.whole([24, 80], -128, 128, i8).permute([1, 0])], { core: true }],
    views: (m) => [m.inset([37, 19]), m.reversed([19, 21]), { out: m.inset([37, 21]) }],
    "several tiles each way": (m) => [m.normal([600, 8], bf16), m.normal([8, 136], bf16)],
    "more than one band of tiles": (m) => [m.normal([1200, 2]), m.normal([2, 70])],
    "one row": (m) => [m.normal([1, 130]), m.reversed([130, 50])],
    "a batch that broadcasts": (m) => [
      m.normal([2, 1, 5, 7]),
      m.normal([3, 7, 6]),
      { alpha: -2, c: m.normal([3, 1, 6]) },
    ],
    "a batch times one matrix": (m) => [m.normal([2, 3, 5, 8]), m.normal([8, 6]), { c: m.normal([6]), dtype: f16 }],
    "no inner axis": (m) => [m.normal([3, 0]), m.normal([0, 4]), { c: m.normal([3, 4]) }],
    "no rows": (m) => [m.normal([0, 4]), m.normal([4, 4])],
    "beta of 0 does not read out": (m) => [
      m.normal([2, 2]),
      m.normal([2, 2]),
      { beta: 0, out: m.of([NaN, 1, 2, 3], [2, 2]) },
    ],
    f64: [(m) => [m.normal([17, 9], f64), m.normal([9, 18], f64), { alpha: 0.1 }], { double: true }],
    tf32: (m) => [m.normal([17, 16], tf32), m.normal([16, 20], tf32)],
    fp8: [(m) => [m.normal([17, 64], f8e4m3), m.reversed([64, 32], f8e4m3)], { fp8Sums: true }],
    "u8 with a whole alpha": (m) => [m.whole([5, 33], 0, 256, u8), m.whole([33, 7], 0, 256, u8), { alpha: 3 }],
    "i8, quantised again": (m) => [
      m.whole([5, 32], -9, 9, i8),
      m.whole([32, 16], -9, 9, i8),
      { epilogue: requantise, operands: { scale: 0.5 }, dtype: i8 },
    ],
    "operands of every shape": (m) => [
      m.normal([2, 19, 8]),
      m.normal([8, 21]),
      {
        epilogue: everyOperand,
        operands: {
          row: m.normal([21], f16),
          column: m.normal([2, 19, 1]),
          matrix: m.reversed([19, 21]),
          single: m.whole([], 1, 5),
          factor: 0.25,
        },
      },
    ],
    "several outputs, split, in a workspace": (m) => [
      m.normal([18, 70]),
      m.normal([70, 9]),
      {
        epilogue: twoOutputs,
        operands: { bias: m.normal([9]) },
        out: { after: m.inset([18, 9]), before: f16, positive: i32 },
        splitK: 2,
        workspace: ops.copy(m.normal([400])),
      },
    ],
    "more splits than steps": (m) => [m.normal([2, 3, 5]), m.normal([2, 5, 4]), { splitK: 7 }],
  }),
  ...casesOf(ops.groupedMatmul, {
    "three shapes": (m) => [
      [m.normal([70, 16], f16), m.normal([0, 8], f16), m.normal([5, 40], f16)],
      [m.normal([16, 24], f16), m.normal([8, 8], f16), m.normal([40, 136], f16)],
    ],
    "views, and no inner axis": (m) => [
      [m.inset([7, 5]), m.normal([3, 0])],
      [m.reversed([5, 9]), m.normal([0, 2])],
      { out: [m.reversed([7, 9]), m.inset([3, 2])] },
    ],
    "no groups": () => [[], []],
  }),
  ...casesOf(ops.scaledMatmul, {
    "fp8 in blocks": (m) => [
      m.normal([20, 144], f8e4m3),
      m.reversed([144, 40], f8e4m3),
      { aScales: m.normal([20, 3]), bScales: m.normal([3, 2]), block: [1, 32, 64] },
    ],
    "the default blocks, e5m2, views": (m) => [
      m.inset([5, 130], f8e5m2),
      m.normal([130, 131], f8e5m2),
      { aScales: m.reversed([5, 2]), bScales: m.normal([2, 2]), out: m.inset([5, 131], bf16) },
    ],
    "i8 by rows and columns": (m) => [
      m.whole([9, 100], -128, 128, i8),
      m.whole([100, 11], -128, 128, i8),
      { aScales: m.normal([9, 1]), bScales: m.normal([1, 11]), block: [1, 1, 100] },
    ],
    "no inner axis": (m) => [
      m.normal([2, 0], f8e4m3),
      m.normal([0, 3], f8e4m3),
      { aScales: m.normal([2, 0]), bScales: m.normal([0, 1]) },
    ],
  }),
  ...casesOf(ops.int4Matmul, {
    "f16 in groups": (m) => [
      m.normal([5, 80], f16),
      m.whole([40, 48], 0, 256, u8),
      { scales: m.normal([3, 48], f16), groupSize: 32 },
    ],
    "zeros, an odd depth, views": (m) => [
      m.inset([19, 45]),
      m.whole([21, 23], 0, 256, u8).permute([1, 0]),
      { scales: m.inset([4, 21]), zeros: m.whole([4, 21], 0, 16, u8), groupSize: 12, out: m.inset([19, 21]) },
    ],
    "no inner axis": (m) => [m.normal([2, 0]), m.whole([0, 3], 0, 1, u8), { scales: m.normal([0, 3]) }],
  }),
  ...casesOf(ops.sparseMatmul, {
    f16: (m) => [m.normal([21, 96], f16), sparse(m, 32, f16)],
    "transposed, ragged, views": (m) => [
      m.inset([9, 55]),
      sparse(m, 16, f32, [40, 55]),
      { transpose: true, out: m.inset([9, 40]) },
    ],
    "blocks of several tiles": (m) => [
      m.normal([3, 192]),
      sparse(m, 96, f32, undefined, [
        [1, 0],
        [1, 1],
      ]),
    ],
    "no blocks": (m) => [m.normal([3, 16]), sparse(m, 16, f32, undefined, [[0, 0]])],
  }),
  ...casesOf(ops.sampledMatmul, {
    f16: (m) => [m.normal([96, 24], f16), m.normal([24, 128], f16), sparse(m, 32).pattern],
    "ragged, views": (m) => [m.reversed([20, 7]), m.inset([7, 29]), sparse(m, 8, f32, [20, 29]).pattern],
    "no blocks": (m) => [m.normal([8, 3]), m.normal([3, 8]), sparse(m, 8, f32, undefined, [[0]]).pattern],
  }),
  ...casesOf(ops.sparseMatmulBackward, {
    ragged: (m) => [m.normal([9, 55]), m.normal([9, 40]), sparse(m, 16, f32, [40, 55])],
    "transposed, views": (m) => [m.inset([5, 24]), m.reversed([5, 32]), sparse(m, 8), { transpose: true }],
    "no rows": (m) => [m.normal([0, 32]), m.normal([0, 24]), sparse(m, 8)],
  }),
  ...casesOf(ops.toBlockSparse, {
    "a ragged view": (m) => [m.inset([40, 55]), sparse(m, 16, f32, [40, 55]).pattern],
    "no blocks": (m) => [m.normal([8, 8]), sparse(m, 8, f32, undefined, [[0]]).pattern],
  }),
  ...casesOf(ops.compressSparse, {
    "pruning a ragged view": (m) => [m.inset([19, 144], f16), { prune: true }],
    "a batch of bytes with ties": (m) => [m.whole([2, 3, 32], -2, 3, i8), { prune: true }],
    "a row that is 2:4 already": (m) => [m.of([0, 5, 0, NaN, 7, 8, 0, 0, 0, 0, 0, 0, 0, 0, 0, -9])],
    "into a view": (m) => [m.reversed([5, 32]), { prune: true, out: { values: m.inset([5, 16]) } }],
    "no rows": (m) => [m.normal([0, 16])],
  }),
  ...casesOf(ops.expandSparse, {
    "any metadata, a ragged view": (m) => [
      { values: m.inset([19, 72], f16), metadata: m.whole([19, 9], 0, 65536, u16) },
    ],
    "a batch of fp8": (m) => [{ values: m.normal([2, 3, 8], f8e4m3), metadata: m.whole([2, 3, 1], 0, 65536, u16) }],
    "no rows": (m) => [{ values: m.normal([0, 8]), metadata: m.whole([0, 1], 0, 1, u16) }],
  }),
  ...casesOf(ops.toDense, {
    "into a ragged view": (m) => [sparse(m, 48, f16, [100, 150]), { out: m.inset([100, 150]) }],
    "no blocks": (m) => [sparse(m, 8, f32, undefined, [[0]])],
  }),
];
