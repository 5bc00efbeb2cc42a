import { f32, kernel, launch, type Tensor } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";

const step = kernel((mine: Tensor<f32, 1>, total: Tensor<f32, 1>) => {
  t.store(mine, [0], t.full([256], dist.rank(), f32));
  dist.barrier();
  dist.allReduce(total, mine, "sum");
});

const world = dist.init();
const mine = dist.symmetric([256], { dtype: f32 });
const total = dist.symmetric([256], { dtype: f32 });
launch(step, [1], [mine, total]);
console.log(`rank ${world.rank} of ${world.size} has ${total.toArray()[0]}`);
dist.finalize();
