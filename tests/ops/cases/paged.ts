import { bf16, bool, f16, f32, f8e4m3, i32, type DType } from "tilec";
import * as ops from "tilec/ops";
import { casesOf, type Maker } from "../harness.js";

export interface Pages {
  readonly lengths: readonly number[];
  readonly pageSize: number;
  readonly dtype?: DType<number>;
  /** For positions of the first sequence: what the first feature of the last cache holds there. */
  readonly spoiled?: Readonly<Record<number, number>>;
}

/** A cache for each shape of a row. The pages lie in reverse order, and the slots after each sequence hold NaN. */
export function pagedCaches(m: Maker, { lengths, pageSize, dtype = f32, spoiled = {} }: Pages, ...rows: number[][]) {
  const pages = Math.ceil(Math.max(...lengths) / pageSize);
  const count = lengths.length * pages;
  const table = Array.from({ length: count }, (_, entry) => count - 1 - entry);
  const caches = rows.map((row, i) => {
    const width = row.reduce((a, b) => a * b);
    const values = m.normal([count * pageSize * width]).toArray() as Float32Array;
    const startOf = (sequence: number, position: number): number =>
      (table[sequence * pages + Math.floor(position / pageSize)] * pageSize + (position % pageSize)) * width;
    lengths.forEach((length, sequence) => {
      for (let unused = length; unused < pages * pageSize; unused++) {
        values.fill(NaN, startOf(sequence, unused), startOf(sequence, unused) + width);
      }
    });
    if (i === rows.length - 1) for (const [at, value] of Object.entries(spoiled)) values[startOf(0, +at)] = value;
    return m.of(values, [count, pageSize, ...row], dtype);
  });
  const pageTable = m.of(table, [lengths.length, pages], i32);
  return { caches, options: { pageTable, lengths: m.of(lengths, [lengths.length], i32) } };
}

export function pagedCall(m: Maker, q, keyHeads: number, pages: Pages, more = {}) {
  const row = [keyHeads, q.shape.at(-1)];
  const { caches, options } = pagedCaches(m, pages, row, row);
  return [q, ...caches, { ...options, logSumExp: m.normal(q.shape.slice(0, -1)), ...more }];
}

export function latentCall(m: Maker, q, latent: number, pages: Pages, more = {}) {
  const { caches, options } = pagedCaches(m, pages, [q.shape.at(-1)]);
  const scale = q.shape.at(-1) ** -0.5;
  return [q, ...caches, { ...options, latent, scale, logSumExp: m.normal(q.shape.slice(0, -1)), ...more }];
}

const byPlace: ops.ScoreFunction = (score, { batch, head, query, key, position }, { slope }) =>
  score - slope * (position - key) + 0.1 * (key % 3) * (batch + head + query);

const SHORT = { lengths: [37, 0, 2], pageSize: 16 };
const notCore = (cases: ReturnType<typeof casesOf>) => cases.map((each) => ({ ...each, core: false }));

export const PAGED_CASES = notCore([
  ...casesOf(ops.pagedAttention, {
    "several queries, some of which see values that are not finite": (m) => {
      const pages = { ...SHORT, spoiled: { 34: Infinity, 36: NaN } };
      return pagedCall(m, m.normal([3, 5, 6, 8]), 2, pages, { queryLengths: m.of([5, 1, 3], [3], i32), splits: 2 });
    },
    "packed queries with every change to the scores": (m) =>
      pagedCall(m, m.inset([14, 4, 8]), 2, SHORT, {
        queryOffsets: m.of([1, 10, 10, 12], [4], i32),
        window: 20,
        softcap: 3,
        bias: m.normal([4, 1, 48]),
        mask: m.whole([14, 48], 0, 2, bool),
        score: byPlace,
        operands: { slope: 0.1 },
        sinks: m.normal([4]),
      }),
    "a window after stale values, in a scaled fp8 cache": (m) => {
      const pages = { ...SHORT, dtype: f8e4m3, spoiled: { 18: NaN } };
      const scales = { keyScale: m.of([2 ** -20, 2 ** -21]), valueScale: 0.5 };
      return pagedCall(m, m.normal([3, 4, 16], bf16, 2 ** 20), 2, pages, { window: 18, ...scales });
    },
  }),
  ...casesOf(ops.latentAttention, {
    "several queries that see each other, in pages of one": (m) => {
      const pages = { lengths: [21, 3], pageSize: 1, dtype: f16 };
      return latentCall(m, m.normal([2, 3, 5, 24], f16), 16, pages, { causal: false, cacheScale: m.of([0.5], []) });
    },
  }),
]);
