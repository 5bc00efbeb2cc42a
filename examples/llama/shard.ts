/** Splits the decoder across ranks. Each has a part of every layer, and two sums in each layer join the parts. */
import { f32, type Tensor } from "tilec";
import * as dist from "tilec/dist";
import { copy, matmul } from "tilec/ops";
import type { Shard } from "./model.js";

/** This rank's part of a model that all ranks share. */
export function shardOfRank(): Shard {
  // The parts are summed in f32, as one rank would sum them within its product.
  let room = dist.symmetric([0], { dtype: f32 });
  return {
    index: dist.rank(),
    count: dist.size(),
    addProducts(x: Tensor, a: Tensor, b: Tensor): void {
      const elements = x.shape[0] * x.shape[1];
      if (room.shape[0] < elements) {
        room.dispose();
        room = dist.symmetric([elements], { dtype: f32 });
      }
      const sum = room.slice(0, 0, elements).reshape(x.shape);
      matmul(a, b, { c: dist.rank() === 0 ? x : undefined, out: sum });
      dist.allReduce(sum, sum, "sum");
      copy(sum, { out: x });
    },
  };
}
