/** What blocks on threads, and a heap in windows, must get right. */
import assert from "node:assert/strict";
import { capture, f32, i32, kernel, launch, launchAsync, u64, zeros } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { range, same } from "../../programs/oracle.js";

const world = dist.init();
const { rank, size } = world;
const next = (rank + 1) % size;
const sumOfRanks = (size * (size + 1)) / 2;

/** No block ends until all have started, on this rank and the one before it. */
const together = kernel((flags, counter, seen, next) => {
  t.atomicAdd(counter, [0], 1);
  while (t.atomicLoad(counter, [0]) < t.numBlocks(0) * t.numBlocks(1));
  dist.signal(flags, [0], 1, next, { update: "add" });
  t.store(seen, [t.bid(0), t.bid(1)], i32(dist.waitSignal(flags, [0], t.numBlocks(0) * t.numBlocks(1))));
});
const seen = zeros([6, 4], { dtype: i32 });
launch(together, [6, 4], [dist.symmetric([1], { dtype: u64 }), zeros([1], { dtype: i32 }), seen, next]);
same(seen, new Array(24).fill(24), "more blocks than cores");

/** The ranks' first blocks start on different teams. */
const twoTeams = kernel((x, first, second) => {
  const which = (t.bid(0) + dist.rank()) % 2;
  const own = x.select(0, which);
  for (let i = 0; i < 3; i++) dist.allReduce(own, own, "sum", { team: which === 0 ? first : second });
});
const twin = dist.split(world, {});
const rows = dist.symmetric([2, 5000]);
rows.copyFrom(range(10000).map((i) => (rank + 1) * (i % 7)));
dist.sync();
launch(twoTeams, [2], [rows, world.id, twin.id]);
same(
  rows,
  range(10000).map((i) => sumOfRanks * size * size * (i % 7)),
  "two teams at once",
);
dist.destroyTeam(twin);
for (const _ of range(3)) {
  const team = dist.split(world, {});
  assert.equal(dist.size({ team: twin }), -1);
  dist.sync({ team });
  dist.destroyTeam(team);
}

const double = kernel((x) => {
  dist.sync();
  dist.allReduce(x, x, "sum");
});
const value = dist.symmetric([1]);
value.copyFrom([1]);
await Promise.all([launchAsync(double, [1], [value]), launchAsync(double, [1], [value])]);
const graph = capture(() => {
  launch(double, [1], [value]);
  dist.allReduce(value, value, "sum");
});
graph.replay();
graph.replay();
same(value, [size ** 6], "launches in the background, and a graph");

/** The first block waits for a signal that the second fails to send. */
const failing = kernel((flags, peer) => {
  if (t.bid(0) === 0) dist.waitSignal(flags, [0], 1);
  else dist.signal(flags, [0], 1, peer);
});
const flag = dist.symmetric([1], { dtype: u64 });
const badRank = { code: "bad-rank", message: new RegExp(`peer: 77, ranks: ${size}[^]*blocks.ts`) };
assert.throws(() => launch(failing, [2], [flag, 77]), badRank);
await assert.rejects(launchAsync(failing, [2], [flag, 77]), badRank);
launch(failing, [2], [flag, next]);

const fetch = kernel((from, to, peer) => t.store(to, [0], dist.get(from, [0], [4], peer)));
const sizeOf = (i) => (i % 50 === 7 ? 300_000 : 4 + ((i * 997) % 5000));
const many = range(300).map((i) => dist.symmetric([sizeOf(i)], { dtype: f32 }));
for (const [i, each] of many.entries()) each.slice(0, 0, 4).copyFrom([i, rank, 0, 1]);
for (const i of range(300).filter((i) => i % 3 === 1)) {
  many[i].dispose();
  many[i] = dist.symmetric([sizeOf(i + 1)], { dtype: f32 });
  assert.ok(many[i].toArray().every((element) => element === 0));
  many[i].slice(0, 0, 4).copyFrom([i, rank, 0, 1]);
}
dist.barrier();
const got = zeros([4]);
for (const [i, each] of many.entries()) {
  launch(fetch, [1], [each, got, next]);
  same(got, [i, next, 0, 1], "one of many tensors");
}

// The other ranks' signals arrive while this one only runs JavaScript.
const poke = kernel((flags) => dist.signal(flags, [0], 1, 0, { update: "add" }));
const pokes = dist.symmetric([1], { dtype: u64 });
launch(poke, [1], [pokes]);
while (rank === 0 && pokes.toArray()[0] < size) await new Promise((resolve) => setTimeout(resolve, 1));

dist.finalize();
assert.throws(() => value.toArray(), { code: "tensor-disposed" });
assert.throws(() => dist.init(), { code: "no-ranks", message: /cannot start again/ });
console.log("ok");
