import { f32, kernel, type Tensor } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";

/**
 * Warp 0 hands the numbers from 0 up to warp 1 through a ring, and may run `STAGES` items ahead. With one stage the two
 * take turns, but hold up no other warp. `ring` receives what the ring holds at the end.
 */
export const handOver = kernel(
  (out: Tensor<f32, 1>, ring: Tensor<f32, 1>, { STAGES = 5 }) => {
    const staging = arch.shared(f32, [STAGES]);
    const { producer, consumer } = arch.pipeline({ stages: STAGES });
    const [items, leads] = [out.shape[0], arch.laneIdx() === 0];

    if (arch.warpIdx() === 0 && leads) {
      for (let i = 0; i < items; i++) {
        const slot = producer.acquire();
        staging.set([slot.index], i);
        slot.commit();
      }
      producer.tail();
    } else if (arch.warpIdx() === 1 && leads) {
      for (let i = 0; i < items; i++) {
        const slot = consumer.wait();
        t.store(out, [i], staging.get([slot.index]));
        slot.release();
      }
    }

    arch.syncThreads();
    const i = arch.threadIdx(0);
    if (i < Math.min(STAGES, items)) t.store(ring, [i], staging.get([i]));
  },
  { threads: [128] },
);
