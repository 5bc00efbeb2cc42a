/**
 * Pairs of programs that differ by the lines that test `RIGHT`, for three ranks. With the argument "right" the script
 * runs the right ones, and else the wrong ones. A report names a pair by its kernel, or by a comment on its line.
 */
import { f32, i32, kernel, launch, u64, type Tensor } from "tilec";
import * as arch from "tilec/arch";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { gelu } from "tilec/ops";

type Floats = Tensor<f32, 1>;
type Words = Tensor<i32, 1>;
type Flags = Tensor<u64, 1>;

const RIGHT = process.argv[2] === "right";
const world = dist.init();
const { rank } = world;
const ends = dist.split(world, { stride: 2 });

const floats = () => dist.symmetric([16], { dtype: f32 });
const words = () => dist.symmetric([4], { dtype: i32 });
const flags = () => dist.symmetric([4], { dtype: u64 });
const ones = () => t.full([4], 1, f32);
const next = () => (dist.rank() + 1) % 3;

function send(x: Floats, flag: Flags): void {
  dist.putSignal(x, [0], ones(), flag, [0], 1, next());
}

function consume(x: Floats, out: Floats, tile = 0): void {
  t.store(out, [t.bid(0)], t.load(x, [tile], [4]));
}

type Step = (x: Floats, out: Floats, flag: Flags, counter: Words) => void;

/** Gives the kernel as many of the tensors as it has parameters. */
function run(step: Step, blocks = 1, options = {}): void {
  const args = [floats, floats, flags, words].slice(0, step.length).map((make) => make());
  launch(kernel(step, options), [blocks], args as Parameters<Step>);
  dist.barrier();
}

run(function putThenSync(x, out) {
  dist.put(x, [0], ones(), next());
  if (RIGHT) dist.quiet();
  dist.sync();
  consume(x, out);
});

run(function signalToAnother(x, out, flag) {
  if (dist.rank() === 0) {
    dist.put(x, [0], ones(), 1);
    if (RIGHT) dist.quiet();
    dist.signal(flag, [0], 1, 2);
  } else if (dist.rank() === 2) {
    dist.waitSignal(flag, [0], 1);
    t.store(out, [0], dist.get(x, [0], [4], 1));
  }
});

run(function readBack(x, out) {
  dist.put(x, [0], ones(), next());
  if (RIGHT) dist.quiet();
  t.store(out, [0], dist.get(x, [0], [4], next()));
});

run(function twoPuts(x) {
  dist.put(x, [0], ones(), next());
  if (RIGHT) dist.fence();
  dist.put(x, [0], ones() + 1, next());
});

run(function oneBlockWaits(x, out, flag, counter) {
  if (t.bid(0) === 0) send(x, flag);
  if (t.bid(0) === 0 || RIGHT) dist.waitSignal(flag, [0], 1);
  // This holds the second block back until the put has come, and orders nothing.
  if (t.bid(0) === 0) t.atomicStore(counter, [0], 1, { order: "relaxed" });
  while (t.atomicLoad(counter, [0], { order: "relaxed" }) === 0);
  consume(x, out);
}, 2);

run(function wrongFlag(x, out, flag) {
  for (let i = 0; i < 2; i++) dist.putSignal(x, [i], ones(), flag, [i], 1, next());
  dist.waitSignal(flag, [RIGHT ? 1 : 0], 1);
  consume(x, out, 1);
});

run(function tooFewSignals(x, out, flag) {
  for (let i = 0; i < 2; i++) dist.putSignal(x, [i], ones(), flag, [0], 1, next(), { update: "add" });
  dist.waitSignal(flag, [0], RIGHT ? 2 : 1);
  consume(x, out, 1);
});

run(function staleFlag(x, out, flag) {
  for (let i = 0; i < 2; i++) {
    dist.putSignal(x, [i], ones(), flag, [0], RIGHT ? i + 1 : 1, next());
    dist.waitSignal(flag, [0], RIGHT ? i + 1 : 1);
    consume(x, out, i);
    dist.barrier();
  }
});

run(function noAcknowledgement(x, out, flag) {
  for (let round = 0; round < 2; round++) {
    if (RIGHT) dist.waitSignal(flag, [1], round);
    dist.putSignal(x, [0], ones(), flag, [0], round + 1, next());
    dist.waitSignal(flag, [0], round + 1);
    consume(x, out);
    dist.signal(flag, [1], round + 1, (dist.rank() + 2) % 3);
  }
});

run(function relaxedPoll(x, out, _, counter) {
  dist.put(x, [0], ones(), next());
  dist.atomicAdd(counter, [0], 1, next());
  while (t.atomicLoad(counter, [0], { order: RIGHT ? "acquire" : "relaxed", scope: "system" }) === 0);
  consume(x, out);
});

run(function lastBlockSignals(x, out, flag, counter) {
  dist.put(x, [t.bid(0)], ones(), next());
  if (t.atomicAdd(counter, [0], 1, { order: RIGHT ? "acq_rel" : "relaxed" }) === 3) dist.signal(flag, [0], 1, next());
  dist.waitSignal(flag, [0], 1);
  consume(x, out, 0);
}, 4);

run(function earlyReset(_x, _out, flag) {
  t.store(flag, [0], t.zeros([4], u64));
  if (RIGHT) dist.sync();
  dist.signal(flag, [0], 1, next());
  dist.waitSignal(flag, [0], 1);
  t.store(flag, [0], t.zeros([4], u64));
});

run(function putToItself(x, out, flag) {
  if (t.bid(0) === 0) dist.putSignal(x, [0], ones(), flag, [0], 1, dist.rank());
  if (RIGHT) dist.waitSignal(flag, [0], 1);
  consume(x, out);
}, 2);

run(
  function clusterWaits(x, out, flag) {
    if (arch.clusterRank() === 0) {
      send(x, flag);
      dist.waitSignal(flag, [0], 1);
    }
    if (RIGHT) arch.clusterSync();
    t.store(out, [t.bid(0)], t.load(x, [0], [4]));
  },
  2,
  { cluster: [2] },
);

run(function tmaLoad(x, _, flag) {
  const [buffer, barrier] = [arch.shared(f32, [4]), arch.mbarrier()];
  send(x, flag);
  if (RIGHT) dist.waitSignal(flag, [0], 1);
  barrier.expectBytes(16);
  arch.tmaLoad(x, [0], buffer, barrier);
  barrier.wait(0);
});

run(function tmaStore(x, out) {
  const buffer = arch.shared(f32, [4]);
  buffer.store(ones());
  arch.tmaStore(x, [0], buffer);
  arch.tmaStoreWait(0);
  if (RIGHT) dist.sync();
  dist.getTensor(out, x, next());
});

run(
  function cpAsync(x, _, flag) {
    const buffer = arch.shared(f32, [4]);
    if (arch.threadIdx(0) === 0) send(x, flag);
    if (RIGHT) dist.waitSignal(flag, [0], 1);
    if (arch.threadIdx(0) === 0) arch.cpAsync(x, [0], buffer, [0], 4);
    arch.cpAsyncCommit();
    arch.cpAsyncWait(0);
  },
  1,
  { threads: [32] },
);

run(function storeThenReduce(x, out) {
  t.store(x, [0], ones());
  if (RIGHT) dist.sync();
  dist.allReduce(out, x, "sum");
});

run(function twoReductions(x, out) {
  dist.allReduce(out, x, "max");
  if (RIGHT) dist.sync();
  dist.allReduce(x, out, "sum");
});

run(function getAfterBroadcast(x, out) {
  dist.broadcast(out, x, 0);
  if (RIGHT) dist.sync();
  t.store(x, [0], dist.get(out, [0], [4], next()));
});

run(function otherBlockStores(x, out, _, counter) {
  if (t.bid(0) === 1) {
    t.store(x, [0], ones());
    t.atomicStore(counter, [0], 1);
    return;
  }
  if (RIGHT) while (t.atomicLoad(counter, [0]) === 0);
  dist.barrier();
  dist.allReduce(out, x, "sum");
}, 2);

run(function twoBlocksMeet(_x, _out, _flag, counter) {
  while (t.atomicLoad(counter, [0], { order: RIGHT ? "acquire" : "relaxed" }) !== t.bid(0));
  dist.sync();
  t.atomicStore(counter, [0], 1, { order: RIGHT ? "release" : "relaxed" });
}, 2);

const gather = kernel((x: Floats) => dist.put(x, [dist.rank()], ones(), 0));

function onHost(program: (x: Floats, out: Floats) => void): void {
  program(floats(), floats());
  dist.barrier();
}

onHost((x) => {
  launch(gather, [1], [x]);
  if (RIGHT) dist.barrier();
  else if (rank !== 1) dist.barrier({ team: ends });
  x.toArray(); // outsideTheTeam
});

onHost((x, out) => {
  launch(gather, [1], [x]);
  if (RIGHT) dist.barrier();
  dist.allReduce(out, x, "sum"); // hostCollective
});

onHost((x) => {
  launch(gather, [1], [x]);
  if (RIGHT) dist.barrier();
  gelu(x); // operator
});

// These have no wrong twin. Each is at the edge of what the rules allow.
run(function separateCollectives(x, out) {
  t.store(x, [0], ones());
  dist.sync();
  dist.allReduce(out.slice(0, 0, 4), x.slice(0, 0, 4), "sum");
  dist.allGather(out.slice(0, 4, 16), x.slice(0, 0, 4));
  t.store(x, [0], t.load(out, [0], [16]));
});

run(function othersSourcesOfBroadcast(x, out) {
  if (dist.rank() !== 0) t.store(x, [0], ones());
  dist.broadcast(out, x, 0);
});

onHost((x, out) => {
  x.copyFrom(Array<number>(16).fill(rank));
  dist.allReduce(out, x, "sum");
  dist.allReduce(x, out, "sum");
  x.toArray();
});

dist.finalize();
