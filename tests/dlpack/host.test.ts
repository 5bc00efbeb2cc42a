/** DLPack on `cpu` and `ref`, with a peer in C. */
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import * as tilec from "tilec";
import { autotune, bind, capture, fromDLPack, launch, launchAsync, tensor, toDLPack, wrapStream, zeros } from "tilec";
import { f4e2m1, f16, f32, f64, i64, loadBundle, u8, u16 } from "tilec";
import * as ops from "tilec/ops";
import { add } from "../../examples/add.js";
import { TYPE_CODES } from "../../runtime/dlpack/dtypes.js";
import { DEVICE_TYPES, FLAGS, LEGACY, TENSOR, VERSION, VERSIONED } from "../../runtime/dlpack/structures.js";
import { collectGarbage, counting, error, withLlvm } from "../runtime/support.js";
import { succeeds, tilec as runTilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { openPeer, type Fields, type Peer } from "./peer.js";
import { buildPeer, compileWithHeader, hasPeer } from "./support.js";

const device = "cpu";
const vector = (from = 0) => tensor(counting(8, from), { device });
const values = (x) => [...x.toArray()];

describe.runIf(withLlvm())("typedArray", () => {
  it.each(["cpu", "ref"])("shares the elements of a contiguous view on %s, and outlives the tensor", (device) => {
    const x = tensor(counting(6), { shape: [2, 3], device, copy: true });
    const row = x.select(0, 1).typedArray();
    row[0] = 30;
    expect(values(x)).toEqual([0, 1, 2, 30, 4, 5]);
    x.copyFrom(counting(6, 10));
    x.dispose();
    expect(row).toEqual(Float32Array.of(13, 14, 15));
    expect(() => x.typedArray()).toThrow(error("tensor-disposed"));
  });

  it("has the dtype's class, for any rank and size", () => {
    expect(tensor(5n, { device }).typedArray()).toEqual(BigInt64Array.of(5n));
    expect(zeros([0, 3], { dtype: f64, device }).typedArray()).toEqual(new Float64Array());
    expect(tensor([1], { dtype: f16, device }).bitcast(u16).typedArray()).toEqual(Uint16Array.of(0x3c00));
  });

  it("waits for launches in the background", async () => {
    const out = zeros([8], { device });
    const launched = [1, 2].map((from) => launchAsync(add, [1], [vector(from), out, out]));
    expect(out.typedArray()[0]).toBe(3);
    await Promise.all(launched);
  });

  it("refuses what it cannot share", () => {
    const transposed = zeros([2, 3], { device }).permute([1, 0]);
    expect(() => transposed.typedArray()).toThrow(error("not-contiguous"));
    expect(() => zeros([2], { dtype: f16, device }).typedArray()).toThrow(error("bad-dtype", "f16"));
    expect(() => zeros([2], { device: "sim:sm_80" }).typedArray()).toThrow(error("unsupported-on-device"));
  });
});

describe.runIf(hasPeer() && withLlvm())("DLPack on the host", () => {
  let peer: Peer;
  let path: string;
  beforeAll(() => void (peer = openPeer((path = buildPeer()))));

  it("has the layouts and the numbers of dlpack.h", () => {
    const facts = [
      `DLPACK_MAJOR_VERSION == ${VERSION.major} && DLPACK_MINOR_VERSION >= ${VERSION.minor}`,
      ...Object.entries({ ...DEVICE_TYPES, ...TYPE_CODES }).map(([name, value]) => `${name} == ${value}`),
      ...Object.entries(FLAGS).map(([name, value]) => `DLPACK_FLAG_BITMASK_${name} == ${value}`),
      ...Object.entries(TENSOR).map(([member, offset]) => `offsetof(DLTensor, ${member}) == ${offset}`),
      ...[VERSIONED, LEGACY].flatMap(({ name, bytes, ...members }) => [
        `sizeof(${name}) == ${bytes}`,
        ...Object.entries(members).map(([member, offset]) => `offsetof(${name}, ${member}) == ${offset}`),
      ]),
    ];
    const source = ["#include <dlpack/dlpack.h>", ...facts.map((fact) => `_Static_assert(${fact}, "");`)].join("\n");
    expect(() => compileWithHeader(join(scratchFolder({ "a.c": source }), "a.c"), ["-fsyntax-only"])).not.toThrow();
  });

  // prettier-ignore
  const DTYPES = {
    bool: [6, 8], i8: [0, 8], i16: [0, 16], i32: [0, 32], i64: [0, 64], u8: [1, 8], u16: [1, 16], u32: [1, 32],
    u64: [1, 64], f4e2m1: [17, 4], f6e2m3: [15, 6], f6e3m2: [16, 6], f8e4m3: [10, 8], f8e5m2: [12, 8], f8e8m0: [14, 8],
    f16: [2, 16], bf16: [4, 16], tf32: [2, 32], f32: [2, 32], f64: [2, 64],
  };

  it.each(Object.entries(DTYPES))("carries %s both ways", (name, [code, bits]) => {
    const x = tensor([1, 2, 4, 1, 1, 4, 2, 2], { dtype: tilec[name], shape: [2, 4], device });
    const handle = toDLPack(x);
    const { data, dtype, shape } = peer.describe(handle);
    expect(dtype).toEqual([code, bits, 1]);
    const y = fromDLPack(peer.make({ data, dtype, shape }));
    expect([y.dtype.name, y.address, y.toArray()]).toEqual([name === "tf32" ? "f32" : name, x.address, x.toArray()]);
    peer.delete(handle);
  });

  describe("toDLPack", () => {
    it.each(["cpu", "ref"])("describes a strided view on %s in place", (device) => {
      const x = tensor(counting(12), { shape: [3, 4], device });
      const { data, ...fields } = peer.describe(toDLPack(x.slice(1, 1, 3).permute([1, 0])));
      const layout = { shape: [2, 3], strides: [1, 4], byteOffset: 0 };
      expect(fields).toEqual({ version: [1, 3], flags: 0, device: [1, 0], dtype: [2, 32, 1], ...layout });
      peer.floatsAt(data, 1)[0] = -1;
      expect(values(x).slice(0, 3)).toEqual([0, -1, 2]);
    });

    it("describes rank 0, no elements, a read-only loan and the legacy structure", () => {
      expect(peer.describe(toDLPack(tensor(3, { device })))).toMatchObject({ shape: [], strides: [] });
      expect(peer.describe(toDLPack(zeros([0, 2], { device })))).toMatchObject({ data: 0n, shape: [0, 2] });
      const x = vector();
      expect(peer.describe(toDLPack(x, { readOnly: true })).flags).toBe(1);
      expect(peer.describe(toDLPack(x, { legacy: true }), true)).toMatchObject({ data: x.address, shape: [8] });
    });

    it.each([false, true])("holds the memory until the deleter is called (legacy: %s)", async (legacy) => {
      const { handle, buffer } = (() => {
        const data = counting(1024);
        const x = tensor(data, { device });
        const handle = toDLPack(x, { legacy });
        x.dispose();
        return { handle, buffer: new WeakRef(data.buffer) };
      })();
      await collectGarbage();
      expect(buffer.deref()).toBeDefined();
      expect(peer.floatsAt(peer.describe(handle, legacy).data, 1024)).toEqual(counting(1024));
      peer.delete(handle, legacy);
      await expect.poll(async () => (await collectGarbage(), buffer.deref())).toBeUndefined();
    });

    it("keeps a transfer from taking the buffer", () => {
      const data = counting(8);
      toDLPack(tensor(data, { device }));
      try {
        structuredClone(data.buffer, { transfer: [data.buffer] });
      } catch {
        // Node 20 copies it, and later versions throw.
      }
      expect(data.length).toBe(8);
    });

    it("hands over a contiguous copy", () => {
      const x = tensor(counting(6), { shape: [2, 3], device });
      const handle = toDLPack(x.permute([1, 0]), { copy: true });
      x.copyFrom(counting(6, 50));
      const { data, flags, strides } = peer.describe(handle);
      expect([flags, strides, data % 256n]).toEqual([2, [2, 1], 0n]);
      expect([...peer.floatsAt(data, 6)]).toEqual([0, 3, 1, 4, 2, 5]);
      peer.deleteOnThread(handle);
      const odd = tensor([1, 2, 3, 4], { dtype: f4e2m1, device }).slice(0, 1);
      expect(() => toDLPack(odd)).toThrow(error("not-shareable", "start a byte"));
      expect(values(fromDLPack(toDLPack(odd, { copy: true })))).toEqual([2, 3, 4]);
    });

    it("refuses what it cannot lend", () => {
      const resizable = new Float32Array(new (ArrayBuffer as any)(8, { maxByteLength: 16 }));
      const disposed = vector();
      disposed.dispose();
      expect(() => toDLPack(tensor(resizable, { device }))).toThrow(error("not-shareable", "resized"));
      expect(() => toDLPack(disposed)).toThrow(error("tensor-disposed"));
      expect(() => toDLPack(zeros([1], { device: "sim:sm_80" }))).toThrow(error("unsupported-on-device", "sim:sm_80"));
      expect(() => toDLPack(counting(2) as never)).toThrow(error("bad-argument"));
      expect(() => toDLPack(vector(), { stream: 1n })).toThrow(error("unsupported-on-device"));
      expect(() => toDLPack(vector(), { stream: 1 as never })).toThrow(error("bad-option"));
      expect(() => toDLPack(vector(), { readOnly: true, legacy: true })).toThrow(error("read-only"));
      expect(() => capture(() => toDLPack(vector()))).toThrow(error("not-capturable"));
      expect(() => wrapStream(16n, { device })).toThrow(error("unsupported-on-device"));
      expect(() => wrapStream(16 as never)).toThrow(error("bad-handle"));
    });
  });

  describe("fromDLPack", () => {
    it.each<[string, Fields, number[]]>([
      ["null strides", { shape: [2, 2] }, [0, 1, 2, 3]],
      ["an offset and strides", { byteOffset: 4, shape: [2, 2], strides: [1, 4] }, [1, 5, 2, 6]],
      ["a broadcast", { shape: [2, 2], strides: [0, 1] }, [0, 1, 0, 1]],
      ["any stride along a single element", { shape: [1, 2, 1], strides: [-7, 1, 2n ** 62n] }, [0, 1]],
      ["rank 0", { shape: null, byteOffset: 8 }, [2]],
      ["no elements", { data: 0n, shape: [0, 3], strides: [-3, 1] }, []],
      ["a newer minor version and flag", { version: [1, 9], flags: 8, shape: [1] }, [0]],
      ["the legacy structure", { legacy: true, shape: [2] }, [0, 1]],
      ["CUDA's pinned memory", { device: [3, 0], shape: [2] }, [0, 1]],
      ["HIP's pinned memory", { device: [11, 0], shape: [2] }, [0, 1]],
    ])("takes %s", (_, fields, expected) => {
      const { handle, deletions } = peer.produce(fields);
      const x = fromDLPack(handle, { legacy: fields.legacy });
      expect([x.device.name, values(x)]).toEqual(["cpu", expected]);
      x.dispose();
      x.dispose();
      expect(deletions()).toBe(1);
    });

    it("splits PyTorch's pairs of fp4", () => {
      const data = peer.allocate(Uint8Array.of(0x21, 0x43, 0xff, 0x65, 0x07));
      const x = fromDLPack(peer.make({ data, dtype: [17, 4, 2], shape: [2, 2], strides: [3, 1] }));
      expect([x.shape, values(x)]).toEqual([
        [2, 4],
        [0.5, 1, 1.5, 2, 3, 4, 6, 0],
      ]);
    });

    it.each(["cpu", "ref"])("lets a kernel on %s work in place", (device) => {
      const data = peer.allocate(counting(8));
      const x = fromDLPack(peer.make({ data, device: [13, 0] }), { device, dtype: f32, rank: 1 });
      launch(add, [1], [x, x, x]);
      expect([...peer.floatsAt(data, 8)]).toEqual([0, 2, 4, 6, 8, 10, 12, 14]);
    });

    it.each<[string, Fields, object, string, string]>([
      ["another major version", { version: [2, 0], rank: 9, shape: null }, {}, "bad-dlpack", "2.0"],
      ["a negative stride", { byteOffset: 28, strides: [-1] }, {}, "not-shareable", "negative"],
      ["a misaligned address", { byteOffset: 2, shape: [2] }, {}, "not-shareable", "multiple"],
      ["padded fp4", { dtype: [17, 4, 1], flags: 4 }, {}, "not-shareable", "padded"],
      ["pairs with a stride", { dtype: [17, 4, 2], strides: [2] }, {}, "not-shareable", "pairs"],
      ["complex numbers", { dtype: [5, 64, 1] }, {}, "bad-dtype", "kDLComplex"],
      ["vectors", { dtype: [2, 32, 4] }, {}, "bad-dtype", "4 lanes"],
      ["fp4 of 8 bits", { dtype: [17, 8, 1] }, {}, "bad-dtype", "8 bits"],
      ["an unknown type", { dtype: [99, 8, 1] }, {}, "bad-dtype", "99"],
      ["OpenCL's memory", { device: [4, 0] }, {}, "unsupported-on-device", "4"],
      ["a negative rank", { rank: -1 }, {}, "bad-dlpack", "rank"],
      ["no shape", { rank: 2, shape: null }, {}, "bad-dlpack", "null"],
      ["a negative size", { shape: [-1] }, {}, "bad-dlpack", "shape"],
      ["an absurd size", { shape: [2 ** 40, 2 ** 40] }, {}, "bad-dlpack", "beyond"],
      ["no data", { data: 0n }, {}, "bad-dlpack", "null"],
      ["another dtype than expected", {}, { dtype: i64 }, "dtype-mismatch", "f32"],
      ["another rank than expected", {}, { rank: 2 }, "shape-mismatch", "rank 2"],
      ["a device that cannot reach it", {}, { device: "sim:sm_80" }, "device-mismatch", "on cpu"],
    ])("refuses %s, and calls the deleter", (_, fields, options, code, message) => {
      const { handle, deletions } = peer.produce(fields);
      expect(() => fromDLPack(handle, options)).toThrow(error(code, message));
      expect(deletions()).toBe(1);
    });

    it("leaves a structure alone if it cannot be sure what it is", () => {
      for (const handle of [0n, 12n, -8n, 4100n, 4096, undefined, {}]) {
        expect(() => fromDLPack(handle as never)).toThrow(error("bad-handle"));
      }
      const addon = { exports: {} };
      process.dlopen(addon, path);
      expect(() => fromDLPack(addon.exports as never)).toThrow(error("bad-handle", "External"));
      for (const legacy of [false, true]) {
        const { handle, deletions } = peer.produce({ legacy });
        expect(() => fromDLPack(handle, { legacy: !legacy })).toThrow(error("bad-handle", "is not a"));
        expect(() => fromDLPack(handle, { legcy: true } as never)).toThrow(error("bad-option"));
        expect(deletions()).toBe(0);
        expect(values(fromDLPack(handle, { legacy }))).toEqual([...counting(8)]);
      }
    });

    it("refuses a structure that has been consumed", () => {
      const { handle, deletions } = peer.produce();
      const x = fromDLPack(handle);
      const own = toDLPack(x);
      const y = fromDLPack(own);
      for (const used of [handle, own]) expect(() => fromDLPack(used)).toThrow(error("bad-handle", "consumed"));
      x.dispose();
      expect([deletions(), values(y)]).toEqual([0, [...counting(8)]]);
      y.dispose();
      return expect.poll(deletions).toBe(1);
    });

    it("calls the deleter once the last view is collected", async () => {
      const { handle, deletions } = peer.produce();
      const held = [fromDLPack(handle).slice(0, 4)];
      await collectGarbage();
      expect([deletions(), values(held[0])]).toEqual([0, [4, 5, 6, 7]]);
      held.pop();
      await collectGarbage();
      expect(deletions()).toBe(1);
    });

    it("keeps the memory for a typed array", async () => {
      const { handle, deletions } = peer.produce();
      const x = fromDLPack(handle);
      const held = [x.bitcast(tilec.u32).typedArray()];
      x.dispose();
      await collectGarbage();
      expect(deletions()).toBe(0);
      held.pop();
      await collectGarbage();
      expect(deletions()).toBe(1);
    });

    it("keeps the memory for a launch in the background", async () => {
      const { handle, deletions } = peer.produce();
      const x = fromDLPack(handle);
      const out = zeros([8], { device });
      const launched = launchAsync(add, [1], [x, x, out]);
      x.dispose();
      expect(deletions()).toBe(0);
      await launched;
      await expect.poll(deletions).toBe(1);
      expect(out.toArray()[7]).toBe(14);
    });

    it("keeps the memory for a graph", () => {
      const { handle, deletions } = peer.produce();
      const out = zeros([8], { device });
      const graph = capture(() => {
        const x = fromDLPack(handle, { dtype: f32, rank: 1 });
        launch(add, [1], [x, x, out]);
        x.dispose();
      });
      graph.replay();
      expect([deletions(), out.toArray()[7]]).toEqual([0, 14]);
      graph.dispose();
      expect(deletions()).toBe(1);
    });

    it("keeps the memory for a consumer that it was lent on to", async () => {
      const { handle, deletions } = peer.produce();
      const x = fromDLPack(handle);
      const lent = [toDLPack(x), toDLPack(x)];
      x.dispose();
      peer.deleteOnThread(lent[0]);
      await collectGarbage();
      expect(deletions()).toBe(0);
      peer.deleteOnThread(lent[1]);
      await expect.poll(deletions).toBe(1);
    });
  });

  describe("a read-only tensor", () => {
    const readOnly = (device = "cpu") => fromDLPack(peer.make({ flags: 1 }), { device, dtype: f32, rank: 1 });
    const refused = error("read-only", "argument 2");

    it.each(["cpu", "ref"])("is read, and never written, by launches on %s", async (device) => {
      const x = readOnly(device);
      const out = zeros([8], { device });
      launch(add, [1], [x, x, out]);
      expect(out.toArray()[7]).toBe(14);
      const args = [out, out, x.slice(0, 0, 8)] as const;
      expect(() => launch(add, [1], args)).toThrow(refused);
      expect(() => bind(add, [1], args)).toThrow(refused);
      expect(() => capture(() => launch(add, [1], args))).toThrow(refused);
      expect(() => launch(autotune(add, { space: { BLOCK: [8, 16] } }), [1], args)).toThrow(refused);
      await expect(launchAsync(add, [1], args)).rejects.toThrow(refused);
      expect(values(x)).toEqual([...counting(8)]);
    });

    it("is not written by a bundle", async () => {
      const folder = scratchFolder();
      await succeeds(runTilec(["compile", "examples/add.ts", "--target", "cpu", "-o", folder]));
      const bundled: any = loadBundle(folder).kernel("add");
      expect(() => launch(bundled, [1], [vector(), vector(), readOnly()] as never)).toThrow(refused);
    });

    it("is not written by an operator or a copy, and its flag goes on", () => {
      const x = readOnly();
      expect([x.isReadOnly, x.reshape([2, 4]).isReadOnly, x.clone().isReadOnly]).toEqual([true, true, false]);
      expect(() => ops.softmax(vector(), { out: x })).toThrow(error("read-only", "out"));
      expect(() => x.copyFrom(vector())).toThrow(error("read-only"));
      expect(() => x.bitcast(tilec.u32).copyFrom(new Uint32Array(8))).toThrow(error("read-only"));
      expect(() => x.typedArray()).toThrow(error("read-only"));
      expect([peer.describe(toDLPack(x)).flags, peer.describe(toDLPack(x, { copy: true })).flags]).toEqual([1, 2]);
      expect(() => toDLPack(x, { legacy: true })).toThrow(error("read-only"));
      const bytes = zeros([2], { dtype: u8, device });
      expect([fromDLPack(toDLPack(bytes, { readOnly: true })).isReadOnly, bytes.isReadOnly]).toEqual([true, false]);
    });
  });
});
