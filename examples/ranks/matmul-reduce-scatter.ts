/**
 * C = A @ B, where each rank has a part of the inner axis, and is to get some of C's rows. The products are made in
 * rounds, of one tile of rows for each rank. Block 0 sums and scatters each round while the other blocks make the next.
 */
import { f32, kernel, type Tensor, type f16, type i32 } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";

/**
 * `c` is this rank's rows, a whole number of tiles, and `partial` is [round, rank, BM, column]. Both are symmetric.
 * `finished` counts the tiles of each round, and starts at zero. Launch at least two blocks.
 */
export const matmulReduceScatter = kernel(
  (
    a: Tensor<f16, 2>,
    b: Tensor<f16, 2>,
    c: Tensor<f32, 2>,
    partial: Tensor<f32, 4>,
    finished: Tensor<i32, 1>,
    { BM = 128, BN = 128, BK = 64 },
  ) => {
    const rounds = partial.shape[0];
    const columnTiles = t.cdiv(b.shape[1], BN);
    const tilesPerRound = dist.size() * columnTiles;

    if (t.bid(0) === 0) {
      for (let round = 0; round < rounds; round++) {
        while (t.atomicLoad(finished, [round]) < tilesPerRound);
        dist.barrier();
        dist.reduceScatter(c.slice(0, round * BM, (round + 1) * BM), partial.select(0, round), "sum");
      }
      return;
    }

    for (let tile = t.bid(0) - 1; tile < rounds * tilesPerRound; tile += t.numBlocks(0) - 1) {
      const round = Math.floor(tile / tilesPerRound);
      const owner = Math.floor(tile / columnTiles) % dist.size();
      const j = tile % columnTiles;
      let acc = t.zeros([BM, BN], f32);
      for (let k = 0; k < t.cdiv(a.shape[1], BK); k++) {
        acc = t.mma(t.load(a, [owner * rounds + round, k], [BM, BK]), t.load(b, [k, j], [BK, BN]), acc);
      }
      t.store(partial, [round, owner, 0, j], acc);
      t.atomicAdd(finished, [round], 1, { order: "release" });
    }
  },
  { warps: 4, stages: 3 },
);
