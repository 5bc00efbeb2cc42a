/** Puts, gets, signals and remote atomics, against plain JavaScript. */
import { f32, i32, kernel, launch, tensor, u32, u64, zeros } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { range, reduced, same, sample } from "./oracle.js";

const [ROWS, COLUMNS] = [7, 21];

/** Tiles that no layout fits, over the edges of a slice, to every rank and back from every rank. */
const putAndGet = kernel((own, inbox, flags, got, shown) => {
  const peer = t.bid(0);
  for (let i = 0; i < 3; i++) {
    const tile = t.load(own, [i, 0], [3, 24]);
    const place = inbox.select(0, dist.rank()).slice(1, 2, 2 + COLUMNS);
    dist.putSignal(place, [i, 0], tile, flags, [dist.rank()], 1, peer, { update: "add" });
  }
  dist.waitSignal(flags, [peer], 3, { until: "==" });
  t.store(shown.select(0, peer), [0, 0], t.load(inbox.select(0, peer), [0, 0], [8, 32]));
  t.store(got.select(0, peer), [0, 0], dist.get(own.permute([1, 0]), [0, 0], [COLUMNS, 8], peer, { padding: 1 }));
});

export function checkTiles({ rank, size }, dtype) {
  const own = dist.symmetric([ROWS, COLUMNS], { dtype });
  const inbox = dist.symmetric([size, ROWS, COLUMNS + 3], { dtype });
  const flags = dist.symmetric([size], { dtype: u64 });
  const got = zeros([size, COLUMNS, ROWS + 1], { dtype });
  const shown = zeros(inbox.shape, { dtype });
  const inputs = range(size).map((each) => sample(dtype, each, ROWS * COLUMNS));
  const [zero, one] = typeof inputs[0][0] === "bigint" ? [0n, 1n] : [0, 1];
  own.copyFrom(inputs[rank]);
  dist.barrier();
  launch(putAndGet, [size], [own, inbox, flags, got, shown]);
  const rowsOf = (input) => range(ROWS).map((i) => input.slice(i * COLUMNS, (i + 1) * COLUMNS));
  const framed = inputs.flatMap(rowsOf).flatMap((row) => [zero, zero, ...row, zero]);
  same(shown, framed, `puts of ${dtype.name}`);
  const transposed = (input) => range(COLUMNS).flatMap((j) => [...rowsOf(input).map((row) => row[j]), one]);
  same(got, inputs.flatMap(transposed), `gets of ${dtype.name}`);
}

/** Passes a message round the ring many times through one buffer, with a signal back when the buffer is free. */
const ring = kernel((outbox, inbox, flags, rounds, { SCOPE }) => {
  const next = (dist.rank() + 1) % dist.size();
  const previous = (dist.rank() + dist.size() - 1) % dist.size();
  for (let round = 0; round < rounds; round++) {
    dist.waitSignal(flags, [1], round);
    dist.putTensor(inbox, outbox, next, { scope: SCOPE });
    dist.signal(flags, [0], round + 1, next);
    dist.waitSignal(flags, [0], round, { until: ">" });
    t.store(outbox, [0], t.load(inbox, [0], [128]) * 2 + dist.rank());
    dist.signal(flags, [1], round + 1, previous);
  }
  dist.barrier({ scope: SCOPE });
  dist.getTensor(inbox, outbox, next, { scope: SCOPE });
});

export function checkRing({ rank, size }, SCOPE) {
  const [outbox, inbox] = range(2).map(() => dist.symmetric([100], { dtype: i32 }));
  const flags = dist.symmetric([2], { dtype: u64 });
  let held = range(size).map((each) => range(100).map((i) => i - each));
  outbox.copyFrom(held[rank]);
  launch(ring, [1], [outbox, inbox, flags, 5], { constants: { SCOPE } });
  for (let round = 0; round < 5; round++) held = held.map((_, r) => held.at(r - 1)!.map((value) => value * 2 + r));
  same(outbox, held[rank], `a ring of puts by the ${SCOPE}`);
  same(inbox, held[(rank + 1) % size], `a get by the ${SCOPE}`);
}

const atomics = kernel((x, own, tickets, counter) => {
  const i = t.arange(6);
  const values = t.load(own, [0], [6]);
  const last = dist.size() - 1;
  dist.atomicAdd(x, [0, i], values, last);
  dist.atomicOr(x, [1, i], values, last, { order: "relaxed" });
  dist.atomicXor(x, [2, i], values, last, { mask: i !== 4 });
  dist.atomicAnd(x, [3, i], values, last);
  const ticket = dist.atomicAdd(counter, [0], 1, 0);
  dist.atomicStore(tickets, [ticket], dist.rank() + 1, 0);
});

/** A lock on rank 0 guards a sum there, which each block reads and writes with a get and a put. */
const locked = kernel((lock, sum) => {
  while (dist.atomicCas(lock, [0], 0, 1, 0) !== 0);
  dist.put(sum, [0], dist.get(sum, [0], [4], 0) + t.arange(4) + 0.5, 0);
  dist.atomicExchange(lock, [0], 0, 0);
  dist.atomicAdd(lock, [1], 1, 0);
  while (dist.atomicLoad(lock, [1], 0) < dist.size() * t.numBlocks(0));
  if (t.bid(0) === 0) t.store(sum, [1], dist.get(sum, [0], [4], 0));
});

export function checkAtomics({ rank, size }, dtype) {
  const x = dist.symmetric([4, 5], { dtype });
  const tickets = dist.symmetric([size], { dtype: i32 });
  const counter = dist.symmetric([1], { dtype: u32 });
  const first = sample(dtype, 99, 5);
  const inputs = range(size).map((each) => sample(dtype, each, 5));
  x.copyFrom(range(4).flatMap(() => first));
  dist.barrier();
  launch(atomics, [1], [x, tensor(inputs[rank], { dtype }), tickets, counter]);
  dist.barrier();
  const [sum, or, xor, and] = ["sum", "or", "xor", "and"].map((name) => reduced(dtype, name, [first, ...inputs]));
  const wanted = rank === size - 1 ? [sum, or, xor.with(4, first[4]), and] : [first, first, first, first];
  same(x, wanted.flat(), `atomics on ${dtype.name}`);
  const drawn = range(size).map((each) => (rank === 0 ? each + 1 : 0));
  same({ toArray: () => tickets.toArray().sort() }, drawn, "the tickets");
}

export function checkLock({ size }) {
  const lock = dist.symmetric([2], { dtype: i32 });
  const sum = dist.symmetric([8], { dtype: f32 });
  launch(locked, [2], [lock, sum]);
  const wanted = range(4).map((i) => 2 * size * (i + 0.5));
  same(sum.slice(0, 4), wanted, "a sum under a lock");
}
