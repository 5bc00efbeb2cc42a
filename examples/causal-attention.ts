import { f32, kernel, type Tensor, type f16 } from "tilec";
import * as t from "tilec/lang";

type Heads = Tensor<f16, 3>;

/**
 * Each position attends to itself and those before it. Tensors are [head, position, feature], and the head size need
 * not be a power of two. `scale` includes log2(e).
 */
export const causalAttention = kernel(
  (q: Heads, k: Heads, v: Heads, out: Heads, scale: f32, { BM = 64, BN = 64, D = 96 }) => {
    const [block, head] = [t.bid(0), t.bid(1)];
    const query = t.load(q.select(0, head), [block, 0], [BM, D]);
    let top = t.full([BM, 1], -Infinity, f32);
    let total = t.zeros([BM, 1], f32);
    let acc = t.zeros([BM, D], f32);

    function attend(j: number, visible: boolean): void {
      const keys = t.load(k.select(0, head), [j, 0], [BN, D]);
      const scores = t.where(visible, t.mma(query, t.transpose(keys)) * scale, -Infinity);
      const newTop = Math.max(top, t.max(scores, { axis: 1, keepDims: true }));
      const p = t.exp2(scores - newTop);
      const fade = t.exp2(top - newTop);
      total = total * fade + t.sum(p, { axis: 1, keepDims: true });
      acc = t.mma(t.cast(p, v.dtype), t.load(v.select(0, head), [j, 0], [BN, D]), acc * fade);
      top = newTop;
    }

    // Only the tiles that cross the diagonal need a mask.
    const diagonal = Math.floor((block * BM) / BN);
    const positions = block * BM + t.expandDims(t.arange(BM), 1);
    for (let j = 0; j < diagonal; j++) attend(j, true);
    for (let j = diagonal; j < t.cdiv((block + 1) * BM, BN); j++) attend(j, j * BN + t.arange(BN) <= positions);
    t.store(out.select(0, head), [block, 0], acc * (1 / total));
  },
  { warps: 4, stages: 2 },
);
