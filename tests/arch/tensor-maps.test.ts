/** Tensor maps that a kernel makes. */
import { capture, f16, f32, getDevice, i32, kernel, launch, spec, tensor, zeros } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { compiled, errorOf, filled, present } from "../support/devices.js";
import { hasTools } from "../support/tools.js";

const here = { file: expect.stringContaining("tensor-maps") };

/** Doubles each tensor of a list. The producer changes its map while its loads through the old one are in flight. */
const doubleAll = kernel((inputs, outputs) => {
  const ring = arch.shared(f32, [3, 8, 32], { swizzle: true });
  const result = arch.shared(f32, [8, 32]);
  const { producer, consumer } = arch.pipeline({ stages: 3 });
  const produce = () => {
    for (let group = t.bid(0); group < inputs.length; group += t.numBlocks(0)) {
      const map = arch.tensorMap(inputs[group], ring.at(0));
      for (let i = 0; i < t.cdiv(map.shape[0], 8); i++) {
        const slot = producer.acquire();
        slot.commit(result.bytes);
        arch.tmaLoad(map, [i, 0], ring.at(slot.index), slot.barrier);
      }
    }
  };
  const consume = () => {
    for (let group = t.bid(0); group < inputs.length; group += t.numBlocks(0)) {
      const map = arch.tensorMap(outputs[group], result);
      for (let i = 0; i < t.cdiv(map.shape[0], 8); i++) {
        const slot = consumer.wait();
        arch.tmaStoreWait(0, { untilRead: true });
        result.store(2 * ring.at(slot.index).load());
        slot.release();
        arch.fenceProxyAsync();
        arch.tmaStore(map, [i, 0], result);
      }
    }
    arch.tmaStoreWait();
  };
  arch.roles([
    { warps: 1, run: produce },
    { warps: 4, run: consume },
  ]);
});

/** Reads the tile that starts two rows before a view of one head. `bounds` has each block's head, and its rows. */
function halo(x, out, bounds, isIssuer) {
  const tile = arch.shared(f32, [8, 16]);
  const arrived = arch.mbarrier();
  const [head, first, end] = [0, 1, 2].map((i) => t.load(bounds, [t.bid(0), i], []));
  if (isIssuer) {
    const map = arch.tensorMap(x.select(1, head).slice(0, first, end).slice(1, 4, 11), tile);
    arrived.expectBytes(tile.bytes);
    arch.tmaLoadAt(map, [-2, 0], tile, arrived);
    arrived.wait(0);
    arch.tmaStore(out, [t.bid(0), 0], tile);
    arch.tmaStoreWait();
  }
}
const haloByTiles = kernel((x, out, bounds) => halo(x, out, bounds, true));
const haloByThread = kernel((x, out, bounds) => halo(x, out, bounds, arch.threadIdx(0) === 40), { threads: [64] });

/** Uses each map after it has made the next. */
const lagging = kernel((x, out, { SLOTS }) => {
  const tile = arch.shared(f32, [8, 16]);
  const arrived = arch.mbarrier();
  let last = arch.tensorMap(x, tile);
  for (let i = 0; i < 3; i++) {
    const next = arch.tensorMap(x.slice(0, i + 1), tile, { slots: SLOTS, slot: i % SLOTS });
    arrived.expectBytes(tile.bytes);
    arch.tmaLoad(last, [0, 0], tile, arrived);
    arrived.wait(i);
    t.store(out, [i], t.load(out, [i], []) + tile.get([0, 0]));
    last = next;
  }
});

describe.each(present("ref", "sim:sm_90a", "sim:sm_100a"))("%s", (device) => {
  it("retargets maps among the tensors of a list, launch after launch", () => {
    const shapes = [20, 0, 3, 41, 8].map((rows, i) => [rows, i & 1 ? 16 : 32]);
    const inputs = shapes.map((shape, group) => filled(device, f32, shape, (i) => i + group));
    for (const blocks of [2, 1]) {
      const outputs = shapes.map((shape) => zeros(shape, { device }));
      launch(doubleAll, [blocks], [inputs, outputs]);
      expect(outputs.map((each) => each.toArray())).toEqual(inputs.map((each) => each.toArray().map((x) => 2 * x)));
    }
  });

  it.each(Object.entries({ haloByTiles, haloByThread }))("cuts a tile off at both ends of a view: %s", (_, copy) => {
    const bounds = [
      [1, 5, 8],
      [0, 0, 20],
      [1, 7, 7],
      [2, 0, 20],
    ];
    const out = filled(device, f32, [32, 16], () => -1);
    launch(copy, [4], [filled(device, f32, [20, 2, 16], (i) => i + 1), out, tensor(bounds, { dtype: i32, device })]);
    const expected = Array.from({ length: 32 * 16 }, (_, i) => {
      const [head, first, end] = bounds[i >> 7];
      const row = first + ((i >> 4) & 7) - 2;
      return head < 2 && row >= first && row < end && (i & 15) < 7 ? 32 * row + 16 * head + 4 + (i & 15) + 1 : 0;
    });
    expect([...out.toArray()]).toEqual(expected);
  });

  it("keeps a map in each slot", () => {
    const out = zeros([3], { device });
    launch(lagging, [1], [filled(device, f32, [8, 16]), out], { constants: { SLOTS: 2 } });
    expect([...out.toArray()]).toEqual([0, 16, 32]);
  });
});

it("reports a map that has been replaced, on ref", () => {
  const args = [filled("ref", f32, [8, 16]), zeros([3], { device: "ref" })];
  const error = errorOf(() => launch(lagging, [1], args, { constants: { SLOTS: 1 } }));
  expect(error).toMatchObject({ code: "invalid-operation", location: here });
});

it("refuses a copy to a buffer unlike the map's", () => {
  const wrong = kernel((x) =>
    arch.tmaStore(arch.tensorMap(x, arch.shared(f32, [8, 16])), [0, 0], arch.shared(f32, [16, 16])),
  );
  const error = errorOf(() => launch(wrong, [1], [filled("ref", f32, [8, 16])]));
  expect(error).toMatchObject({ code: "type-mismatch", location: here });
});

describe.runIf(present("sim:sm_90a").length > 0)("on NVIDIA", () => {
  const HALO = [spec(f32, 3), spec(f32, 2), spec(i32, 2)];

  it("gathers and adds through maps of views that the host cannot describe", () => {
    const device = "sim:sm_100a";
    const addRows = kernel((x, out, rows) => {
      const tile = arch.shared(f16, [8, 32], { swizzle: true });
      const arrived = arch.mbarrier();
      const from = arch.tensorMap(x.select(1, 1).slice(1, 0, 20), tile, { rows: true });
      arrived.expectBytes(tile.bytes);
      arch.tmaGather(from, [t.load(rows, [0], [8]), 0], tile, arrived);
      arrived.wait(0);
      arch.tmaStore(arch.tensorMap(out, tile), [0, 0], tile, { reduce: "add" });
      arch.tmaStoreWait();
    });
    const rows = [3, 0, 9, 3, -1, 1, 2, 4];
    const out = filled(device, f16, [8, 32], () => 1);
    launch(addRows, [2], [filled(device, f16, [5, 2, 32]), out, tensor(rows, { dtype: i32, device })]);
    const gathered = (row, column) => (row >= 0 && row < 5 && column < 20 ? 64 * row + 32 + column : 0);
    expect([...out.toArray()]).toEqual(Array.from({ length: 256 }, (_, i) => 1 + 2 * gathered(rows[i >> 5], i & 31)));
  });

  it.each([true, false])("reads zeros from a slice whose ends are the same, with its own map: %s", (hasOwnMap) => {
    const device = "sim:sm_90a";
    const readNothing = kernel((x, out) => {
      const tile = arch.shared(f32, [8, 16]);
      const arrived = arch.mbarrier();
      const view = x.slice(1, 4, 4);
      arrived.expectBytes(tile.bytes);
      arch.tmaLoad(hasOwnMap ? arch.tensorMap(view, tile) : view, [0, 0], tile, arrived);
      arrived.wait(0);
      t.store(out, [0, 0], tile.load());
    });
    const out = filled(device, f32, [8, 16], () => 1);
    launch(readNothing, [1], [filled(device, f32, [8, 16]).slice(1, 0, 15), out]);
    expect([...out.toArray()]).toEqual(Array(128).fill(0));
  });

  it("reports a map that one thread replaces under another's copy", () => {
    const device = "sim:sm_90a";
    const hasty = kernel(
      (x) => {
        const tile = arch.shared(f32, [8, 16]);
        const arrived = arch.mbarrier();
        for (let i = 0; i < 2; i++) {
          if (arch.threadIdx(0) === 32 * i) {
            const map = arch.tensorMap(x.slice(0, i), tile);
            if (i === 0) arrived.expectBytes(tile.bytes);
            if (i === 0) arch.tmaLoad(map, [0, 0], tile, arrived);
          }
          arch.syncThreads();
        }
        arrived.wait(0);
      },
      { threads: [64] },
    );
    const error = errorOf(() => launch(hasty, [1], [filled(device, f32, [8, 16])]));
    expect(error).toMatchObject({
      code: "missing-wait",
      message: expect.stringContaining("tensor map"),
      location: here,
    });
  });

  it("gives its maps back, so that streams and graphs can share them", () => {
    const device = getDevice("sim:sm_90a");
    const inputs = [20, 9].map((rows) => filled(device, f32, [rows, 32]));
    const outputs = [0, 1, 2].map(() => inputs.map(({ shape }) => zeros(shape, { device })));
    const streams = [device.createStream(), device.createStream()];
    streams.forEach((stream, i) => launch(doubleAll, [2], [inputs, outputs[i]], { stream }));
    capture(() => launch(doubleAll, [2], [inputs, outputs[2]])).replay(streams[0]);
    device.synchronize();
    const doubled = inputs.map((each) => each.toArray().map((x) => 2 * x));
    for (const list of outputs) expect(list.map((each) => each.toArray())).toEqual(doubled);
  });

  it("runs more blocks than its pool has rooms", () => {
    const device = "sim:sm_90a";
    // So much shared memory leaves one block on a multiprocessor, and so the smallest pool.
    const mark = kernel(
      (out) => {
        const row = arch.shared(f32, [1024, 32]).at(0);
        row.store(t.bid(0));
        arch.fenceProxyAsync();
        arch.tmaStore(arch.tensorMap(out.select(0, t.bid(0)), row), [0], row);
        arch.tmaStoreWait();
      },
      { warps: 1 },
    );
    const out = zeros([300, 32], { device });
    expect(compiled(mark, "sm_90a", [out]).code).toContain(`tensor$maps[${256 * (128 + 4)}]`);
    launch(mark, [300], [out]);
    expect([...out.toArray()]).toEqual(Array.from({ length: 300 * 32 }, (_, i) => i >> 5));
  });

  it("needs a target with tensormap.replace", () => {
    expect(errorOf(() => compiled(haloByTiles, "sm_90", HALO))).toMatchObject({
      code: "unsupported-on-target",
      location: here,
    });
  });

  it.runIf(hasTools("ptxas")).each(["sm_90a", "sm_120a"])("assembles for %s", (target) => {
    for (const copy of [haloByTiles, haloByThread]) {
      expect(assemblePtx(compiled(copy, target, HALO).code).cubin.length).toBeGreaterThan(0);
    }
  });
});
