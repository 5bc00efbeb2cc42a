/** Automatic warp specialisation, and the waits for products that go with it. */
import { autotune, f16, f32, i32, i8, kernel, launch, spec, zeros } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { compiled, filled, present, scrambled } from "../support/devices.js";
import { hasTools } from "../support/tools.js";
import { find, HALVES, lowered, mainLoop, matmul, sequence } from "./programs.js";

/** Tile `i` has `i` trips, so the first has none, and each skips its second. */
function persistent(a, b, c, { N = 256 }) {
  for (let i = t.bid(0); i < t.cdiv(c.shape[0], 128); i += t.numBlocks(0)) {
    let sum = t.zeros([128, N], f32);
    for (let k = 0; k < i; k++) {
      if (k === 1) continue;
      sum = t.mma(t.load(a, [i, k], [128, 64]), t.load(b, [k, 0], [64, N]), sum);
    }
    t.store(c, [i, 0], sum);
  }
}

/** The shape of attention, in whole numbers. Two loops share the sum. */
function chained(a, b, c, { D = 128 }) {
  const query = t.load(a, [0, 0], [128, D]);
  let top = t.zeros([128, 1], f32);
  let sum = t.zeros([128, D], f32);
  const step = (j) => {
    const scores = t.mma(query, t.transpose(t.load(b, [j, 0], [128, D])));
    const newTop = Math.max(top, t.max(scores, { axis: 1, keepDims: true }));
    const sign = newTop > top ? f32(-1) : f32(1);
    sum = t.mma(f16(i32(scores - newTop) & 1), t.load(a, [j, 0], [128, D]), sum * sign);
    top = newTop;
  };
  for (let j = 0; j < t.cdiv(b.shape[0], 128) - 1; j++) step(j);
  for (let j = 0; j < t.cdiv(c.shape[0], 128); j++) step(j);
  t.store(c, [0, 0], sum);
}

const rolesOf = (program) => find(program, "roles")[0]?.roles ?? [];
const remarksOn = (fn, target, options = {}, args = HALVES) =>
  compiled(kernel(fn), target, args, options).remarks.filter(({ kind }) => kind === "role");

describe("chooseRoles", () => {
  it("gives a persistent loop a loader, with budgets, and on tensor memory a warp for the products", () => {
    const describeRoles = (target) =>
      remarksOn(persistent, target, { warps: 8 }).map(({ what, warps, registers }) => [what, warps, registers]);
    expect(describeRoles("sm_90a")).toEqual([
      ["loads", 1, 40],
      ["the rest", 8, 232],
    ]);
    expect(describeRoles("sm_100a").map(([what]) => what)).toEqual(["loads", "products", "the rest"]);
  });

  it("does as the option says", () => {
    expect(remarksOn(matmul, "sm_90a")[0].reason).toContain("a second block fills the gaps");
    expect(remarksOn(matmul, "sm_90a", { specialize: true })).toHaveLength(2);
    expect(remarksOn(persistent, "sm_90a", { warps: 8, specialize: false })).toEqual([]);
    expect(remarksOn(matmul, "sm_80", { specialize: true })[0].reason).toContain("sm_80 lacks TMA");
  });

  it("gives none on sm_90a where small blocks fill each other's gaps", () => {
    const small = { constants: { D: 16 }, warps: 4, stages: 2 };
    const narrow = (a, b, c, { D }) => {
      let sum = t.zeros([64, D], f32);
      for (let k = 0; k < a.shape[1]; k++) sum = t.mma(t.load(a, [0, k], [64, 64]), t.load(b, [k, 0], [64, D]), -sum);
      t.store(c, [0, 0], sum);
    };
    expect(remarksOn(narrow, "sm_90a", small)[0].reason).toContain("three or more blocks");
    expect(remarksOn(narrow, "sm_100a", small)).toHaveLength(2);
  });

  it("gives none where a product decides which tile comes next", () => {
    const steered = (a, b, c) => {
      let sum = t.zeros([128, 128], f32);
      for (let k = 0; k < a.shape[1]; k++) {
        const next = i32(t.max(sum));
        sum = t.mma(t.load(a, [0, next], [128, 64]), t.load(b, [next, 0], [64, 128]), sum);
      }
      t.store(c, [0, 0], sum);
    };
    expect(remarksOn(steered, "sm_90a", { specialize: true })[0].reason).toContain("depends on a tile");
  });

  it("has the loader bring a row of scales with the operands", () => {
    const scaled = (a, b, c, scales) => {
      let sum = t.zeros([128, 128], f32);
      for (let k = 0; k < t.cdiv(a.shape[1], 64); k++) {
        const product = t.mma(t.load(a, [0, k], [128, 64]), t.load(b, [k, 0], [64, 128]));
        sum += product * t.load(scales, [k], [128]);
      }
      t.store(c, [0, 0], sum);
    };
    const [loader] = rolesOf(lowered(scaled, "sm_90a", [...HALVES, spec(f32, 1)], { warps: 8 })("splitRoles"));
    expect(sequence(loader, "mbarrierWait", "tmaLoad")).toBe("mbarrierWait tmaLoad tmaLoad tmaLoad");
  });

  it("leaves a constant called specialize to the kernel that has it", () => {
    const fill = kernel((x, { specialize }) => t.store(x, [0], t.full([1], specialize, f32)));
    const x = zeros([1], { dtype: f32, device: "ref" });
    launch(fill, [1], [x], { constants: { specialize: 3 } });
    expect(x.toArray()[0]).toBe(3);
    launch(autotune(fill, { space: { specialize: [5] } }), [1], [x]);
    expect(x.toArray()[0]).toBe(5);
  });
});

describe("splitRoles", () => {
  it("keeps the ring across tiles, and two sums so that an epilogue overlaps the next products", () => {
    const program = lowered(persistent, "sm_100a", HALVES, { warps: 8, stages: 4 })("allocateSharedMemory");
    const outside = program.body.ops.filter(({ name }: any) => name === "allocate").map(({ buffer }: any) => buffer);
    expect(outside.slice(0, 3).map(({ space, shape }) => [space, shape[0]])).toEqual([
      ["shared", 4],
      ["shared", 4],
      ["tensorMemory", 2],
    ]);
    const [, issuer, own] = rolesOf(program);
    expect(sequence(issuer, "tcgen05Mma", "syncThreads")).toBe("tcgen05Mma");
    // Shared memory has room for half of the tile, and no warp waits for another.
    expect(sequence(own, "tcgen05Mma", "tmaStore", "syncThreads")).toBe("tmaStore tmaStore");
  });

  it("has two loops in a row share their rings and their tensor memory", () => {
    const program = lowered(chained, "sm_100a", HALVES, { warps: 8, stages: 2 })("allocateTensorMemory");
    const shapesIn = (space) =>
      find(program, "allocate").flatMap(({ buffer }) => (buffer.space === space ? [buffer.shape.join("x")] : []));
    expect(shapesIn("shared").filter((shape) => shape.startsWith("2x"))).toHaveLength(2);
    expect(shapesIn("tensorMemory")).toEqual(["2x128x128", "128x128", "128x128"]);
  });
});

describe("the kernel's own warps on tensor memory", () => {
  const codeOf = (target) => compiled(kernel(chained), target, HALVES, { warps: 8 }).code;

  it("compute two elements of a sum at a time, and do not meet before a product", () => {
    const code = codeOf("sm_100a");
    const loop = code.slice(code.indexOf("tcgen05.ld"), code.lastIndexOf("tcgen05.mma"));
    expect(loop).toContain("sub.rn.f32x2");
    expect(loop).toContain("16x32bx2");
    expect(loop).not.toMatch(/bar\.sync/);
    expect(codeOf("sm_90a")).not.toContain(".rn.f32x2");
  });
});

describe("the waits of a role", () => {
  const stepsOf = (loop) =>
    find(loop, "wgmma", "wgmmaWait", "reduce", "mbarrierArrive")
      .map((op) => `${op.name ?? op.kind}${op.pending ?? ""}`)
      .join(" ");
  const ownLoop = (fn, options) => mainLoop(rolesOf(lowered(fn, "sm_90a", HALVES, options)("awaitProducts")).at(-1));

  it("give a slot back once the next trip's product has started", () => {
    expect(stepsOf(ownLoop(matmul, { specialize: true }))).toBe("wgmma wgmmaWait1 mbarrierArrive");
  });

  it("let the softmax of one trip run beside the second product of the trip before", () => {
    expect(stepsOf(ownLoop(chained, { warps: 8 }))).toBe(
      "wgmma wgmma wgmmaWait1 mbarrierArrive reduce wgmmaWait0 mbarrierArrive",
    );
  });

  it("are not between one trip's last product and the next one's first, where two blocks share a processor", () => {
    const narrow = { constants: { D: 32 }, warps: 4 };
    expect(stepsOf(ownLoop(chained, narrow))).toMatch(/^wgmma wgmmaWait0 (mbarrierArrive )+reduce wgmma$/);
  });
});

describe.runIf(present("sim:sm_100a").length > 0)("a product that is transposed for its packed weights", () => {
  const quantised = kernel((a, weights, c) => {
    for (let k = 0; k < t.cdiv(a.shape[1], 64); k++) {
      t.store(c, [k, 0], t.mma(t.load(a, [0, k], [48, 64]), f16(t.load(weights, [k, 0], [64, 128]))));
    }
  });

  it.each([true, false])("has its odd extent along the rows of tensor memory, with specialize %s", (specialize) => {
    const [expected, actual] = ["ref", "sim:sm_100a"].map((device) => {
      const c = zeros([96, 128], { dtype: f16, device });
      const args = [filled(device, f16, [48, 128], scrambled(1)), filled(device, i8, [128, 128], scrambled(2)), c];
      launch(quantised, [1], args, { warps: 8, specialize });
      return c.toArray();
    });
    expect(actual).toEqual(expected);
  });
});

describe.each(["sm_90a", "sm_100a"])("with roles on %s", (target) => {
  function resultOn(device, fn, [aShape, bShape, cShape], options) {
    const a = filled(device, f16, aShape, scrambled(1));
    const b = filled(device, f16, bShape, scrambled(2));
    const c = filled(device, f16, cShape, () => 7);
    launch(kernel(fn), [1], [a, b, c], options);
    return c.toArray();
  }

  // prettier-ignore
  it.runIf(present(`sim:${target}`).length > 0).each([
    ["a persistent loop", persistent, [[500, 184], [184, 120], [500, 120]], { warps: 8, constants: { N: 128 } }],
    ["chained products", chained, [[376, 64], [376, 64], [120, 64]], { warps: 8, occupancy: 1, constants: { D: 64 } }],
  ])("%s agrees with ref", (_, fn, shapes, settings) => {
    const options = { ...settings, specialize: true };
    const { code, threads } = compiled(kernel(fn), target, HALVES, options);
    expect(threads[0]).toBeGreaterThan(256);
    expect(resultOn(`sim:${target}`, fn, shapes, options)).toEqual(resultOn("ref", fn, shapes, options));
    if (hasTools("ptxas")) expect(assemblePtx(code).spillBytes).toBe(0);
  });
});
