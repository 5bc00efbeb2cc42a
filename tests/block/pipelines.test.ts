/** The passes that schedule a loop, carry the schedule out, and split the loop. */
import { f32, i32, spec } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { find, HALVES, lowered, mainLoop, matmul, matrix, sequence } from "./programs.js";

const pathsOf = (program) => find(program, "load").map(({ plan }) => plan.path);

function loopWith(a, b, c, flags, { EXTRA }) {
  let sum = t.zeros([128, 128], f32);
  for (let k = 0; k < t.cdiv(a.shape[1], 64); k++) {
    if (EXTRA === "acquire") while (t.atomicLoad(flags, [k], { order: "acquire" }) === 0);
    if (EXTRA === "write") t.store(a, [1, k], t.zeros([128, 64], a.dtype));
    if (EXTRA === "launchDependents") arch.launchDependents();
    const left = t.load(a, [0, k], [128, 64], { padding: EXTRA === "padding" ? 1 : 0 });
    sum = t.mma(EXTRA === "scale" ? a.dtype(left * 2) : left, t.load(b, [k, 0], [64, 128]), sum);
  }
  t.store(c, [0, 0], sum);
}
const withExtra = (EXTRA, target = "sm_90a") =>
  lowered(loopWith, target, [...HALVES, spec(i32, 1)], { constants: { EXTRA } });

describe("scheduleLoops", () => {
  it.each([
    ["sm_75", "prefetch"],
    ["sm_80", "cp.async"],
    ["sm_90a", "tma"],
    ["gfx942", "prefetch"],
  ])("on %s starts the loads of a product early, by %s", (target, path) => {
    expect(pathsOf(lowered(matmul, target, HALVES)("scheduleLoops"))).toEqual([path, path]);
  });

  it("takes as many stages as fit, up to three, and none if it is asked for one", () => {
    const scheduleOf = (settings) => mainLoop(lowered(matmul, "sm_86", HALVES, settings)("scheduleLoops")).schedule;
    expect(scheduleOf({}).stages).toBe(3);
    expect(scheduleOf({ constants: { N: 256 }, warps: 8 }).stages).toBe(2);
    expect(scheduleOf({ stages: 1 })).toBeUndefined();
  });

  it("holds back what an acquire or a write could change, and says why", () => {
    const reasonsOf = (extra) =>
      find(withExtra(extra)("scheduleLoops"), "load").map(({ plan }) => plan.path ?? plan.heldBack);
    expect(reasonsOf("acquire")).toEqual(Array(2).fill(expect.stringContaining("acquires")));
    expect(reasonsOf("write")).toEqual([expect.stringContaining("may be written"), "tma"]);
    expect(reasonsOf("launchDependents")).toEqual(["tma", "tma"]);
  });

  it("lets a product span trips only if a ring holds all its tiles", () => {
    const spans = (extra) => mainLoop(withExtra(extra)("scheduleLoops")).schedule.productSpansTrips;
    expect(pathsOf(withExtra("padding")("scheduleLoops"))).toEqual(["prefetch", "tma"]);
    expect([spans("none"), spans("padding")]).toEqual([true, false]);
  });
});

describe("expandSchedules", () => {
  it("with cp.async waits, meets, reads, and then refills", () => {
    const program = lowered(matmul, "sm_80", HALVES, { stages: 4 })("expandSchedules");
    const loop = mainLoop(program);
    expect(sequence(loop, "cpAsyncWait", "syncThreads", "view", "mma", "cpAsync", "cpAsyncCommit", "load")).toBe(
      "cpAsyncWait syncThreads view view mma cpAsync cpAsync cpAsyncCommit",
    );
    expect(find(program, "cpAsyncWait").map(({ pending }) => pending)).toEqual([2, 0]);
    expect(find(program, "allocate").map(({ buffer }) => buffer.shape)).toEqual([
      [4, 128, 64],
      [4, 64, 128],
    ]);
    expect(find(loop, "cpAsync").every(({ tile, isAhead }) => tile.enabled && isAhead)).toBe(true);
  });

  it("with TMA has one thread refill a slot once all have met", () => {
    const program = lowered(matmul, "sm_90a", HALVES)("expandSchedules");
    const loop = mainLoop(program);
    expect(sequence(loop, "mbarrierWait", "view", "mma", "syncThreads", "oneThread", "mbarrierArrive", "tmaLoad")).toBe(
      "mbarrierWait view view mma syncThreads oneThread mbarrierArrive tmaLoad tmaLoad",
    );
    expect(sequence(program, "mbarrierInit", "mbarrierInvalidate", "free")).toBe(
      "mbarrierInit mbarrierInvalidate free free free",
    );
  });

  it("with no copies carries the next trip's tiles, still packed", () => {
    const program = lowered(matmul, "gfx942", HALVES)("expandSchedules");
    expect(find(program, "allocate")).toEqual([]);
    expect(mainLoop(program).body.params.filter(({ packed }) => packed?.length === 3)).toHaveLength(2);
  });
});

describe("overlapLoads", () => {
  it("puts the copies after the first slice of a product of warps", () => {
    const after = lowered(matmul, "sm_80", HALVES);
    expect(sequence(mainLoop(after("sliceWarpProducts")), "mma", "cpAsyncCommit")).toBe(
      "mma mma mma mma cpAsyncCommit",
    );
    expect(sequence(mainLoop(after("overlapLoads")), "mma", "cpAsyncCommit")).toBe("mma cpAsyncCommit mma mma mma");
  });

  it("puts a load between the start of a product on tensor memory and the wait for it", () => {
    const loop = mainLoop(withExtra("padding", "sm_100a")("overlapLoads"));
    expect(sequence(loop, "tcgen05Mma", "load", "mbarrierWait")).toBe("mbarrierWait tcgen05Mma load mbarrierWait");
  });
});

describe("splitInteriorTrips", () => {
  function masked(a, b, c, { ROWS = 128 }) {
    const query = t.load(a, [0, 0], [ROWS, 64]);
    let total = t.zeros([ROWS, 64], f32);
    for (let j = 0; j < t.cdiv(b.shape[1], 64); j++) {
      const scores = t.mma(query, t.load(b, [0, j], [64, 64]));
      total += t.where(j * 64 + t.arange(64) < b.shape[1], scores, -1);
    }
    t.store(c, [0, 0], total);
  }
  const loopsOf = (settings) => {
    const program = lowered(masked, "sm_80", HALVES, settings)("splitInteriorTrips");
    return { program, loops: find(program, "for").filter((loop) => find(loop, "mma").length > 0) };
  };
  const masksIn = (loop) => find(loop, "lt").filter(({ results }) => results[0].shape.length > 0);

  it("gives the first trips a loop with no mask, whose state the second loop takes over", () => {
    const { program, loops } = loopsOf({});
    const [interior, rest] = loops;
    expect(loops.map((loop) => masksIn(loop).length)).toEqual([0, 1]);
    expect(rest.first).toBe(interior.trips);
    expect(rest.inits).toEqual(interior.results);
    expect(find(program, "allocate").filter(({ buffer }) => buffer.isPipelined)).toHaveLength(1);
  });

  it("leaves a loop alone whose mask costs little", () => {
    expect(loopsOf({ constants: { ROWS: 16 } }).loops).toHaveLength(1);
  });
});

describe("placeProxyFences", () => {
  const fencesIn = (after) =>
    sequence(mainLoop(after("placeProxyFences")), "fenceProxyAsync", "syncThreads", "tmaLoad");

  it("fences before a refill only if the threads have read the slot themselves", () => {
    expect(fencesIn(lowered(matmul, "sm_90a", HALVES))).toBe("syncThreads tmaLoad tmaLoad");
    expect(fencesIn(lowered(matmul, "sm_120", HALVES))).toBe("fenceProxyAsync syncThreads tmaLoad tmaLoad");
  });

  it("treats the kernel's own copies alike", () => {
    const refill = (x, y) => {
      const slot = arch.shared(f32, [32, 32]);
      const full = arch.mbarrier();
      for (let i = 0; i < x.shape[0]; i++) {
        full.expectBytes(slot.bytes);
        arch.tmaLoad(x, [i, 0], slot, full);
        full.wait(i);
        t.store(y, [i, 0], slot.load());
      }
    };
    const [loop] = find(lowered(refill, "sm_90", [matrix("f32"), matrix("f32")])("placeProxyFences"), "for");
    expect(sequence(loop, "fenceProxyAsync", "mbarrierArrive", "tmaLoad")).toBe(
      "fenceProxyAsync mbarrierArrive tmaLoad",
    );
  });
});
