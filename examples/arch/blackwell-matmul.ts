import { f16, f32, kernel, type Tensor } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";

/**
 * For sm_100a: one warp loads, one multiplies, and four write results out. There are two accumulators, so one tile is
 * written while the next is multiplied. Launch as many blocks as there are multiprocessors.
 */
export const matmul = kernel(
  (a: Tensor<f16, 2>, b: Tensor<f16, 2>, c: Tensor<f16, 2>, { BM = 128, BN = 128, BK = 64, STAGES = 4 }) => {
    const left = arch.shared(f16, [STAGES, BM, BK], { swizzle: true });
    const right = arch.shared(f16, [STAGES, BK, BN], { swizzle: true });
    const result = arch.shared(f16, [BM, BN], { swizzle: true });
    const sums = arch.tensorMemory(f32, [2, BM, BN]);
    const operands = arch.pipeline({ stages: STAGES });
    const products = arch.pipeline({ stages: 2 });
    const tiles = { rows: t.cdiv(c.shape[0], BM), columns: t.cdiv(c.shape[1], BN) };
    // With no K, one step of zeros still clears the accumulator.
    const steps = Math.max(1, t.cdiv(a.shape[1], BK));

    const load = (): void => {
      arch.forEachTile(tiles, (i, j) => {
        for (let k = 0; k < steps; k++) {
          const slot = operands.producer.acquire();
          slot.commit(left.at(0).bytes + right.at(0).bytes);
          arch.tmaLoad(a, [i, k], left.at(slot.index), slot.barrier);
          arch.tmaLoad(b, [k, j], right.at(slot.index), slot.barrier);
        }
      });
      operands.producer.tail();
    };

    const multiply = (): void =>
      arch.forEachTile(tiles, () => {
        const sum = products.producer.acquire();
        for (let k = 0; k < steps; k++) {
          const slot = operands.consumer.wait();
          arch.tcgen05Mma(left.at(slot.index), right.at(slot.index), sums.at(sum.index), { accumulate: k > 0 });
          arch.tcgen05Commit(slot.barrier);
        }
        arch.tcgen05Commit(sum.barrier);
      });

    const write = (): void => {
      arch.forEachTile(tiles, (i, j) => {
        const sum = products.consumer.wait();
        const tile = f16(sums.at(sum.index).load());
        sum.release();
        arch.tmaStoreWait();
        result.store(tile);
        arch.fenceProxyAsync();
        arch.tmaStore(c, [i, j], result);
      });
      arch.tmaStoreWait();
    };

    arch.roles([
      { warps: 1, run: load },
      { warps: 1, run: multiply },
      { warps: 4, run: write },
    ]);
  },
);
