/** DLPack and foreign streams on GPUs. The stand-in drivers run work as late as they may, so a missing wait shows. */
import { afterEach, beforeAll, describe, expect, it } from "vitest";
import { capture, empty, f32, fromDLPack, getDevice, launch, tensor, toDLPack, u8, wrapStream, zeros } from "tilec";
import { add } from "../../examples/add.js";
import { hasHipStandIn, idleHipStandIn } from "../amd/stand-in.js";
import { metalStandIn } from "../metal/metal-stand-in.js";
import { CudaStandIn, hasCudaStandIn } from "../runtime/stand-in/cuda.js";
import type { StandIn } from "../runtime/stand-in/machine.js";
import { collectGarbage, counting, error, withLlvm } from "../runtime/support.js";
import { hasTools } from "../support/tools.js";
import { openPeer, type Peer } from "./peer.js";
import { buildPeer, hasPeer } from "./support.js";

let peer: Peer;
beforeAll(() => void (peer = hasPeer() ? openPeer(buildPeer()) : peer));

const VENDORS = [
  {
    device: "cuda:1",
    deviceType: 2,
    legacyStream: 1n,
    isHere: hasCudaStandIn(),
    variable: "TILEC_LIBCUDA",
    open: () => new CudaStandIn({ devices: 2 }),
    calls: [
      "cuMemAlloc_v2",
      "cuStreamCreate",
      "cuStreamSynchronize",
      "cuStreamDestroy_v2",
      "cuMemsetD8Async",
      "cuMemcpyDtoDAsync_v2",
    ],
  },
  {
    device: "hip:1",
    deviceType: 10,
    legacyStream: 0n,
    isHere: hasHipStandIn(),
    variable: "TILEC_LIBHIP",
    open: () => idleHipStandIn(),
    calls: [
      "hipMalloc",
      "hipStreamCreateWithFlags",
      "hipStreamSynchronize",
      "hipStreamDestroy",
      "hipMemsetD8Async",
      "hipMemcpyDtoDAsync",
    ],
  },
];

for (const { device, deviceType, legacyStream, isHere, variable, open, calls } of VENDORS) {
  describe.runIf(isHere && hasPeer())(device, () => {
    let driver: StandIn;
    beforeAll(() => {
      driver = open();
      process.env[variable] = driver.path;
      getDevice(device).synchronize();
    });
    afterEach(() => expect(driver.violations()).toBe(""));

    /** The other library, which calls the driver itself, and has non-blocking streams as PyTorch does. */
    const [malloc, createStream, synchronize, destroyStream, fill, copy] = calls;
    const call = (name: string, types: string, ...args: unknown[]) =>
      expect(driver.library.func(`int ${name}(${types})`)(...args)).toBe(0);
    const made = (name: string, argument: number) => {
      const result = new BigUint64Array(1);
      call(name, "void *, size_t", result, argument);
      return result[0];
    };
    const other = {
      allocate: () => made(malloc, 4),
      newStream: () => made(createStream, 1),
      destroy: (stream: bigint) => call(destroyStream, "uint64_t", stream),
      fill: (address: bigint, value: number, stream: bigint) =>
        call(fill, "uint64_t, uint8_t, size_t, uint64_t", address, value, 4, stream),
      /** Queues a read, and gives a function that waits for it. */
      read(address: bigint, stream: bigint) {
        const target = other.allocate();
        call(copy, "uint64_t, uint64_t, size_t, uint64_t", target, address, 4, stream);
        return () => (call(synchronize, "uint64_t", stream), bytesAt(target));
      },
    };
    const bytesAt = (address: bigint) => [
      ...driver
        .allocations(1)
        .find((each) => each.address === address)!
        .bytes.subarray(0, 4),
    ];
    const bytes = (from = 1) => tensor([from, from + 1, from + 2, from + 3], { dtype: u8, device });
    const produce = (data: bigint, type = deviceType) =>
      peer.produce({ data, device: [type, 1], dtype: [1, 8, 1], shape: [4] });

    it("makes the consumer's stream wait for work on any of tilec's", () => {
      const gpu = getDevice(device);
      const streams = [
        undefined,
        gpu.createStream(),
        wrapStream(other.newStream(), { device }),
        wrapStream(2n, { device }),
      ];
      for (const [i, stream] of streams.entries()) {
        for (const consumer of [other.newStream(), legacyStream, 2n]) {
          const x = zeros([4], { dtype: u8, device });
          x.copyFrom([i, 7, 8, 9], { stream });
          const fields = peer.describe(toDLPack(x, { stream: consumer }));
          expect(fields).toMatchObject({ data: x.address, device: [deviceType, 1] });
          expect(other.read(fields.data, consumer === legacyStream ? 0n : consumer)()).toEqual([i, 7, 8, 9]);
        }
      }
    });

    it("orders nothing for the stream -1", () => {
      const { data } = peer.describe(toDLPack(bytes(21), { stream: -1n }));
      expect(other.read(data, other.newStream())()).not.toEqual([21, 22, 23, 24]);
    });

    it("does not reuse memory that a consumer has, or that its stream may still read", () => {
      const consumer = other.newStream();
      const x = bytes();
      const handle = toDLPack(x, { stream: consumer });
      x.dispose();
      getDevice(device).trim!();
      expect(bytes(50).address).not.toBe(x.address);
      const read = other.read(x.address, consumer);
      peer.deleteOnThread(handle);
      toDLPack(bytes(60));
      expect([...bytes(70).toArray()]).toEqual([70, 71, 72, 73]);
      expect(read()).toEqual([1, 2, 3, 4]);
      getDevice(device).synchronize();
      expect(Array.from({ length: 8 }, () => bytes().address)).toContain(x.address);
    });

    it("needs bounded memory for a synchronous loop of exports", () => {
      getDevice(device).trim!();
      const before = driver.live().memory!;
      for (let i = 0; i < 600; i++) {
        const x = empty([4], { device });
        peer.delete(toDLPack(x));
        x.dispose();
      }
      expect(driver.live().memory! - before).toBeLessThan(300);
    });

    it("hands over a copy", () => {
      const x = bytes();
      const consumer = other.newStream();
      const { data, flags } = peer.describe(toDLPack(x, { copy: true, stream: consumer }));
      x.copyFrom([0, 0, 0, 0]);
      expect([flags, other.read(data, consumer)()]).toEqual([2, [1, 2, 3, 4]]);
    });

    it.each(["a handle", "a wrapped stream"])("sees what the producer queued on %s", (kind) => {
      const producer = other.newStream();
      const data = other.allocate();
      other.fill(data, 9, producer);
      const stream = kind === "a handle" ? producer : wrapStream(producer, { device });
      const x = fromDLPack(produce(data).handle, { stream });
      expect([x.device.name, x.address, [...x.toArray()]]).toEqual([device, data, [9, 9, 9, 9]]);
    });

    it.each(["default", "own", "foreign"])("calls the deleter after work on the %s stream", async (kind) => {
      const data = other.allocate();
      const { handle, deletions } = produce(data);
      const x = fromDLPack(handle);
      const streams = { own: getDevice(device).createStream(), foreign: wrapStream(other.newStream(), { device }) };
      x.copyFrom([5, 6, 7, 8], { stream: streams[kind] });
      x.dispose();
      expect(deletions()).toBe(0);
      await expect.poll(deletions).toBe(1);
      expect(bytesAt(data)).toEqual([5, 6, 7, 8]);
    });

    it("calls the deleter of a collected tensor", async () => {
      const { handle, deletions } = produce(other.allocate());
      fromDLPack(handle);
      await collectGarbage();
      await expect.poll(deletions).toBe(1);
    });

    it("refuses memory that is not the device's", () => {
      const { handle, deletions } = produce(peer.allocate(new Uint8Array(4)));
      expect(() => fromDLPack(handle)).toThrow(error("bad-pointer"));
      expect(deletions()).toBe(1);
      expect(() => fromDLPack(produce(other.allocate()).handle, { device: "ref" })).toThrow(error("device-mismatch"));
      expect(() => bytes().typedArray()).toThrow(error("unsupported-on-device"));
    });

    it("orders a wrapped stream with work that names none, in both directions", () => {
      const stream = wrapStream(other.newStream(), { device });
      const x = bytes(131);
      const y = zeros([4], { dtype: u8, device });
      y.copyFrom(x, { stream });
      stream.synchronize();
      expect(bytesAt(y.address)).toEqual([131, 132, 133, 134]);
      x.copyFrom([141, 142, 143, 144]);
      y.copyFrom(x, { stream });
      x.copyFrom([0, 0, 0, 0]);
      expect([...y.toArray()]).toEqual([141, 142, 143, 144]);
    });

    it("does not reuse memory that a wrapped stream may still use", () => {
      const stream = wrapStream(other.newStream(), { device });
      const own = getDevice(device).createStream();
      const x = bytes();
      const y = zeros([4], { dtype: u8, device });
      y.copyFrom(x, { stream });
      x.dispose();
      empty([4], { dtype: u8, device }).copyFrom([0, 0, 0, 0], { stream: own });
      own.synchronize();
      expect([...y.toArray()]).toEqual([1, 2, 3, 4]);
    });

    it.each(["synchronize", "finished", "dispose"])("leaves a handle to its owner after %s()", async (method) => {
      const handle = other.newStream();
      const stream = wrapStream(handle, { device });
      const x = bytes();
      x.copyFrom([4, 3, 2, 1], { stream });
      await stream[method]();
      other.destroy(handle);
      expect([stream.handle, ...x.toArray()]).toEqual([handle, 4, 3, 2, 1]);
      x.dispose();
      stream.dispose();
    });

    it("names the default streams as DLPack does", () => {
      const { defaultStream } = getDevice(device);
      expect(defaultStream.handle).toBe(legacyStream);
      for (const handle of [0n, 1n]) expect(wrapStream(handle, { device })).toBe(defaultStream);
      expect(wrapStream(2n, { device }).handle).toBe(2n);
      const own = getDevice(device).createStream();
      const x = bytes();
      other.fill(x.address, 3, own.handle!);
      expect([...x.toArray()]).toEqual([3, 3, 3, 3]);
    });

    if (deviceType !== 2) return;
    it.runIf(withLlvm())("runs a graph on managed memory and a wrapped stream", () => {
      const data = other.allocate();
      const { handle, deletions } = peer.produce({ data, device: [13, 0], shape: [1] });
      const x = fromDLPack(handle, { device, dtype: f32, rank: 1 });
      x.copyFrom([3]);
      const graph = capture(() => launch(add, [1], [x, x, x]));
      graph.replay(wrapStream(other.newStream(), { device }));
      x.dispose();
      getDevice(device).defaultStream.record();
      expect(deletions()).toBe(0);
      graph.dispose();
      getDevice(device).synchronize();
      expect([deletions(), new Float32Array(Uint8Array.from(bytesAt(data)).buffer)[0]]).toEqual([1, 6]);
    });
  });
}

describe.runIf(process.arch === "x64" && hasTools("clang++") && hasPeer())("metal", () => {
  const device = "metal";
  let runtime: ReturnType<typeof metalStandIn>["runtime"];
  let address = 2 ** 45;
  beforeAll(() => {
    ({ runtime } = metalStandIn());
    process.env.TILEC_LIBMETAL = runtime.path;
  });
  afterEach(() => expect(runtime.complaints.splice(0)).toEqual([]));

  function produce(fields: object = {}, shape = [5]) {
    const bytes = new Uint8Array(new ArrayBuffer(7)).fill(1);
    const buffer = runtime.create("MTLBuffer", { bytes, address: (address += 2 ** 20), ...fields });
    return { bytes, ...peer.produce({ data: buffer.id, byteOffset: 2, device: [8, 0], dtype: [1, 8, 1], shape }) };
  }

  it("lends a buffer whose work is done, and never reuses it", () => {
    const x = tensor(counting(4), { device }).clone();
    const handle = toDLPack(x.slice(0, 1));
    const { data, ...fields } = peer.describe(handle);
    const buffer = runtime.retain(runtime.object(data));
    expect(fields).toMatchObject({ device: [8, 0], byteOffset: 4, shape: [3] });
    expect(new Float32Array(buffer.bytes.buffer, 0, 4)).toEqual(counting(4));
    x.dispose();
    peer.delete(handle);
    getDevice(device).synchronize();
    expect(buffer.references).toBe(1);
  });

  it("borrows a buffer until its commands have ended", async () => {
    const { handle, deletions, bytes } = produce();
    const x = fromDLPack(handle);
    expect([...x.clone().toArray()]).toEqual([1, 1, 1, 1, 1]);
    x.slice(0, 2).copyFrom(tensor([7, 8, 9], { dtype: u8, device }));
    x.dispose();
    expect(deletions()).toBe(0);
    await expect.poll(deletions).toBe(1);
    expect([...bytes]).toEqual([1, 1, 1, 1, 7, 8, 9]);
  });

  it("refuses a buffer that is private, untracked or too short", () => {
    expect(() => fromDLPack(produce({ storageMode: 2 }).handle)).toThrow(error("not-shareable", "storage"));
    expect(() => fromDLPack(produce({ hazardTrackingMode: 1 }).handle)).toThrow(error("not-shareable", "hazards"));
    expect(() => fromDLPack(produce({}, [6]).handle)).toThrow(error("bad-pointer"));
  });
});
