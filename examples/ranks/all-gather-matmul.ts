/**
 * C = A @ B, where each rank starts with some of A's rows and needs them all. A few blocks send this rank's rows to the
 * others, a tile at a time, with a signal after each. Meanwhile the rest multiply, own rows first, and wait only for the
 * rows that they need next.
 */
import { f32, kernel, type Tensor, type f16, type u64 } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";

/** Launch this many blocks, and one more for each processor that is left. */
export const SENDERS = 2;

/**
 * Each rank has the same number of whole tiles of A's rows, in their place in the symmetric `a`. `arrived` has a flag for
 * each tile of rows. `step` counts the launches from 1, so that the flags need no clearing. A barrier must come between
 * two launches, or one rank could send new rows while another still reads the old.
 */
export const allGatherMatmul = kernel(
  (
    a: Tensor<f16, 2>,
    b: Tensor<f16, 2>,
    c: Tensor<f16, 2>,
    arrived: Tensor<u64, 1>,
    step: number,
    { BM = 128, BN = 128, BK = 64 },
  ) => {
    const rowTiles = t.cdiv(a.shape[0], BM);
    const ownTiles = t.cdiv(rowTiles, dist.size());

    if (t.bid(0) < SENDERS) {
      for (let message = t.bid(0); message < rowTiles - ownTiles; message += SENDERS) {
        const peer = (dist.rank() + 1 + Math.floor(message / ownTiles)) % dist.size();
        const i = dist.rank() * ownTiles + (message % ownTiles);
        const rows = a.slice(0, i * BM, (i + 1) * BM);
        // A call by the whole block would cost the kernel its warp roles.
        dist.putTensor(rows, rows, peer, { scope: "warp" });
        dist.signal(arrived, [i], step, peer);
      }
      return;
    }

    // The rank before this one sends here first, so its rows come next after the own.
    const columnTiles = t.cdiv(b.shape[1], BN);
    for (let tile = t.bid(0) - SENDERS; tile < rowTiles * columnTiles; tile += t.numBlocks(0) - SENDERS) {
      const distance = Math.floor(tile / (ownTiles * columnTiles));
      const owner = (dist.rank() + dist.size() - distance) % dist.size();
      const i = owner * ownTiles + (Math.floor(tile / columnTiles) % ownTiles);
      const j = tile % columnTiles;
      if (distance > 0) dist.waitSignal(arrived, [i], step);
      let acc = t.zeros([BM, BN], f32);
      for (let k = 0; k < t.cdiv(a.shape[1], BK); k++) {
        acc = t.mma(t.load(a, [i, k], [BM, BK]), t.load(b, [k, j], [BK, BN]), acc);
      }
      t.store(c, [i, j], acc);
    }
  },
  { warps: 4, stages: 3 },
);
