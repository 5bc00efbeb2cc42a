import { autotune, cdiv, f16, launch, randn, zeros } from "tilec";
import { matmul } from "../matmul.js";
import { check, sum } from "./check.js";

const [M, N, K] = [100, 72, 136];
const a = randn([M, K], { dtype: f16 });
const weights = randn([N, K], { dtype: f16 });
const c = zeros([M, N], { dtype: f16 });

const tuned = autotune(matmul, { space: { BM: [32, 64], BN: [64], BK: [32] } });
launch(tuned, ({ BM, BN }) => [cdiv(M, BM), cdiv(N, BN)], [a, weights.permute([1, 0]), c]);

const [left, right] = [a.toArray(), weights.toArray()];
check("matmul", c.toArray(), (i) => sum(K, (k) => left[Math.floor(i / N) * K + k] * right[(i % N) * K + k]), 0.05);
