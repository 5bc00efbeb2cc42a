import { f32, kernel, type Tensor } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";

/** Warp 0 hands the numbers from 0 up to warp 1, one at a time. Neither works while the other does. */
export const handOver = kernel(
  (out: Tensor<f32, 1>) => {
    const staging = arch.shared(f32, [1]);
    const leads = arch.laneIdx() === 0;
    for (let i = 0; i < out.shape[0]; i++) {
      if (arch.warpIdx() === 0 && leads) staging.set([0], i);
      arch.syncThreads();
      if (arch.warpIdx() === 1 && leads) t.store(out, [i], staging.get([0]));
      arch.syncThreads();
    }
  },
  // Two warps, even where a warp has 64 lanes.
  { threads: [128] },
);
