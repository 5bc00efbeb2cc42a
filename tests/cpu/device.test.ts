/** The thread pool, background launches, and streamed stores. */
import { getDevice, i32, kernel, launch, launchAsync, tensor, zeros } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, test } from "vitest";
import { add } from "../../examples/add.js";
import { transpose } from "../../examples/transpose.js";
import { coreQuota, threadCount } from "../../runtime/devices/cpu/threads.js";
import { Application, counting, error, withLlvm } from "../runtime/support.js";
import { succeeds } from "../support/cli.js";

const device = "cpu";

test("the number of threads follows control groups and TILEC_THREADS", () => {
  const quota = (files) => coreQuota((path) => files[path]);
  expect(quota({})).toBe(Infinity);
  expect(
    quota({
      "/proc/self/cgroup": "0::/pod/box\n",
      "/sys/fs/cgroup/pod/box/cpu.max": "max 100000\n",
      "/sys/fs/cgroup/pod/cpu.max": "250000 100000\n",
    }),
  ).toBe(2.5);
  const version1 = (limit) => ({
    "/proc/self/cgroup": "5:cpuset:/\n4:cpu,cpuacct:/docker/1f\n",
    "/sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": limit,
    "/sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
  });
  expect([quota(version1("300000\n")), quota(version1("-1\n"))]).toEqual([3, Infinity]);
  expect(threadCount("7")).toBe(7);
  for (const bad of ["0", "1.5", "many"]) expect(() => threadCount(bad)).toThrow(error("bad-environment", bad));
});

const PRELUDE = `
import { readdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker, isMainThread, parentPort } from "node:worker_threads";
import { i32, kernel, launch, zeros } from "tilec";
import * as t from "tilec/lang";
const threads = () => readdirSync("/proc/self/task").length;
const cells = (count) => zeros([count], { dtype: i32, device: "cpu" });
// Ends only if all its blocks run at the same time.
const meet = kernel((arrived) => {
  t.atomicAdd(arrived, [0], 1);
  while (t.atomicLoad(arrived, [0]) < t.numBlocks(0));
});
const visit = kernel((visits) => void t.atomicAdd(visits, [(t.bid(2) * t.numBlocks(1) + t.bid(1)) * t.numBlocks(0) + t.bid(0)], 1));
const fill = kernel((x) => t.store(x, [t.bid(0)], t.full([16], 1, i32)));
`;

async function report(script, threads) {
  const app = new Application({ "main.js": PRELUDE + script });
  return JSON.parse(await succeeds(app.run("main.js", [], { TILEC_THREADS: `${threads}` })));
}

describe.runIf(withLlvm() && process.platform === "linux")("the pool", () => {
  test("starts its threads when needed, lets them rest and end, and lets the process exit", async () => {
    const seen = await report(
      `launch(fill, [8], [cells(128)]);
      launch(meet, [1], [cells(1)]);
      const before = threads();
      launch(fill, [8], [cells(128)]);
      const afterSmall = threads() - before;
      launch(meet, [4], [cells(1)]);
      const afterLarge = threads() - before;
      await sleep(500);
      const start = process.cpuUsage();
      await sleep(1000);
      const { user, system } = process.cpuUsage(start);
      launch(meet, [4], [cells(1)]);
      for (let waits = 0; waits < 100 && threads() > before; waits++) await sleep(100);
      const afterRest = threads() - before;
      launch(meet, [4], [cells(1)]);
      console.log(JSON.stringify({ afterSmall, afterLarge, afterRest, idles: user + system < 200000 }));`,
      4,
    );
    expect(seen).toEqual({ afterSmall: 0, afterLarge: 3, afterRest: 0, idles: true });
  });

  test("runs each block once, in workers too, and outlives one that is terminated", async () => {
    const seen = await report(
      `const visits = cells(7 * 5 * 3);
      const many = () => { for (let i = 0; i < 2000; i++) launch(visit, [7, 5, 3], [visits]); };
      many();
      if (isMainThread) {
        const workers = [0, 1].map(() => new Worker(new URL(import.meta.url)));
        const theirs = await Promise.all(workers.map((each) => new Promise((resolve) => each.once("message", resolve))));
        await Promise.all(workers.map((each) => each.terminate()));
        many();
        console.log(JSON.stringify([...theirs, [...new Set(visits.toArray())]]));
      } else {
        parentPort.postMessage([...new Set(visits.toArray())]);
        for (;;) many();
      }`,
      3,
    );
    expect(seen).toEqual([[2000], [2000], [4000]]);
  });
});

describe.runIf(withLlvm())("launches in the background", () => {
  const awaitSignal = kernel((signal, x) => {
    while (t.atomicLoad(signal, [0]) === 0);
    t.store(x, [0], t.load(x, [0], [4]) + 1);
  });
  const step = kernel((x, digit) => t.store(x, [0], t.load(x, [0], [1]) * 10 + digit));

  test("leave the event loop running, and their buffers cannot be taken away", async () => {
    const [signal, data] = [new Int32Array(new SharedArrayBuffer(4)), counting(4)];
    const over = launchAsync(awaitSignal, [1], [tensor(signal, { device }), tensor(data, { device })]);
    await new Promise((resolve) => setTimeout(resolve, 5));
    try {
      structuredClone(data.buffer, { transfer: [data.buffer] });
    } catch {
      // Node 20 copies such a buffer, and later versions throw.
    }
    expect([...data]).toEqual([0, 1, 2, 3]);
    Atomics.store(signal, 0, 1);
    await over;
    expect([...data]).toEqual([1, 2, 3, 4]);
  });

  test("keep their order with each other and with later work", async () => {
    const x = zeros([1], { dtype: i32, device });
    const first = [1, 2, 3].map((digit) => launchAsync(step, [1], [x, digit]));
    launch(step, [1], [x, 4]);
    const second = [5, 6, 7].map((digit) => launchAsync(step, [1], [x, digit]));
    await getDevice(device).defaultStream.finished();
    const last = launchAsync(step, [1], [x, 8]);
    expect([...x.toArray()]).toEqual([12345678]);
    await Promise.all([...first, ...second, last]);
  });

  test("finish at once on a buffer that could shrink", async () => {
    const buffer = new ArrayBuffer(4, { maxByteLength: 8 });
    const over = launchAsync(step, [1], [tensor(new Int32Array(buffer), { device }), 9]);
    expect(new Int32Array(buffer)[0]).toBe(9);
    buffer.resize(0);
    await over;
  });
});

test.runIf(withLlvm())("a large output whose rows overlap is not streamed as if they were aligned", () => {
  const memory = new Float32Array(4096 + 16);
  const skip = Number(-tensor(memory, { device }).address & 63n) / 4;
  const out = tensor(memory.subarray(skip), { shape: [2048, 2048], strides: [1, 1], device });
  launch(
    kernel((x) => t.store(x, [0, 0], t.full([4, 64], 1, x.dtype))),
    [1],
    [out],
  );
  expect(memory.reduce((a, b) => a + b)).toBe(67);
});

test.runIf(withLlvm()).each([0, 1])(
  "an output large enough to be streamed is right, %i elements off a line",
  (skip) => {
    const [side, size] = [2064, 2064 * 2064];
    const x = tensor(counting(size), { device });
    const out = zeros([size + 1], { device }).slice(0, skip, size + skip);
    launch(add, [Math.ceil(size / 1024)], [x, x, out]);
    expect(out.toArray().findIndex((value, i) => value !== 2 * i)).toBe(-1);
    launch(transpose, [33, 33], [x.reshape([side, side]), out.reshape([side, side])]);
    expect(out.toArray().findIndex((value, i) => value !== (i % side) * side + Math.floor(i / side))).toBe(-1);
  },
);
