/** Attention to a paged cache. */
import { f8e4m3, i32 } from "../../../compiler/api/dtypes.js";
import { latentAttention, pagedAttention } from "../../../stdlib/ops/index.js";
import { range } from "../../../stdlib/ops/shared/views.js";
import { workload, type Maker, type Workload } from "../workload.js";

/** With `ragged` the sequences have from an eighth of `positions` up to all of them. With `fp8` the cache is of `f8e4m3`. */
const BATCH = { batch: 1, queries: 1, positions: 8192, page: 64, ragged: false, fp8: false };
type Batch = typeof BATCH;

const SMALL = { batch: 2, queries: 19, positions: 600 };

function lengthsOf({ batch, queries, positions, ragged }: Batch): number[] {
  const lengthOf = (sequence: number): number =>
    ragged ? Math.ceil(positions / (1 + ((5 * sequence) % 8))) : positions;
  return range(batch).map((sequence) => Math.max(lengthOf(sequence), Math.min(queries, positions)));
}

const totalLength = (p: Batch): number => lengthsOf(p).reduce((sum, length) => sum + length, 0);

/** The pairs of a query and a key that it sees. */
const pairsOf = (p: Batch): number => p.queries * (totalLength(p) - (p.batch * (p.queries - 1)) / 2);

/** The pages are shuffled, as they are in a server that has run for a while. */
function paged(p: Batch, make: Maker) {
  const pages = Math.ceil(p.positions / p.page);
  return {
    queries: (...row: number[]) => make.normal([p.batch, ...(p.queries === 1 ? [] : [p.queries]), ...row]),
    cache: (...row: number[]) => make.normal([p.batch * pages, p.page, ...row], p.fp8 ? f8e4m3 : make.dtype),
    options: {
      pageTable: make.of(make.shuffled(p.batch * pages), [p.batch, pages], i32),
      lengths: make.of(lengthsOf(p), [p.batch], i32),
    },
  };
}

export const DECODING: readonly Workload[] = [
  workload({
    operator: pagedAttention,
    parameters: { ...BATCH, heads: 32, keyHeads: 8, features: 128 },
    small: { ...SMALL, heads: 4, keyHeads: 1 },
    args(p, make) {
      const { queries, cache, options } = paged(p, make);
      return [queries(p.heads, p.features), cache(p.keyHeads, p.features), cache(p.keyHeads, p.features), options];
    },
    flops: (p) => 4 * pairsOf(p) * p.heads * p.features,
    bytes: (p, bytes) =>
      2 * p.features * (totalLength(p) * p.keyHeads * (p.fp8 ? 1 : bytes) + p.batch * p.queries * p.heads * bytes),
  }),
  workload({
    operator: latentAttention,
    parameters: { ...BATCH, heads: 128, latent: 512, rotary: 64 },
    small: { ...SMALL, queries: 2, positions: 140, heads: 40 },
    args(p, make) {
      const { queries, cache, options } = paged(p, make);
      const features = p.latent + p.rotary;
      return [queries(p.heads, features), cache(features), { ...options, latent: p.latent, scale: features ** -0.5 }];
    },
    flops: (p) => 2 * pairsOf(p) * p.heads * (2 * p.latent + p.rotary),
    bytes: (p, bytes) =>
      totalLength(p) * (p.latent + p.rotary) * (p.fp8 ? 1 : bytes) +
      p.batch * p.queries * p.heads * (2 * p.latent + p.rotary) * bytes,
  }),
];
