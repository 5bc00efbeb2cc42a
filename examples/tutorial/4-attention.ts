import { cdiv, f16, f32, launch, randn, zeros } from "tilec";
import { attention } from "../attention.js";
import { check, sum } from "./check.js";

const [heads, length, D] = [2, 80, 32];
const [q, k, v] = [1, 2, 3].map((seed) => randn([heads, length, D], { dtype: f16, seed }));
const out = zeros([heads, length, D], { dtype: f16 });

const scale = f32(Math.LOG2E / Math.sqrt(D));
launch(attention, ({ BM }) => [cdiv(length, BM), heads], [q, k, v, out, scale], { constants: { BM: 64, D } });

const [Q, K, V] = [q, k, v].map((x) => x.toArray());
const expected = Array.from({ length: heads * length }, (_, row) => {
  const keyAt = (j: number) => (row - (row % length) + j) * D;
  const p = Array.from({ length }, (_, j) => Math.exp(sum(D, (d) => Q[row * D + d] * K[keyAt(j) + d]) / Math.sqrt(D)));
  return Array.from({ length: D }, (_, d) => sum(length, (j) => p[j] * V[keyAt(j) + d]) / sum(length, (j) => p[j]));
}).flat();
check("attention", out.toArray(), (i) => expected[i], 0.005);
