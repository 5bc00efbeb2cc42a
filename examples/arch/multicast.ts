import { f32, kernel, type Tensor } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";

const BLOCKS = 2;

/** `out[r] = x * (r + 1)`. The two blocks of a cluster need the same tile: each reads half of it, for both. */
export const scaledCopies = kernel(
  (x: Tensor<f32, 2>, out: Tensor<f32, 3>, { ROWS = 32, COLUMNS = 64 }) => {
    const tile = arch.shared(f32, [BLOCKS, ROWS / BLOCKS, COLUMNS]);
    const arrived = arch.mbarrier();
    const i = arch.clusterIdx(0);
    const rank = arch.clusterRank();

    arrived.expectBytes(tile.bytes);
    arch.tmaLoad(x, [i * BLOCKS + rank, 0], tile.at(rank), arrived, { multicast: 2 ** BLOCKS - 1 });
    arrived.wait(0);
    t.store(out.select(0, rank), [i, 0], t.reshape(tile.load(), [ROWS, COLUMNS]) * (rank + 1));
    // A block's shared memory must outlive the copies that its neighbour sends there.
    arch.clusterSync();
  },
  { cluster: [BLOCKS] },
);
