/** The mistakes that one rank can find by itself, in a kernel and on the host. */
import { autotune, bool, capture, compile, f16, f32, f4e2m1, f8e4m3, i32, kernel, launch, u64, zeros } from "tilec";
import { fromDLPack, toDLPack } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { errorOf, present } from "../support/devices.js";

const room = (shape, dtype = f32) => dist.symmetric(shape, { dtype });
const meet = kernel((x) => dist.allReduce(x, x, "sum"));

it("needs init first", () => {
  expect(errorOf(() => room([4])).code).toBe("no-ranks");
  expect(errorOf(() => dist.rank()).code).toBe("no-ranks");
  expect(errorOf(() => launch(meet, [1], [zeros([4], { device: "ref" })])).code).toBe("no-ranks");
});

it.each(present("sim:sm_80").length > 0 ? ["gfx942", "metal"] : [])("%s refuses it, at its line", (target) => {
  const error = errorOf(() => compile(meet, { target, args: [zeros([4], { device: "ref" })] }));
  expect(error.code).toBe("unsupported-on-target");
  expect(error.message).toContain(`tilec/dist do not run on ${target}`);
  expect(error.location?.line).toBe(10);
});

describe.each(present("ref", "sim:sm_80"))("on %s", (device) => {
  let world;
  beforeAll(() => void (world = dist.init({ device })));
  afterAll(() => dist.finalize());

  const plain = (shape) => zeros(shape, { device });

  /** Each breaks the same rule in a kernel and on the host. */
  const BOTH = {
    "not-symmetric": [
      [(x, y) => dist.allReduce(x, y, "sum"), () => [room([4]), plain([4])], /is not symmetric/],
      [(x, y) => dist.allGather(x, y), () => [plain([4]), room([4])], /is not symmetric/],
    ],
    "shape-mismatch": [
      [(x, y) => dist.allReduce(x, y, "max"), () => [room([4]), room([5])], /same number of elements/],
      [(x, y) => dist.allGather(x, y), () => [room([2, 4]), room([4])], /once for each rank/],
      [(x, y) => dist.reduceScatter(x, y.slice(0, 1), "sum"), () => [room([4]), room([4])], /once for each rank/],
    ],
    "not-contiguous": [
      [(x, y) => dist.allToAll(x.permute([1, 0]), y), () => [room([2, 3]), room([6])], /`to` of allToAll/],
      [(x, y) => dist.broadcast(y, x.slice(1, 1), 0), () => [room([2, 3]), room([4])], /`from` of broadcast/],
    ],
    "overlapping-output": [
      [(x) => dist.allReduce(x.slice(0, 0, 3), x.slice(0, 1), "sum"), () => [room([4])], /overlap/],
      [(x) => dist.allToAll(x, x), () => [room([4])], /overlap/],
    ],
    "bad-dtype": [
      [(x) => dist.allReduce(x, x, "xor"), () => [room([4])], /no "xor" of f32/],
      [(x) => dist.allReduce(x, x, "sum"), () => [room([4], bool)], /no "sum" of bool/],
      [(x) => dist.allReduce(x, x, "max"), () => [room([4], f8e4m3)], /no "max" of f8e4m3/],
      [(x) => dist.broadcast(x, x, 0), () => [room([4], f4e2m1)], /narrower than a byte/],
    ],
    "dtype-mismatch": [[(x, y) => dist.allGather(x, y), () => [room([4]), room([4], i32)], /f32 and `from` of i32/]],
    "bad-argument": [[(x) => dist.allReduce(x, x, "mean"), () => [room([4])], /one of "sum", "prod"/]],
    "bad-rank": [[(x, root) => dist.broadcast(x, x, root), () => [room([4]), 1], /root of broadcast\(\) is no rank/]],
    "bad-team": [[(team) => dist.barrier({ team }), () => [{ id: -1, rank: -1, size: -1 }], /rank is not in/]],
  };

  const IN_KERNELS = {
    "not-symmetric": [[(x) => dist.put(x, [0], 1, 0), () => [plain([4])], /argument 0.* is not symmetric/]],
    "bad-rank": [[(x, peer) => dist.put(x, [0], 1, peer), () => [room([4]), -1], /peer of put\(\) is no rank/]],
    "bad-index": [[(x) => dist.signal(x, [4], 1, 0), () => [room([4], u64)], /flag of signal\(\) is outside/]],
    "bad-dtype": [
      [(x) => dist.waitSignal(x, [0], 1), () => [room([4], i32)], /must be u64/],
      [(x) => dist.atomicAdd(x, [0], 1, 0), () => [room([4])], /use allReduce/],
      [(x) => dist.atomicExchange(x, [0], 1, 0), () => [room([4], f16)], /tensor of f16/],
    ],
    "unsupported-function": [[() => dist.symmetric([4]), () => [], /is for the host/]],
  };

  const casesOf = (table) => Object.entries(table).flatMap(([code, cases]) => cases.map((each) => [code, ...each]));

  it.each(casesOf(BOTH))("the host gives %s for %s", (code, call, args, message) => {
    const error = errorOf(() => call(...args()));
    expect([error.code, error.message]).toEqual([code, expect.stringMatching(message)]);
  });

  it.each([...casesOf(BOTH), ...casesOf(IN_KERNELS)])("a kernel gives %s for %s", (code, call, args, message) => {
    const run = kernel((...given) => void call(...given));
    const error = errorOf(() => launch(run, [1], args(), { device }));
    expect([error.code, error.message]).toEqual([code, expect.stringMatching(message)]);
    expect(error.location?.file).toMatch(/errors\.test\.ts$/);
  });

  it("names the parameter that is not symmetric", () => {
    expect(errorOf(() => launch(meet, [1], [plain([4])])).message).toContain("argument 0 (x) is not symmetric");
  });

  it("takes `product` for `prod`", () => {
    const [x, y] = [room([2]), room([2])];
    y.copyFrom([3, 4]);
    dist.allReduce(x, y, "product");
    expect(Array.from(x.toArray())).toEqual([3, 4]);
  });

  it("refuses a second init, a bad split, and a team that is gone", () => {
    expect(errorOf(() => dist.init({ device })).code).toBe("ranks-started");
    for (const options of [{ size: 2 }, { start: 1 }, { stride: 0 }, { start: -1 }]) {
      expect(errorOf(() => dist.split(world, options)).code).toBe("bad-team");
    }
    expect(errorOf(() => dist.splitGrid(world, 2)).code).toBe("bad-team");
    expect(errorOf(() => dist.destroyTeam(world)).code).toBe("bad-team");
    const team = dist.split(world, {});
    dist.destroyTeam(team);
    expect(errorOf(() => dist.barrier({ team })).code).toBe("bad-team");
  });

  it.runIf(device === "ref")("shares a symmetric tensor only as a copy, which outlives it", () => {
    const x = room([2, 2]);
    x.copyFrom([1, 2, 3, 4]);
    for (const share of [() => toDLPack(x), () => toDLPack(x.at(1), { readOnly: true }), () => x.typedArray()]) {
      expect(errorOf(share)).toMatchObject({ code: "not-shareable", message: expect.stringContaining("symmetric") });
    }
    const handle = toDLPack(x.permute([1, 0]), { copy: true });
    x.dispose();
    expect([...fromDLPack(handle, { device }).toArray()]).toEqual([1, 3, 2, 4]);
  });

  it("does not tune a kernel that uses ranks", () => {
    const tuned = autotune(meet, { space: { warps: [1, 2] } });
    expect(errorOf(() => launch(tuned, [1], [room([4])])).code).toBe("not-tunable");
  });

  it("replays a captured collective, but not on a tensor that is gone", () => {
    const [x, y] = [room([2]), room([2])];
    const addOne = kernel((x) => t.store(x, [0], t.load(x, [0], [2]) + 1));
    const graph = capture(() => (launch(addOne, [1], [y]), dist.allGather(x, y)), { device });
    graph.replay();
    graph.replay();
    expect(Array.from(x.toArray())).toEqual([2, 2]);
    x.dispose();
    expect(errorOf(() => graph.replay()).code).toBe("tensor-disposed");
  });
});
