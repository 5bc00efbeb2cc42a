import { f16, f32, kernel, type Tensor } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";

/** For sm_90a: one warp feeds two warpgroups by TMA. Launch as many blocks as there are multiprocessors. */
export const matmul = kernel(
  (a: Tensor<f16, 2>, b: Tensor<f16, 2>, c: Tensor<f16, 2>, { BM = 128, BN = 128, BK = 64, STAGES = 4 }) => {
    const left = arch.shared(f16, [STAGES, BM, BK], { swizzle: true });
    const right = arch.shared(f16, [STAGES, BK, BN], { swizzle: true });
    const result = arch.shared(f16, [BM, BN], { swizzle: true });
    const { producer, consumer } = arch.pipeline({ stages: STAGES });
    const tiles = { rows: t.cdiv(c.shape[0], BM), columns: t.cdiv(c.shape[1], BN) };
    // With no K, one step of zeros still clears the accumulator.
    const steps = Math.max(1, t.cdiv(a.shape[1], BK));

    const load = (): void => {
      arch.forEachTile(tiles, (i, j) => {
        for (let k = 0; k < steps; k++) {
          const slot = producer.acquire();
          slot.commit(left.at(0).bytes + right.at(0).bytes);
          arch.tmaLoad(a, [i, k], left.at(slot.index), slot.barrier);
          arch.tmaLoad(b, [k, j], right.at(slot.index), slot.barrier);
        }
      });
      producer.tail();
    };

    const multiply = (): void => {
      const sum = arch.wgmmaAccumulator(f32, [BM, BN]);
      const start = (accumulate: boolean): arch.FullSlot => {
        const slot = consumer.wait();
        arch.wgmma(left.at(slot.index), right.at(slot.index), sum, { accumulate });
        return slot;
      };
      arch.forEachTile(tiles, (i, j) => {
        // One product stays in flight while the slot before it goes back.
        let { barrier: inUse } = start(false);
        for (let k = 1; k < steps; k++) {
          const next = start(true);
          arch.wgmmaWait(1);
          inUse.arrive();
          inUse = next.barrier;
        }
        arch.wgmmaWait(0);
        inUse.arrive();

        arch.tmaStoreWait();
        result.store(sum.load());
        arch.fenceProxyAsync();
        arch.tmaStore(c, [i, j], result);
      });
      arch.tmaStoreWait();
    };

    arch.roles([
      { warps: 1, registers: 40, run: load },
      { warps: 8, registers: 232, run: multiply },
    ]);
  },
);
