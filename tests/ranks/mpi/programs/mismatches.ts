/** Two ranks that disagree in each way. Every error is printed as a line of JSON. */
import { kernel, launch, i32 } from "tilec";
import * as dist from "tilec/dist";

const world = dist.init();
const { rank } = world;
const [a, b] = [dist.symmetric([8]), dist.symmetric([8])];
const twin = dist.split(world, {});
const sum = kernel((to, from, team) => dist.allReduce(to, from, "sum", { team }));
const reduce = (to, from, team = world.id) => launch(sum, [1], [to, from, team]);
const twice = kernel(() => dist.sync());

/** The first block of rank 0 is then still in the collective when the second enters it. */
function syncLate() {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 500);
  dist.sync();
}

const CASES = {
  name: () => (rank ? dist.barrier() : dist.sync()),
  count: () => reduce(a.slice(0, 0, 4 + rank), b.slice(0, 0, 4 + rank)),
  dtype: () => (rank ? dist.allReduce(a.bitcast(i32), b.bitcast(i32), "sum") : reduce(a, b)),
  operation: () => (rank ? dist.allReduce(a, b, "max") : reduce(a, b)),
  root: () => dist.broadcast(a, b, rank),
  tensors: () => reduce(a.slice(0, 4 * rank, 4 * rank + 4), b.slice(0, 0, 4)),
  finalize: () => (rank ? dist.finalize() : reduce(a, b)),
  agreeing: () => (rank ? dist.allReduce(a, b, "sum") : reduce(a, b)),
  blocks: () => (rank ? syncLate() : launch(twice, [2], [])),
  teams: () => (rank ? dist.finalize() : reduce(a, b, twin.id)),
  afterwards: () => dist.sync(),
};

launch(twice, [1], []);
for (const [name, run] of Object.entries(CASES)) {
  try {
    run();
  } catch ({ code, message }) {
    console.log(JSON.stringify({ rank, name, code, message }));
  }
}
// The script ends here, and so tries to finalise.
