/** Rows that are split across blocks or lie along another axis, top-k and sampling. */
import { bf16, bool, f16, f32, f64, f8e4m3, i32, i64, i8, u32, u64 } from "tilec";
import * as ops from "tilec/ops";
import { casesOf, type Case, type Maker } from "../harness.js";
import { isFullTier } from "../tiers.js";

/** More than a block holds on any device. */
const SPLIT = 70_001;

const SPECIAL = [NaN, 0, -0, Infinity, -Infinity, 1, -1, 1, -0];
const special = (m: Maker, length: number, dtype = f32) =>
  m.of(
    Array.from({ length }, (_, i) => SPECIAL[(i * i + (i >> 3)) % SPECIAL.length]),
    [length],
    dtype,
  );

const perRow = (m: Maker) => ({
  temperature: m.of([1, 0, 0.7, 2, 1]),
  topK: m.of([0, 5, 3000, 40, -1], [5], i32),
  topP: m.of([0.9, 0.5, 1, 0.6, 0]),
  minP: m.of([0, 0, 0.01, 0, 0]),
  seed: 7,
  offset: 2 ** 40,
});

/** These operators have their core cases in other files. */
const further = (cases: Case[]): Case[] => cases.map((each) => ({ ...each, core: false }));

/** Each of these has several kernels that take long to compile. */
const SLOW = /several tiles|f64|groups of a column|unsigned words|most of short/;

const ALL = [
  ...further([
    ...casesOf(ops.softmax, {
      "along the first axis": (m) => [m.normal([37, 3, 20], f16), { axis: 0 }],
      "along a long middle axis, in place": (m) => {
        const x = m.normal([2, 3001, 24]);
        return [x, { axis: -2, out: x }];
      },
      "a split row with parts of minus infinity": (m) => [
        m.of(Array.from({ length: SPLIT }, (_, i) => (i % 50_000 < 40_000 ? -Infinity : i % 7))),
      ],
    }),
    ...casesOf(ops.softmaxBackward, {
      "along a long first axis": (m) => [m.normal([3001, 24]), m.normal([3001, 24], f32, 0.05), { axis: 0 }],
      "a split row, in place": (m) => {
        const dy = m.normal([SPLIT]);
        return [dy, m.normal([SPLIT], f32, 0.01), { out: dy }];
      },
    }),
    ...casesOf(ops.crossEntropy, { "a split row": (m) => [m.normal([1, SPLIT], bf16), m.of([60_000], [1], i32)] }),
    ...casesOf(ops.crossEntropyBackward, {
      "a split row, in place": (m) => {
        const logits = m.normal([1, SPLIT]);
        return [m.of([2]), logits, m.of([60_000], [1], i64), { out: logits }];
      },
    }),
    ...casesOf(ops.layerNormBackward, { "many rows": (m) => [m.normal([300, 40]), m.normal([300, 40])] }),
    ...casesOf(ops.topk, {
      "groups, with many ties": (m) => [m.normal([2, 9001], f8e4m3), 50],
      "groups of a column, with NaN last": (m) => [special(m, 6006).reshape([3003, 2]), 3, { axis: 0, largest: false }],
      "a filter of several tiles": (m) => [m.whole([17_001], -100, 100, i8), 200, { largest: false }],
      "all of a row, in several merges": (m) => [special(m, 4200, f16), 4200],
      "most of short rows": (m) => [m.whole([3, 7, 50], 0, 2, bool), 30],
      "64 bits": (m) => [
        m
          .of([0, 2 ** 63, 2 ** 40, 5], [4, 1], u64)
          .broadcastTo([4, 5])
          .permute([1, 0]),
        3,
      ],
      "groups of f64": [(m) => [m.normal([3001], f64), 20], { double: true }],
      "unsigned words": (m) => [
        m.of(
          Array.from({ length: 70 }, (_, i) => (i * 2654435761) % 2 ** 32),
          [70],
          u32,
        ),
        20,
      ],
    }),
  ]),
  ...casesOf(ops.sample, {
    "settings for each row": (m) => [m.inset([5, 300], f16), perRow(m)],
    "split rows": (m) => [m.normal([5, 4100], bf16, 2), perRow(m)],
    "a small top-k of a long row": (m) => [m.normal([2, 7001], f32, 2), { topK: 50, topP: 0.9, seed: 1 }],
    "views, and given numbers": (m) => [
      m.reversed([2, 3, 33]),
      { minP: 0.2, uniform: m.of([0, 0.5, 0.999]), out: m.whole([3, 2], 0, 1, i64).permute([1, 0]) },
    ],
    greedy: (m) => [m.normal([3, 2500], f8e4m3), { temperature: 0 }],
    f64: [(m) => [m.normal([2100], f64), { topP: 0.5, seed: 3 }], { double: true }],
    empty: (m) => [m.normal([0, 4]), { seed: 1 }],
  }),
];

export const ROW_CASES = ALL.filter(({ name }) => isFullTier || !SLOW.test(name));
