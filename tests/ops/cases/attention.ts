/** The options of `attention` that change its scores or its lengths, and its ways of splitting the keys. */
import { bf16, bool, f16, f32, f64, i32, i64, type DType } from "tilec";
import * as ops from "tilec/ops";
import { casesOf, type Case, type Maker } from "../harness.js";

/** `q`, `k` and `v`. `batch` may be empty. */
export function inputs(
  m: Maker,
  batch: number[],
  [heads, keyHeads],
  [queries, keys],
  features = 16,
  dtype: DType<any> = f32,
) {
  const keyShape = [...batch, keyHeads, keys, features];
  return [m.normal([...batch, heads, queries, features], dtype), m.normal(keyShape, dtype), m.normal(keyShape, dtype)];
}

/** Fills these positions with NaN. */
export function spoil(x, start: number, end?: number): void {
  const part = x.slice(x.shape.length - 2, start, end);
  part.copyFrom(new Float32Array(part.size).fill(NaN));
}

const maskOf = (m: Maker, shape: number[]) => m.whole(shape, 0, 2, bool);

export const alibi = (score, { position, key }, { slope }) => score - slope * Math.abs(position - key);
const sameDocument = (score, _, { own, other }) => (own === other ? score : -Infinity);
const everyPlace = (score, { batch, head, query, key }, { gain, shift }) =>
  score * gain + shift + ((batch + 2 * head + 3 * query + key) % 5) / 3;

/** Every option that changes the scores. */
export const scoring = (m: Maker, heads: number, [queries, keys]: number[], dtype: DType<any> = f32) => ({
  softcap: 2,
  bias: m.normal([heads, queries, keys], dtype),
  mask: maskOf(m, [queries, keys]),
  sinks: m.normal([heads]),
  score: everyPlace,
  operands: { gain: 2, shift: m.normal([heads, 1, keys]) },
});

export const ATTENTION_CASES: Case[] = casesOf(ops.attention, {
  "every option, padded": (m) => {
    const [q, k, v] = inputs(m, [2], [2, 1], [40, 75], 16, f16);
    spoil(q.select(0, 0), 33);
    for (const x of [k, v]) spoil(x.select(0, 1), 41);
    const lengths = { queryLengths: m.of([33, 99], [2], i32), keyLengths: m.of([75, 41], [2], i64) };
    return [q, k, v, { causal: true, ...scoring(m, 2, [40, 75], f16), ...lengths, logSumExp: m.normal([2, 2, 40]) }];
  },
  "every option, packed": (m) => {
    const [q, k, v] = inputs(m, [], [4, 2], [300, 190], 8);
    for (const x of [q, k, v]) spoil(x, 0, 1);
    const sequences = {
      queryOffsets: m.of([2, 5, 5, 275, 290, 297], [6], i32),
      keyOffsets: m.of([1, 20, 30, 180, 180, 190], [6], i64),
      keyLengths: m.of([11, 4, 999, 0, -1], [5], i32),
    };
    return [q, k, v, { window: 140, ...scoring(m, 4, [300, 190]), ...sequences, logSumExp: m.normal([4, 300]) }];
  },
  "packed, causal, as FlashAttention lays them out": [
    (m) => [
      ...[2, 1, 1].map((heads) => m.normal([170, heads, 16], bf16).permute([1, 0, 2])),
      { causal: true, queryOffsets: m.of([0, 1, 135, 170], [4], i32) },
    ],
    { core: true },
  ],
  "a soft cap and sinks": (m) => [
    ...inputs(m, [2, 1], [2, 2], [9, 4], 8, bf16),
    { causal: true, softcap: 0.5, sinks: m.of([3, -Infinity], [2], bf16), logSumExp: m.normal([2, 1, 2, 9]) },
  ],
  ALiBi: (m) => [
    ...inputs(m, [1], [3, 3], [20, 150], 8),
    { window: 30, score: alibi, operands: { slope: m.of([0.5, 0.1, 0.01], [3, 1, 1]) } },
  ],
  documents: (m) => {
    const ids = m.whole([2, 1, 33], 0, 3);
    const operands = { own: ids.unsqueeze(3), other: ids.unsqueeze(2) };
    return [...inputs(m, [2], [2, 1], [33, 33], 8), { score: sameDocument, operands }];
  },
  "a mask hides NaN, and shows it": (m) => {
    const [q, k, v] = inputs(m, [], [1, 1], [20, 150], 8, f16);
    spoil(k, 7, 8);
    spoil(v, 140, 141);
    const shows = Array.from({ length: 20 * 150 }, (_, i) => Number(i % 150 !== 7 && (i % 150 !== 140 || i < 450)));
    return [q, k, v, { mask: m.of(shows, [20, 150], bool) }];
  },
  "a bias of the least float, with no heads": (m) => [
    ...[3, 4, 4].map((positions) => m.normal([positions, 8])),
    { bias: m.of([0, -3.4e38, -Infinity], [3, 1]), keyLengths: m.of([3], [], i32) },
  ],
  "every option in f64": [
    (m) => [...inputs(m, [1], [2, 1], [5, 9], 4, f64), scoring(m, 2, [5, 9], f64)],
    { double: true },
  ],
  "a few queries, split": [
    (m) => {
      const [q, k, v] = inputs(m, [2], [6, 2], [3, 300], 16, f16);
      for (const x of [k, v]) spoil(x.select(0, 1), 20);
      spoil(v.select(0, 0).select(0, 0), 299);
      const keyLengths = m.of([300, 20], [2], i32);
      return [q, k, v, { causal: true, keyLengths, splits: 3, logSumExp: m.inset([2, 6, 3]) }];
    },
    { core: true },
  ],
  "every option, packed and split": (m) => {
    const sequences = {
      queryOffsets: m.of([0, 1, 1, 100, 103], [5], i32),
      keyOffsets: m.of([0, 270, 280, 290, 400], [5], i32),
      queryLengths: m.of([1, 0, 95, 3], [4], i32),
    };
    const options = { window: 200, ...scoring(m, 3, [104, 400]), ...sequences, logSumExp: m.normal([3, 104]) };
    return [...inputs(m, [], [3, 1], [104, 400], 8), { ...options, splits: 2 }];
  },
  "one position of a long sequence, in place, with sinks": (m) => {
    const [q, k, v] = inputs(m, [1], [2, 1], [1, 1300], 8, bf16);
    spoil(v, 0, 200);
    return [q, k, v, { causal: true, window: 1100, sinks: m.of([0, 8]), out: q }];
  },
  "more splits than keys": (m) => [...inputs(m, [], [1, 1], [2, 1], 8), { splits: 5, causal: true }],
});
