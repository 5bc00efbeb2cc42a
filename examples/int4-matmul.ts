import { f16, f32, kernel, type Tensor, type u8 } from "tilec";
import * as t from "tilec/lang";

/**
 * `x @ transpose(w)` for weights of four bits. `packed` is [N, K / 2], with the even column in each byte's low half,
 * and `scales` is [N, K / GROUP]: a weight is `(code - 8) * scale`.
 */
export const int4Matmul = kernel(
  (
    x: Tensor<f16, 2>,
    packed: Tensor<u8, 2>,
    scales: Tensor<f16, 2>,
    out: Tensor<f16, 2>,
    { BM = 64, BN = 64, BK = 64, GROUP = 128 },
  ) => {
    t.staticAssert(GROUP % BK === 0, "a tile must lie within one group");
    const [i, j] = [t.bid(0), t.bid(1)];
    let acc = t.zeros([BM, BN], f32);
    for (let k = 0; k < t.cdiv(x.shape[1], BK); k++) {
      const bytes = t.load(packed, [j, k], [BN, BK / 2]);
      const scale = t.load(scales, [j, Math.floor(k / (GROUP / BK))], [BN, 1]);
      const weights = f16((t.interleave(bytes & 15, bytes >> 4) - 8) * scale);
      acc = t.mma(t.load(x, [i, k], [BM, BK]), t.transpose(weights), acc);
    }
    t.store(out, [i, j], acc);
  },
  { warps: 4, stages: 3 },
);
