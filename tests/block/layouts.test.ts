/** The passes that plan accesses, give tiles their layouts, and convert between those. */
import { f16, f32, i32, spec } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { find, HALVES, lowered, mainLoop, matmul, matrix, oneProduct, sequence, transpose } from "./programs.js";

const FLOATS = [matrix("f32"), matrix("f32")];

describe("planAccesses", () => {
  const copy = (x, y, start, { ORDER }) => {
    if (ORDER === "wait") arch.waitForPrerequisites();
    if (ORDER === "launch") arch.launchDependents();
    t.store(y, [t.bid(0), 0], t.loadAt(x, [0, start], [8, 64]));
  };
  const plansOf = (ORDER) =>
    find(lowered(copy, "sm_90", [...FLOATS, 1], { constants: { ORDER } })("planAccesses"), "load", "store").map(
      ({ plan }) => plan,
    );

  it("is as wide as the alignment allows, and knows which indices may be negative", () => {
    const [load, store] = plansOf("none");
    expect(load).toMatchObject({ vector: 1, reason: expect.stringContaining("may start between") });
    expect(store).toMatchObject({ vector: 4, axis: 1, reason: undefined });
    expect([load.bounds[1].minIndex < 0, store.bounds[0].minIndex < 0]).toEqual([true, false]);
  });

  it.each([
    ["none", false],
    ["launch", false],
    ["wait", true],
  ])("with the ordering %s, an input may change: %s", (order, mayChange) => {
    expect(plansOf(order).map((plan) => plan.mayChange)).toEqual([mayChange, true]);
  });
});

describe("assignLayouts", () => {
  it("spreads a product's layout through a loop and its epilogue", () => {
    const program = lowered(matmul, "sm_80", HALVES)("assignLayouts");
    const [{ plan }] = find(program, "mma");
    const tiles = [mainLoop(program).body.params[1], mainLoop(program).results[0], find(program, "store")[0].value];
    expect(tiles.map(({ layout }) => layout.key)).toEqual(Array(3).fill(plan.accumulator.key));
  });

  it("gives none to a tile of indices, and each role layouts for its own warps", () => {
    const twoRoles = (x, y) => {
      const addIndex = (row) => () => t.store(y, [row, 0], t.load(x, [row, 0], [8, 128]) + f32(t.arange(128)));
      arch.roles([
        { warps: 1, run: addIndex(0) },
        { warps: 4, run: addIndex(1) },
      ]);
    };
    const program = lowered(twoRoles, "sm_80", FLOATS)("assignLayouts");
    expect(find(program, "iota").map(({ results }) => results[0].layout)).toEqual([undefined, undefined]);
    expect(find(program, "load").map(({ results }) => results[0].layout.warp.length)).toEqual([0, 2]);
  });
});

describe("insertConversions", () => {
  const after = (fn, args, settings = {}, target = "sm_80") => lowered(fn, target, args, settings)("insertConversions");

  it("converts nothing where one layout serves, and once where two meet", () => {
    const softmax = (x, y) => {
      const row = t.load(x, [0, 0], [1, 1024]);
      t.store(y, [0, 0], row / t.sum(row));
    };
    expect(find(after(softmax, FLOATS), "convert")).toEqual([]);
    expect(find(after(transpose, FLOATS), "convert")).toHaveLength(1);
  });

  it("computes indices anew in each layout, where another tile would be converted", () => {
    const twice = (a, b, c, indices) => {
      const positions = t.reshape(t.arange(128 * 128), [128, 128]);
      t.store(indices, [0, 0], positions);
      t.store(c, [0, 0], t.mma(t.load(a, [0, 0], [128, 64]), t.load(b, [0, 0], [64, 128])) + f32(positions));
    };
    const program = after(twice, [...HALVES, spec(i32, 2)]);
    expect(new Set(find(program, "iota").map(({ results }) => results[0].layout.key)).size).toBe(2);
    expect(find(program, "convert").filter(({ source }) => source.dtype === "i32")).toEqual([]);
  });

  it("stages both operands of a product behind one barrier, and frees them after it", () => {
    expect(sequence(after(oneProduct, HALVES), "allocate", "gpu.store", "syncThreads", "mma", "free")).toBe(
      "allocate store allocate store syncThreads mma free free",
    );
  });

  it("stages an operand that no trip changes once, before the loop", () => {
    const queries = (a, b, c) => {
      const query = t.load(a, [0, 0], [128, 64]);
      for (let j = 0; j < b.shape[1]; j++) t.store(c, [0, j], f16(t.mma(query, t.load(b, [0, j], [64, 64]))));
    };
    const program = after(queries, HALVES, { specialize: false }, "sm_90a");
    expect(find(program, "gpu.store")).toHaveLength(1);
    expect(find(mainLoop(program), "gpu.store")).toEqual([]);
    expect(find(program, "mma").map(({ a, b }) => [a.view.buffer.isPipelined, b.view.buffer.isPipelined])).toEqual([
      [undefined, true],
    ]);
  });

  it("slices in place what each warp holds, converts for a large part of the rest, and takes a small one", () => {
    const rows = (x, y, { SHAPE, COUNT }) => t.store(y, [0, 0], t.slice(t.load(x, [0, 0], SHAPE), 0, 0, COUNT));
    const movesOf = (SHAPE, COUNT) =>
      sequence(after(rows, FLOATS, { constants: { SHAPE, COUNT } }), "convert", "slice", "take");
    expect([movesOf([64, 64], 32), movesOf([4, 128], 2), movesOf([16, 32], 1)]).toEqual([
      "slice",
      "convert slice",
      "take",
    ]);
  });
});

describe("storeThroughTma", () => {
  const storing = (a, b, c, flag, { THEN }) => {
    oneProduct(a, b, c, {});
    if (THEN === "release") t.atomicStore(flag, [0], 1, { order: "release" });
    if (THEN === "read") t.store(flag, [0], i32(t.load(c, [0, 0], [])));
    if (THEN === "launchDependents") arch.launchDependents();
  };
  const stepsWith = (THEN, target = "sm_90a") => {
    const program = lowered(storing, target, [...HALVES, spec(i32, 1)], { constants: { THEN } })("storeThroughTma");
    return sequence(program, "convert", "tmaStore", "tmaStoreWait");
  };

  it("replaces a conversion and the store after it", () => {
    expect(stepsWith("nothing")).toBe("tmaStore tmaStoreWait");
    expect(stepsWith("launchDependents")).toBe("tmaStore tmaStoreWait");
    expect(stepsWith("nothing", "sm_80")).toBe("convert");
  });

  it.each(["release", "read"])("leaves a store that a %s must follow, and says why", (then) => {
    const program = lowered(storing, "sm_90a", [...HALVES, spec(i32, 1)], { constants: { THEN: then } })(
      "storeThroughTma",
    );
    expect(stepsWith(then)).toBe("convert");
    expect(find(program, "store")[0].plan.reason).toBe("not by TMA, since other accesses are ordered with it");
  });
});
