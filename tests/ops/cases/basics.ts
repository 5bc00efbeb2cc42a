import { bf16, bool, f16, f32, f64, f8e4m3, i32, i64, i8, u8 } from "tilec";
import * as t from "tilec/lang";
import * as ops from "tilec/ops";
import { casesOf } from "../harness.js";

export const blend = ops.elementwise(function blend(x: number, y: number, share: number) {
  return x + (t.sigmoid(y) - x) * share;
});
const isLess = ops.elementwise((x: number, y: number) => x < y, { name: "isLess", dtype: bool });

const SPECIAL = [1, NaN, Infinity, NaN, -Infinity, -Infinity, -Infinity, -Infinity, 2, 7, 7, -1];

export const BASIC_CASES = [
  ...casesOf(ops.copy, {
    "between views": (m) => [m.reversed([35, 3, 41]), { out: m.inset([35, 3, 41], f16) }],
    broadcast: (m) => [m.normal([5, 1]), { out: m.normal([2, 5, 9]) }],
    "rank 0": (m) => [m.normal([])],
    "64-bit integers": (m) => [m.whole([9000], -99, 99, i64)],
    empty: (m) => [m.normal([4, 0, 2])],
  }),
  ...casesOf(ops.cast, {
    "f32 to i8 saturates": (m) => [m.of([-300, -1.9, 0.5, 126.9, 300, NaN]), i8],
    "to fp8": [(m) => [m.inset([7, 33]), f8e4m3], { tolerance: 0 }],
    "i32 to u8 wraps": (m) => [m.whole([50], -999, 999), u8],
    "to bool": (m) => [m.whole([3, 9], 0, 3), bool],
    empty: (m) => [m.normal([0]), f16],
  }),
  ...casesOf(ops.permute, {
    "eight axes": (m) => [m.normal([2, 3, 2, 1, 3, 2, 5, 2], f16), [6, 7, 0, 5, 3, 1, 2, 4]],
    transpose: (m) => [m.normal([70, 133]), [1, 0]],
    "channels last, between views": (m) => [m.inset([2, 3, 9, 11]), [0, 2, 3, 1], { out: m.inset([2, 9, 11, 3]) }],
    bytes: (m) => [m.whole([5, 6, 32], 0, 256, u8), [1, 0, 2]],
    empty: (m) => [m.normal([3, 0]), [1, 0]],
  }),
  ...casesOf(blend, {
    "broadcasts, a view and a number": (m) => [m.inset([3, 1, 37]), m.normal([5, 1], bf16), 0.3],
    "in place": (m) => {
      const x = m.normal([2500]);
      return [x, m.normal([2500]), m.normal([]), { out: x }];
    },
    empty: (m) => [m.normal([0, 3]), m.normal([3]), 1],
  }),
  ...casesOf(isLess, { "a mask": [(m) => [m.whole([9, 4], 0, 5), m.reversed([9, 4])], { core: false }] }),
  ...casesOf(ops.reduce, {
    "sum of a view's rows": (m) => [m.inset([5, 3, 77], f16), "sum", { axis: -1 }],
    "argmax with NaN and ties": [(m) => [m.of(SPECIAL, [3, 4]), "argmax", { axis: 1 }], { core: true }],
    "max with NaN": (m) => [m.of(SPECIAL, [3, 4]), "max", { axis: 1, keepDims: true }],
    "min of columns": (m) => [m.whole([45, 70], 5, 99, i8), "min", { axis: 0 }],
    "mean over axes that do not merge": (m) => [
      m.normal([4, 5, 6]),
      "mean",
      { axis: [2, 0], keepDims: true, out: m.inset([1, 5, 1]) },
    ],
    "mean of integers": (m) => [m.whole([7, 3], 0, 9), "mean", { axis: 0 }],
    product: [(m) => [m.normal([6, 5], f64), "prod", { axis: 1 }], { double: true }],
    "count of a mask": (m) => [m.whole([300], 0, 2, bool), "sum"],
    "a long mean, in parts": [(m) => [m.whole([40000], 0, 9, f32), "mean"], {}],
    "a long argmin, in parts": (m) => [m.whole([2, 20001], 0, 9000, f32), "argmin"],
    "sum of nothing": (m) => [m.normal([3, 0]), "sum", { axis: 1 }],
    "rank 0": (m) => [m.normal([]), "max"],
    "no rows": (m) => [m.normal([0, 3]), "max", { axis: 1 }],
  }),
  ...casesOf(ops.cumsum, {
    "rows of a view": (m) => [m.inset([2, 3, 45])],
    "columns, reversed": (m) => [m.whole([37, 70], -9, 9, i8), { axis: 0, reverse: true }],
    "long, in parts, in place": (m) => {
      const x = m.whole([40001], 0, 9, i32);
      return [x, { out: x }];
    },
    "long and reversed": (m) => [m.whole([40001], 0, 9, i32), { reverse: true }],
    empty: (m) => [m.normal([2, 0])],
  }),
  ...casesOf(ops.topk, {
    "a view": (m) => [m.inset([5, 37], f16), 4],
    "NaN and ties": (m) => [m.of(SPECIAL, [3, 4]), 4],
    "the smallest of columns": (m) => [m.whole([20, 6], 0, 5), 7, { axis: 0, largest: false }],
    "a long row": (m) => [m.normal([9001]), 3],
    none: (m) => [m.normal([2, 3]), 0],
  }),
];
