import { setImmediate } from "node:timers/promises";
import { afterEach, describe, expect, it, vi } from "vitest";
import { autotune, capture, full, i32, kernel, launch, launchAsync, runAsync, tensor, zeros } from "tilec";
import { f4e2m1, fromDLPack, toDLPack } from "tilec";
import * as t from "tilec/lang";
import { matmul, softmax, withScope } from "tilec/ops";
import { CudaStandIn, hasCudaStandIn, STATUS } from "./stand-in/cuda.js";
import { collectGarbage, error, withLlvm } from "./support.js";

const append = kernel((x: any, digit: number) => t.store(x, [0], t.load(x, [0], [1]) * 10 + digit));
const checked = kernel((x: any, least: number) => {
  console.log("at least", least);
  t.assert(t.load(x, [0], []) >= least, "too small");
});
const printed = () => {
  const log = vi.spyOn(console, "log").mockImplementation(() => undefined);
  return () => log.mock.calls.flat();
};

afterEach(() => void vi.restoreAllMocks());

describe.each(["ref", ...(withLlvm() ? ["cpu", "sim:sm_80"] : [])])("runAsync on %s", (device) => {
  it("gives the body's result, and rejects with the first failure", async () => {
    const lines = printed();
    const x = zeros([1], { dtype: i32, device });
    expect(await runAsync(() => (launch(append, [1], [x, 5]), launch(checked, [1], [x, 1]), { x }))).toEqual({ x });
    const failing = runAsync(() => {
      launch(checked, [1], [x, 6]);
      throw new Error("later");
    });
    await expect(failing).rejects.toThrow(error("assertion-failed", /too small/));
    expect(lines()).toEqual(["at least 1", "at least 6"]);
    await expect(runAsync(() => softmax(x))).rejects.toThrow(error("bad-dtype"));
  });

  it("has toArrayAsync give the elements as they were when it was called", async () => {
    const x = tensor([1, 2], { device });
    const read = x.toArrayAsync();
    x.copyFrom([3, 4]);
    x.dispose();
    expect([...(await read)]).toEqual([1, 2]);
  });
});

it("runAsync refuses what it cannot wait for", async () => {
  await expect(runAsync(zeros([1], { device: "ref" }) as any)).rejects.toThrow(error("bad-argument", /a function/));
  await expect(runAsync(() => Promise.reject(new Error()))).rejects.toThrow(error("bad-argument", /asynchronous/));
  let inCapture;
  capture(() => void (inCapture = runAsync(() => 1)));
  await expect(inCapture).rejects.toThrow(error("not-capturable"));
});

describe.runIf(withLlvm())("runAsync on cpu", () => {
  const on = { device: "cpu" };
  const counter = () => zeros([1], { dtype: i32, ...on });
  /** It gives up after many seconds, so that a call that blocks fails the test and does not hang it. */
  const wait = kernel((gate: any) => {
    for (let i = 0; i < 2 ** 16; i++) {
      for (let j = 0; j < 2 ** 18; j++) if (t.atomicLoad(gate, [0]) !== 0) return;
    }
    t.store(gate, [1], 1);
  });

  /** Queues `body` behind a kernel that only the event loop can end, after it has run `meanwhile`. */
  async function behindGate<T>(body: () => T, meanwhile: () => unknown = () => undefined): Promise<T> {
    const gate = new Int32Array(new SharedArrayBuffer(8));
    let isSettled = false;
    const result = runAsync(() => (launch(wait, [1], [tensor(gate, on)]), body()));
    result.finally(() => (isSettled = true)).catch(() => undefined);
    await setImmediate();
    await meanwhile();
    expect([isSettled, gate[1]]).toEqual([false, 0]);
    Atomics.store(gate, 0, 1);
    return result;
  }

  it("keeps the temporaries of several launches alive, and their inputs past dispose", async () => {
    const [a, b] = [full([8, 64], 0.5, on), full([64, 4], 2, on)];
    const both = () => [matmul(a, b, { splitK: 4 }), softmax(matmul(a, b))];
    const results = await behindGate(both, () => (a.dispose(), collectGarbage()));
    expect(results.map((y) => [...new Set(y.toArray())])).toEqual([[64], [0.25]]);
  });

  it("replays a graph, which clears what zeros made each time", async () => {
    const total = counter();
    let own;
    const graph = capture(() => [total, (own = counter())].forEach((x) => launch(append, [1], [x, 3])));
    await behindGate(() => [graph.replay(), graph.replay(), graph.dispose()]);
    expect([total.item(), own.item()]).toEqual([33, 3]);
  });

  it("queues copies in their order, and makes new tensors at once", async () => {
    const x = counter();
    const data = Int32Array.of(7);
    const body = () => {
      launch(append, [1], [x, 1]);
      const before = x.clone();
      x.copyFrom(data);
      data[0] = 0;
      launch(append, [1], [x, 2]);
      return [before, x, full([1], 4, on)];
    };
    const results = await behindGate(body, () => [tensor([1], on), zeros([1], on)]);
    expect(results.map((y) => y.item())).toEqual([1, 72, 4]);
  });

  it("queues copies of borrowed memory, of views with gaps, of views that overlap and of packed ones", async () => {
    // A loan from another device is borrowed as any library's memory is.
    const x = fromDLPack(toDLPack(zeros([2, 2], { dtype: i32, device: "ref" })), on);
    const flat = x.reshape([4]);
    const packed = tensor([1, 2, 3, 4], { dtype: f4e2m1, ...on });
    const column = Int32Array.of(5, 6);
    const body = () => {
      x.copyFrom([1, 2, 3, 4]);
      launch(append, [1], [flat, 1]);
      const transposed = x.permute([1, 0]).clone();
      x.at({}, -1).copyFrom(column);
      column.fill(0);
      flat.at({ start: 1 }).copyFrom(flat.at({ end: -1 }));
      launch(append, [1], [flat, 2]);
      const last = x.clone();
      x.dispose();
      packed.at({ start: 1, end: 2 }).copyFrom([6]);
      packed.at({ start: 1 }).copyFrom(packed.at({ end: -1 }));
      return [transposed, last, packed];
    };
    const results = await behindGate(body);
    expect(results.map((y) => y.toArray().join(" "))).toEqual(["11 3 2 4", "112 11 5 3", "1 1 6 3"]);
  });

  it("comes before later work, which toArrayAsync does not wait for", async () => {
    const x = counter();
    const first = runAsync(() => [1, 2].forEach((digit) => launch(append, [1], [x, digit])));
    const read = x.toArrayAsync();
    const column = tensor([1, 2, 3, 4], { shape: [2, 2], ...on })
      .at({}, -1)
      .toArrayAsync();
    await behindGate(
      () => launch(append, [1], [x, 3]),
      async () => expect([...(await read), ...(await column)]).toEqual([12, 2, 4]),
    );
    const last = runAsync(() => launch(append, [1], [x, 4]));
    launch(append, [1], [x, 5]);
    expect(x.item()).toBe(12345);
    await Promise.all([first, last]);
  });

  it("runs many launches in order, also if later work has to wait for them midway", async () => {
    const mix = kernel((x: any, i: number) => t.store(x, [0], (t.load(x, [0], [1]) * 31 + i) % 65521));
    const [x, expected] = [counter(), counter()];
    const many = (y) => Array.from({ length: 300 }, (_, i) => launch(mix, [1], [y, i]));
    for (let turns = 0; turns < 12; turns++) {
      const running = runAsync(() => many(x));
      for (let i = 0; i < turns; i++) await setImmediate();
      if (turns % 4 === 3) await running;
      many(expected);
      expect(x.item()).toBe(expected.item());
      await running;
    }
  });

  it("reads a log without waiting for later work", async () => {
    const lines = printed();
    const x = counter();
    const failure = launchAsync(checked, [1], [x, 1]).catch((thrown) => thrown);
    await behindGate(
      () => undefined,
      async () => expect(await failure).toEqual(error("assertion-failed")),
    );
    expect(lines()).toEqual(["at least 1"]);
  });

  it("may read, tune and nest in its body, and leaves later launches as they were", async () => {
    const data = new Int32Array(1);
    const x = tensor(data, on);
    const tuned = autotune(
      kernel((y: any, { B = 1 }) => t.store(y, [0], t.load(y, [0], [B]) * 2)),
      { space: { B: [1, 2] } },
    );
    await runAsync(() => {
      launch(append, [1], [x, 1]);
      expect(x.item()).toBe(1);
      launch(tuned, [1], [x]);
      void runAsync(() => launch(append, [1], [x, 3]));
    });
    expect(data[0]).toBe(23);
    launch(append, [1], [x, 4]);
    expect(data[0]).toBe(234);
  });

  it("copies from an array only once a queued kernel has filled it", async () => {
    const data = new Int32Array(1);
    const copy = await runAsync(() => {
      launch(append, [1], [tensor(data, on), 9]);
      return tensor(data, { copy: true, ...on });
    });
    expect(copy.item()).toBe(9);
  });
});

describe.runIf(hasCudaStandIn() && withLlvm())("runAsync on cuda", () => {
  /** The stand-in runs work only when it is waited for or polled. `waitCount` counts the calls that block. */
  function card() {
    const standIn = new CudaStandIn();
    const device: any = standIn.open();
    const waits = ["synchronize", "synchronizeStream", "synchronizeEvent"].map((name) => vi.spyOn(device.driver, name));
    const firstOf = (x) =>
      new DataView(standIn.allocations(0).find(({ address }) => address === x.address)!.bytes.buffer);
    return { standIn, device, waitCount: () => waits.flatMap(({ mock }) => mock.calls).length, firstOf };
  }

  it("waits for operators, replays and logs on any stream, and never blocks", async () => {
    const lines = printed();
    const { standIn, device, waitCount, firstOf } = card();
    const [a, b, x] = [
      full([8, 64], 0.5, { device }),
      full([64, 4], 2, { device }),
      zeros([1], { dtype: i32, device }),
    ];
    const graph = capture(() => launch(append, [1], [x, 3]));
    const [one, other] = [device.createStream(), device.createStream()];
    const product = await runAsync(() => withScope({ stream: one }, () => matmul(a, b, { splitK: 2 })));
    expect(firstOf(product).getFloat32(0, true)).toBe(64);
    await runAsync(() => graph.replay(other));
    expect(firstOf(x).getInt32(0, true)).toBe(3);
    const checks = runAsync(() =>
      [2, 4, 5].forEach((least, i) => launch(checked, [1], [x, least], { stream: [one, other][i] })),
    );
    await expect(checks).rejects.toThrow(error("assertion-failed"));
    expect(lines()).toEqual(["at least 2", "at least 4", "at least 5"]);
    expect([waitCount(), standIn.violations()]).toEqual([0, ""]);
  });

  it("rejects with a fault of the device, but not for a stream that the body disposed of", async () => {
    const { standIn, device } = card();
    const x = zeros([1], { dtype: i32, device });
    const stream = device.createStream();
    await runAsync(() => (launch(append, [1], [x, 1], { stream }), stream.dispose()));
    const faulting = runAsync(() => launch(append, [1], [x, 1]));
    standIn.inject("cuEventQuery", STATUS.illegalAddress);
    await expect(faulting).rejects.toThrow(/ILLEGAL_ADDRESS|illegal/i);
  });
});
