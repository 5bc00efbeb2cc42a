import { f16, f32, i32, launch, u64, type Element, type Tensor } from "tilec";
import * as dist from "tilec/dist";
import { describe, expect, it } from "vitest";
import { allGatherMatmul, SENDERS } from "../../../examples/ranks/all-gather-matmul.js";
import { matmulReduceScatter } from "../../../examples/ranks/matmul-reduce-scatter.js";
import { isFullTier } from "../../ops/tiers.js";
import { decoded, encoded, product, randomValues } from "../../simulator/harness.js";
import { canLink, onLinkedRanks, TARGETS, type LinkedJob } from "./job.js";

const RANKS = 2;
const TILE = 128;
const M = RANKS * TILE;
const N = 128;
const K = 128;

/** Halves from -1 to 1/2, whose products and sums are exact. */
const matrix = (elements: number, seed: number) => randomValues(elements, seed, 2);

const setHalves = (job: LinkedJob, x: Tensor<Element>, rank: number, values: number[], first = 0) =>
  new Uint16Array(job.copyOf(x, rank).buffer).set(encoded("f16", values), first);

describe.runIf(canLink())("the examples in NVSHMEM's own device code", () => {
  it.each(isFullTier ? TARGETS : ["sm_100a"])("an all-gather overlaps a matmul on %s", (target) => {
    onLinkedRanks(target, RANKS, (job) => {
      const a = dist.symmetric([M, K], { dtype: f16 });
      const b = dist.symmetric([K, N], { dtype: f16 });
      const c = dist.symmetric([M, N], { dtype: f16 });
      const rows = job.node.ranks.map((rank) => matrix(TILE * K, rank));
      const right = matrix(K * N, 9);
      for (const rank of job.node.ranks) {
        setHalves(job, a, rank, rows[rank], rank * TILE * K);
        setHalves(job, b, rank, right);
      }
      launch(allGatherMatmul, [SENDERS + 1], [a, b, c, dist.symmetric([RANKS], { dtype: u64 }), 1]);
      const wanted = product(rows.flat(), right, M, N, K);
      for (const rank of job.node.ranks) {
        expect(decoded("f16", new Uint16Array(job.copyOf(c, rank).buffer))).toEqual(wanted);
      }
    });
  });

  it.runIf(isFullTier).each(TARGETS)("a reduce-scatter follows a matmul on %s", (target) => {
    onLinkedRanks(target, RANKS, (job) => {
      const a = dist.symmetric([M, K], { dtype: f16 });
      const b = dist.symmetric([K, N], { dtype: f16 });
      const c = dist.symmetric([TILE, N], { dtype: f32 });
      const [first, second] = job.node.ranks.map((rank) => {
        const left = matrix(M * K, rank);
        const right = matrix(K * N, 9 + rank);
        setHalves(job, a, rank, left);
        setHalves(job, b, rank, right);
        return product(left, right, M, N, K);
      });
      const partial = dist.symmetric([1, RANKS, TILE, N], { dtype: f32 });
      launch(matmulReduceScatter, [2], [a, b, c, partial, dist.symmetric([1], { dtype: i32 })]);
      const found = job.node.ranks.flatMap((rank) => [...new Float32Array(job.copyOf(c, rank).buffer)]);
      expect(found).toEqual(first.map((value, i) => value + second[i]));
    });
  });
});
