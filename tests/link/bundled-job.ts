/** Each rank gathers the ranks' numbers with the kernel `gather` of the bundle that the first argument names. */
import { i32, launch, loadBundle, zeros } from "tilec";
import * as dist from "tilec/dist";

const gather = loadBundle(process.argv[2]).kernel("gather");
const { rank, size } = dist.init();
const from = dist.symmetric([4], { dtype: i32 });
const to = dist.symmetric([4 * size], { dtype: i32 });
from.copyFrom([rank, rank, rank, rank]);
launch(gather, [1], [to, from]);
console.log(to.toArray().join(""));
try {
  launch(gather, [1], [zeros([4 * size], { dtype: i32 }), from]);
} catch (error) {
  console.log((error as { code: string }).code);
}
dist.finalize();
