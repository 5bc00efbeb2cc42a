/** Kernels whose blocks, roles and threads wait for other ranks in every way. Each rank exports what it has got. */
import { f32, i32, kernel, launch, u64, type Tensor } from "tilec";
import * as arch from "tilec/arch";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";

type Floats = Tensor<f32, 1>;
type Words = Tensor<i32, 1>;
type Flags = Tensor<u64, 1>;

const { rank, size } = dist.init();
const next = (rank + 1) % size;
const floats = (count: number) => dist.symmetric([count], { dtype: f32 });
const words = (count: number) => dist.symmetric([count], { dtype: i32 });
const flags = (count: number) => dist.symmetric([count], { dtype: u64 });

/** Every block waits for the last one of the rank before, which starts only if the waiting ones let it. */
function lastBlockFirst(): number[] {
  const [x, out] = [floats(1), floats(100)];
  const step = kernel((x: Floats, out: Floats, flag: Flags, peer: number) => {
    if (t.bid(0) === 99) dist.putSignal(x, [0], t.full([1], dist.rank() + 1, f32), flag, [0], 1, peer);
    dist.waitSignal(flag, [0], 1);
    t.store(out, [t.bid(0)], t.load(x, [0], [1]));
  });
  launch(step, [100], [x, out, flags(1), next]);
  return [...new Set(out.toArray())];
}

/** Every block of every rank adds to rank 0's sum, by a get and a put under a lock. */
function lock(): number {
  const sum = words(1);
  const step = kernel((sum: Words, lock: Words) => {
    while (dist.atomicCas(lock, [0], 0, 1, 0) !== 0);
    dist.put(sum, [0], dist.get(sum, [0], [1], 0) + 1, 0);
    dist.atomicStore(lock, [0], 0, 0);
  });
  launch(step, [5], [sum, words(1)]);
  dist.barrier();
  return sum.toArray()[0];
}

/** One trip of the loop takes several turns, and the last rank comes long after the others have started to repeat. */
function slowTrips(): number {
  const [ready, out] = [words(1), words(1)];
  const step = kernel((ready: Words, delay: Words, out: Words) => {
    if (dist.rank() === dist.size() - 1) for (let i = 0; i < 100; i++) dist.atomicAdd(delay, [0], 1, 0);
    t.atomicStore(ready, [0], 1, { scope: "system" });
    let count = i32(0);
    while (count < 4 * dist.size()) {
      count = i32(0);
      for (let i = 0; i < 4 * dist.size(); i++) count += dist.atomicLoad(ready, [0], i % dist.size());
    }
    t.store(out, [0], t.full([1], count, i32));
  });
  launch(step, [1], [ready, words(1), out]);
  return out.toArray()[0];
}

/** The kernel that polls has nothing of `tilec/dist` in it. */
function localPoll(): number {
  const [x, ready, out] = [floats(1), words(1), floats(1)];
  const send = kernel((x: Floats, ready: Words, peer: number) => {
    dist.put(x, [0], t.full([1], dist.rank() + 10, f32), peer);
    dist.atomicAdd(ready, [0], 1, peer);
  });
  const receive = kernel((x: Floats, ready: Words, out: Floats) => {
    while (t.atomicLoad(ready, [0], { scope: "system" }) === 0);
    t.store(out, [0], t.load(x, [0], [1]));
  });
  if (rank === 0) launch(send, [1], [x, ready, next]);
  launch(receive, [1], [x, ready, out]);
  if (rank !== 0) launch(send, [1], [x, ready, next]);
  return out.toArray()[0];
}

/** The block, then its second warp, then one thread, make a collective. */
function scopes(): number[] {
  const [x, a, b, c] = [floats(40), floats(40), floats(40), floats(40)];
  const step = kernel(
    (x: Floats, a: Floats, b: Floats, c: Floats) => {
      const i = arch.threadIdx(0);
      t.store(x, [i], f32(i + dist.rank()));
      dist.sync();
      dist.allReduce(a, x, "sum");
      if (arch.warpIdx() === 1) dist.allReduce(b, x, "max", { scope: "warp" });
      arch.syncThreads();
      if (i === 7) dist.broadcast(c, x, 1, { scope: "thread" });
    },
    { threads: [40] },
  );
  launch(step, [1], [x, a, b, c]);
  return [a, b, c].map((each) => each.toArray()[39]);
}

/** The first role waits for what the second role of the rank before sends. */
function roles(): number {
  const [x, mine, out] = [floats(4), floats(4), floats(4)];
  mine.copyFrom([rank, rank, rank, rank + 20]);
  const step = kernel((x: Floats, mine: Floats, out: Floats, flag: Flags, peer: number) => {
    const receive = (): void => {
      dist.waitSignal(flag, [0], 1);
      t.store(out, [0], t.load(x, [0], [4]));
    };
    const send = (): void => {
      dist.putTensor(x, mine, peer, { scope: "warp" });
      dist.signal(flag, [0], 1, peer);
    };
    arch.roles([
      { warps: 2, run: receive },
      { warps: 2, run: send },
    ]);
  });
  launch(step, [1], [x, mine, out, flags(1), next]);
  return out.toArray()[3];
}

export default {
  lastBlockFirst: lastBlockFirst(),
  lock: lock(),
  slowTrips: slowTrips(),
  localPoll: localPoll(),
  scopes: scopes(),
  roles: roles(),
};
dist.finalize();
