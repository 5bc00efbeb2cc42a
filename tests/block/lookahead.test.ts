/** Loads start early in every form of loop, or their plans say why not. */
import { f16, f32, i32, kernel, launch, spec, tensor, zeros } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { interpretOn } from "../conformance/device.js";
import { filled, scrambled } from "../support/devices.js";
import { find, HALVES, lowered, mainLoop, matmul, matrix, sequence } from "./programs.js";

/** The tiles of `a` and `b` are picked in the way that `FORM` names, with the help of `table`. */
function product(a, b, table, c, { FORM }) {
  let sum = t.zeros([64, 32], f32);
  let at = 0;
  for (let k = 0; k < table.shape[0]; k++) {
    const entry = t.load(table, [k], []);
    if (FORM === "continue" && entry % 2 === 0) continue;
    if (FORM === "break" && entry === 1) break;
    if (FORM === "twice loaded") at = t.load(table, [entry], []);
    if (FORM === "promised") at = t.assumeDivisibleBy(entry, 2);
    const rows = t.expandDims(t.gather(table, [t.arange(64) % 4]) + k, 1);
    const left = FORM === "gather" ? t.gather(a, [rows, k * 32 + t.arange(32)]) : t.load(a, [0, at], [64, 32]);
    sum = t.mma(left, t.load(b, [k, 0], [32, 32]), sum);
    if ((FORM === "break on the sum" || FORM === "promised") && t.max(sum) > 40) break;
    if (FORM === "linked list") at = t.load(table, [at], []);
    else if (FORM === "index from the sum") at = i32(t.max(sum)) & 1;
    else at += 1;
  }
  t.store(c, [0, 0], sum);
}

const SPECS = [matrix("f16"), matrix("f16"), spec(i32, 1), matrix("f32")];
const FORMS = ["gather", "continue", "break", "break on the sum", "twice loaded", "linked list"];
const fatesIn = (program) =>
  find(program, "load", "gather")
    .filter(({ tensor }) => tensor.dtype !== "i32")
    .map(({ plan }) => plan.path ?? plan.heldBack);

describe("a loop of products", () => {
  const argsOn = (device) => [
    filled(device, f16, [64, 192], scrambled(1)),
    filled(device, f16, [192, 32], scrambled(2)),
    tensor([3, 5, 4, 2, 1, 0], { dtype: i32, device }),
    zeros([64, 32], { dtype: f32, device }),
  ];
  function resultOn(device, FORM) {
    const args = argsOn(device);
    launch(kernel(product), [1], args, { constants: { FORM }, specialize: false });
    return args[3].toArray();
  }

  it.each(FORMS)("with %s is pipelined, and gives the same", (FORM) => {
    const expected = resultOn("ref", FORM);
    const paths = { sm_80: "cp.async", sm_90a: "tma", gfx942: "prefetch" };
    for (const [target, path] of Object.entries(paths)) {
      const args = argsOn("ref");
      const after = lowered(product, target, args, { constants: { FORM }, specialize: false });
      expect(fatesIn(after("scheduleLoops"))).toEqual([FORM === "gather" && path === "tma" ? "cp.async" : path, path]);
      interpretOn(after("allocateSharedMemory"), [1], args);
      expect(args[3].toArray(), target).toEqual(expected);
    }
  });

  it.each([
    ["sim:sm_80", "break on the sum"],
    ["sim:sm_90a", "break"],
    ["sim:sm_100a", "gather"],
  ])("on %s passes the checker with %s", (device, FORM) => {
    expect(resultOn(device, FORM)).toEqual(resultOn("ref", FORM));
  });

  it("leaves its product running where cp.async brings a tile, and frees a slot only after starting it", () => {
    const after = lowered(product, "sm_90a", SPECS, { constants: { FORM: "gather" }, specialize: false });
    const loop = mainLoop(after("awaitProducts"));
    expect(find(loop, "wgmmaWait").map(({ pending }) => pending)).toEqual([1]);
    expect(sequence(loop, "wgmma", "wgmmaWait", "syncThreads", "cpAsyncGather")).toBe(
      "syncThreads wgmma wgmmaWait syncThreads cpAsyncGather",
    );
  });

  it("loads an index a trip before the copy that needs it", () => {
    const loop = mainLoop(lowered(product, "sm_80", SPECS, { constants: { FORM: "twice loaded" } })("expandSchedules"));
    expect(sequence(loop, "cpAsync", "load")).toBe("cpAsync cpAsync load load");
    expect(find(loop, "load").every(({ results }) => loop.body.yields.includes(results[0]))).toBe(true);
  });

  it.each([
    ["index from the sum", {}, "its indices depend on the result of a reduction"],
    ["promised", {}, "assumeDivisibleBy holds only in the trips that run"],
    ["gather", { stages: 1 }, "asks for one stage"],
  ])("with %s says why a load is held back", (FORM, options, reason) => {
    const [left] = fatesIn(lowered(product, "sm_80", SPECS, { constants: { FORM }, ...options })("scheduleLoops"));
    expect(left).toContain(reason);
  });

  it("says why it has fewer stages", () => {
    const reasonOn = (target, settings) =>
      find(lowered(matmul, target, HALVES, settings)("scheduleLoops"), "load")[0].plan.heldBack;
    expect(reasonOn("sm_86", { constants: { N: 256 }, warps: 8 })).toMatch(/^2 stages .* too little shared memory/);
    expect(reasonOn("sm_80", {})).toMatch(/^2 stages .* a second block/);
  });

  it("gives an outer loop's own load a ring too", () => {
    function nest(a, b, c) {
      for (let i = 0; i < a.shape[0]; i++) {
        const left = t.load(a, [i, 0], [64, 64]);
        let sum = t.zeros([64, 64], f32);
        for (let k = 0; k < b.shape[0]; k++) sum = t.mma(left, t.load(b, [k, 0], [64, 64]), sum);
        t.store(c, [i, 0], sum);
      }
    }
    const rings = find(lowered(nest, "sm_80", HALVES)("expandSchedules"), "allocate");
    expect(rings.map(({ buffer }) => buffer.shape[0])).toEqual([2, 3]);
  });
});

describe("a loop with no product", () => {
  function total(x, y, { SIZE = 1024, PADDING = 0 }) {
    let sums = t.zeros([SIZE], f32);
    for (let k = 0; k < t.cdiv(x.shape[0], SIZE); k++) sums += t.load(x, [k], [SIZE], { padding: PADDING });
    t.store(y, [0], sums);
  }

  it.each([
    ["sm_100a", { SIZE: 4096 }, "cp.async"],
    ["sm_80", {}, "cp.async"],
    ["sm_80", { SIZE: 4096 }, "already keep this GPU's memory busy"],
    ["sm_100a", { PADDING: 1 }, "prefetch"],
    ["sm_100a", { PADDING: 1, SIZE: 4096 }, "32 more registers"],
  ])("on %s with %o has: %s", (target, constants, fate) => {
    const program = lowered(total, target, [spec(f32, 1), spec(f32, 1)], { constants })("scheduleLoops");
    expect(fatesIn(program)).toEqual([expect.stringContaining(fate)]);
  });

  it("has no barrier where each thread uses what it has copied", () => {
    const program = lowered(total, "sm_80", [spec(f32, 1), spec(f32, 1)])("allocateSharedMemory");
    expect(sequence(find(program, "for")[0], "cpAsyncWait", "syncThreads", "cpAsync")).toBe("cpAsyncWait cpAsync");
  });
});

describe("a pipeline within another", () => {
  /** Where the inner loop starts, or what it reads there, is known only once the last outer trip has ended. */
  function nested(a, b, table, c, out, { FORM }) {
    let first = 0;
    for (let i = 0; i < table.shape[0]; i++) {
      let sum = t.zeros([64, 32], f32) + f32(t.load(table, [i], []));
      for (let k = first; k < 4; k++) {
        const scale = t.load(c, [k, 0], [1, 32], { padding: 1 });
        sum = t.mma(t.load(a, [0, k], [64, 32]), t.load(b, [k, 0], [32, 32]), sum) + scale;
      }
      if (FORM === "a written tensor") t.store(c, [0, 0], sum);
      else t.store(out, [i], i32(t.max(sum)));
      if (FORM === "a start from the sum") first = i32(t.max(sum)) & 3;
    }
  }

  it.each(["a written tensor", "a start from the sum"])("starts in its own outer trip, with %s", (FORM) => {
    const [got, expected] = [0, 1].map(() => [
      filled("ref", f16, [64, 128], scrambled(1)),
      filled("ref", f16, [128, 32], scrambled(2)),
      tensor([3, 5, 4, 2], { dtype: i32, device: "ref" }),
      filled("ref", f32, [64, 32], scrambled(3)),
      zeros([4], { dtype: i32, device: "ref" }),
    ]);
    const after = lowered(nested, "sm_80", got, { constants: { FORM } });
    expect(find(after("scheduleLoops"), "for").map(({ schedule }) => schedule !== undefined)).toEqual([true, true]);
    interpretOn(after("allocateSharedMemory"), [1], got);
    launch(kernel(nested), [1], expected, { constants: { FORM } });
    expect(got.map((x) => x.toArray())).toEqual(expected.map((x) => x.toArray()));
  });
});

describe("carryFragments", () => {
  it("reads the next trip's first fragments before this trip's last product", () => {
    const loop = mainLoop(lowered(matmul, "sm_80", HALVES, { constants: { K: 32 } })("carryFragments"));
    expect(sequence(loop, "mma", "cpAsyncCommit", "syncThreads", "convert")).toBe(
      "mma cpAsyncCommit convert convert syncThreads convert convert mma",
    );
  });
});

describe("an atomic sum of a product", () => {
  function add(a, b, c) {
    const sum = t.mma(t.load(a, [0, 0], [64, 16]), t.load(b, [0, 0], [16, 32]));
    t.atomicAdd(c, [t.expandDims(t.arange(64), 1), t.arange(32)], sum);
  }

  it.each([
    ["sm_80", 1, [1, 2, 4]],
    ["sm_90a", 4, [2, 4]],
    ["sm_100a", 4, [4]],
  ])("on %s takes up to %i elements at once, and its lanes fill the sectors", (target, vector, lanes) => {
    const [atomic] = find(lowered(add, target, [...HALVES.slice(1), matrix("f32")])("insertConversions"), "atomic");
    expect(atomic.plan.vector).toBe(vector);
    expect(atomic.operands[0].layout.lane).toEqual(expect.arrayContaining(lanes));
  });
});
