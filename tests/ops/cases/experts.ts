/** The ways through `mixtureOfExperts` that only one token, or many, take. */
import { bf16, f16, f32, f64, f8e4m3, i32, type DType } from "tilec";
import * as ops from "tilec/ops";
import { casesOf, type Maker } from "../harness.js";

const weightsOf = (m: Maker, count: number, features: number, inner: number, dtype: DType<number>) => [
  m.normal([count, 2 * inner, features], dtype, features ** -0.5),
  m.normal([count, features, inner], dtype, inner ** -0.5),
];

/** It chooses one expert twice, and two that do not exist, whose weights are NaN. */
const oneToken = (features: number, inner: number, dtype: DType<number>) => (m: Maker) => [
  m.normal([1, features], dtype),
  ...weightsOf(m, 3, features, inner, dtype),
  {
    experts: m.of([2, -1, 0, 2, 3], [1, 5], i32),
    weights: m.of([0.5, NaN, -1, 2, NaN], [1, 5]),
    out: m.normal([1, features], dtype === f8e4m3 ? f32 : dtype),
  },
];

export const EXPERT_CASES = casesOf(ops.mixtureOfExperts, {
  "one token": oneToken(40, 24, bf16),
  "one token, of long rows": oneToken(1100, 7, f16),
  "one token, of fp8": [oneToken(32, 16, f8e4m3), { tolerance: 2e-2 }],
  "one token, of f64": [oneToken(9, 300, f64), { double: true }],
  "large tiles": (m) => [
    m.normal([150, 72], bf16),
    ...weightsOf(m, 2, 72, 40, bf16),
    { experts: m.whole([150, 2], 0, 2), weights: m.normal([150, 2]) },
  ],
  "more experts than assignments": (m) => [
    m.normal([5, 16], f16),
    ...weightsOf(m, 70, 16, 8, f16),
    { experts: m.whole([5, 3], -2, 72), weights: m.normal([5, 3]) },
  ],
  "several pieces to sort": (m) => [
    m.normal([2100, 2]),
    ...weightsOf(m, 3, 2, 2, f32),
    { experts: m.whole([2100, 2], -1, 3), weights: m.normal([2100, 2]) },
  ],
  "no experts": (m) => [
    m.normal([2, 8], f16),
    ...weightsOf(m, 0, 8, 8, f16),
    { experts: m.whole([2, 1], 0, 1), weights: m.normal([2, 1]) },
  ],
});
