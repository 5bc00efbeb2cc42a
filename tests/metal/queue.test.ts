/** Metal's size, its failures, and what makes the host wait for it. */
import { afterEach, beforeAll, describe, expect, it } from "vitest";
import { empty, f16, full, getDevice, i32, launch, launchAsync, runAsync, tensor, u8, zeros } from "tilec";
import { pagedAttention } from "tilec/ops";
import { add } from "../../examples/add.js";
import { MetalDevice } from "../../runtime/devices/metal/index.js";
import { bytesForColumn, checkStridedCopies } from "../runtime/strided-views.js";
import { error } from "../runtime/support.js";
import { hasTools } from "../support/tools.js";
import { metalStandIn } from "./metal-stand-in.js";

const on = { device: "metal" };

describe.runIf(process.arch === "x64" && hasTools("clang", "clang++"))("Metal's queue", () => {
  let standIn: ReturnType<typeof metalStandIn>;
  const vector = (value: number) => full([4], value, on);
  const sum = (x, y, out = empty(x.shape, on)) => (launch(add, [1], [x, y, out]), out);
  const killed = error("launch-failed", /Impacting Interactivity/);

  /** Runs what `body` queues, with a watchdog that lets nothing through. */
  function underWatchdog(body: () => void) {
    getDevice("metal").synchronize();
    standIn.settings.watchdogBytes = 0;
    body();
    expect(() => getDevice("metal").synchronize()).toThrow(killed);
    standIn.settings.watchdogBytes = Infinity;
  }

  function waitsOf(body: () => void): number {
    const before = standIn.counts.waits;
    body();
    return standIn.counts.waits - before;
  }

  beforeAll(() => {
    standIn = metalStandIn();
    process.env.TILEC_LIBMETAL = standIn.runtime.path;
  });
  afterEach(() => {
    standIn.settings.watchdogBytes = Infinity;
    expect(standIn.runtime.complaints.splice(0)).toEqual([]);
  });

  it("has the cores that the registry counts, or the fewest if it has no entry", () => {
    expect(getDevice("metal").properties.processors).toBe(38);
    standIn.settings.cores = undefined;
    expect(new MetalDevice().properties.processors).toBe(7);
  });

  it("spreads one long sequence over all cores", () => {
    const [q, cache] = [zeros([1, 1, 16], { ...on, dtype: f16 }), zeros([1, 64, 1, 16], { ...on, dtype: f16 })];
    const table = zeros([1, 512], { ...on, dtype: i32 });
    pagedAttention(q, cache, cache, { pageTable: table, lengths: tensor([1], { ...on, dtype: i32 }) }).toArray();
    expect(Math.max(...standIn.counts.grids.map(([x, y, z]) => x * y * z))).toBeGreaterThanOrEqual(32);
  });

  it("keeps what a killed batch wrote failed, and all that is computed from it", () => {
    const [x, out] = [vector(1), vector(7)];
    underWatchdog(() => sum(x, x, out));
    const derived = [out, out.slice(0, 1), sum(out, x), out.clone(), sum(x, x, out.clone())];
    for (const each of [...derived, ...derived]) expect(() => each.toArray()).toThrow(killed);
    expect([...sum(x, x).toArray(), ...x.toArray()]).toEqual([2, 2, 2, 2, 1, 1, 1, 1]);
  });

  it("fails the batches that were already queued behind a killed one", () => {
    const [x, large] = [vector(1), empty([2 ** 18], on)];
    standIn.settings.watchdogBytes = 2 ** 19;
    const first = sum(x, large.slice(0, 0, 4));
    const event = getDevice("metal").defaultStream.record();
    const second = sum(first, x);
    for (let i = 0; i < 2; i++) expect(() => event.synchronize()).toThrow(killed);
    expect(() => second.toArray()).toThrow(killed);
  });

  it("trusts a tensor again once all of it is overwritten, and memory once it is handed out again", () => {
    const [x, a, b, c] = [1, 7, 7, 7].map(vector);
    underWatchdog(() => [a, b, c].forEach((out) => sum(x, x, out)));
    a.slice(0, 1).copyFrom([1, 2, 3]);
    expect(() => a.toArray()).toThrow(killed);
    a.copyFrom([1, 2, 3, 4]);
    b.copyFrom(a);
    c.dispose();
    expect([a, b, zeros([4], on)].flatMap((each) => [...each.toArray()])).toEqual([1, 2, 3, 4, 1, 2, 3, 4, 0, 0, 0, 0]);
  });

  it("rejects every promise that waited for a killed batch", async () => {
    const [x, a, b] = [1, 7, 7].map(vector);
    standIn.settings.watchdogBytes = 0;
    const launches = [a, b].map((out) => launchAsync(add, [1], [x, x, out]));
    const outcomes = await Promise.allSettled([...launches, a.toArrayAsync(), b.toArrayAsync()]);
    expect(outcomes).toEqual(Array(4).fill({ status: "rejected", reason: killed }));
  });

  it("has toArrayAsync neither see later work nor wait for it", async () => {
    const x = vector(1);
    const read = sum(x, x, x).at({ end: 2 }).toArrayAsync();
    sum(x, x, x).dispose();
    const before = standIn.counts.waits;
    expect([...(await read), standIn.counts.waits - before]).toEqual([2, 2, 0]);
  });

  it("commits large launches before the watchdog would end their batch", () => {
    const [x, out] = [zeros([2 ** 21], on), zeros([2 ** 21], on)];
    standIn.settings.watchdogBytes = 100 * 2 ** 20;
    x.slice(0, 0, 1).copyFrom([1]);
    for (let i = 0; i < 20; i++) sum(x, out, out);
    expect(out.slice(0, 0, 1).toArray()[0]).toBe(20);
  });

  const makers = {
    zeros: () => zeros([4], on),
    full: () => vector(0),
    tensor: () => tensor([0, 0, 0, 0], on),
    clone: () => zeros([4], on).clone(),
    "a copy of a column": () => zeros([4, 2], on).select(1, 1).clone(),
  };

  it.each(Object.keys(makers))("does not wait in rounds of %s, launch and dispose", (name) => {
    const [one, total] = [vector(1), vector(0)];
    const waits = waitsOf(() => {
      for (let round = 0; round < 20; round++) {
        const temporary = makers[name]();
        sum(one, temporary, temporary);
        sum(temporary, total, total);
        temporary.dispose();
      }
    });
    expect([waits, ...total.toArray()]).toEqual([0, 20, 20, 20, 20]);
  });

  it("copies odd bytes and columns in the queue, and reads an input without waiting for its readers", () => {
    const [x, out] = [vector(1), vector(0)];
    getDevice("metal").synchronize();
    const bytes = zeros([7], { ...on, dtype: u8 });
    const waits = waitsOf(() => {
      sum(x, x, out);
      bytes.slice(0, 1, 3).copyFrom([1, 2]);
      bytes.slice(0, 4).copyFrom(bytes.slice(0, 1, 4));
      out.reshape([2, 2]).select(1, 0).copyFrom([5, 6]);
      expect([...x.toArray()]).toEqual([1, 1, 1, 1]);
    });
    expect([waits, [...bytes.toArray()], [...out.toArray()]]).toEqual([0, [0, 1, 2, 0, 1, 2, 0], [5, 2, 6, 2]]);
  });

  it("is awaited by runAsync with no wait on the host, and a failure rejects", async () => {
    const x = vector(1);
    const { waits } = standIn.counts;
    const out = await runAsync(() => sum(sum(x, x), x));
    expect([out.toList(), standIn.counts.waits]).toEqual([[3, 3, 3, 3], waits]);
    standIn.settings.watchdogBytes = 0;
    await expect(runAsync(() => sum(x, x))).rejects.toThrow(killed);
  });

  it("writes more to a busy tensor than it stages at once", () => {
    const data = Buffer.alloc(70 * 2 ** 20 + 3, "a period of 17 b.");
    const x = zeros([data.length], { ...on, dtype: u8 });
    x.copyFrom(data);
    expect(data.equals(x.toArray())).toBe(true);
  });

  it("copies views of every layout", () => checkStridedCopies("metal"));

  it("needs memory for a column only", async () => expect(await bytesForColumn("metal")).toBeLessThan(2048));
});
