/** The passes that choose and lower matrix products. */
import { f16, f32 } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { errorOf } from "../support/devices.js";
import { find, HALVES, lowered, mainLoop, matmul, matrix, oneProduct, sequence } from "./programs.js";

const plansOf = (after) => find(after("chooseProducts"), "mma").map(({ plan }) => plan);

function chained(a, b, c) {
  const scores = t.mma(t.load(a, [0, 0], [128, 64]), t.load(b, [0, 0], [64, 64]));
  t.store(c, [0, 0], t.mma(f16(scores), t.load(b, [1, 0], [64, 64])));
}

/** It takes `COLUMNS` of tensor memory for itself. */
function sharingTensorMemory(a, b, c, { COLUMNS }) {
  const own = arch.tensorMemory(f32, [128, COLUMNS]);
  own.store(1);
  t.store(c, [1, 0], own.load());
  oneProduct(a, b, c, {});
}

describe("chooseProducts", () => {
  it.each([
    ["sm_80", "warp"],
    ["sm_90", "warp"],
    ["sm_90a", "wgmma"],
    ["sm_100a", "tcgen05"],
    ["gfx942", "warp"],
  ])("on %s takes %s", (target, unit) => {
    expect(plansOf(lowered(oneProduct, target, HALVES))).toMatchObject([{ unit, startsFromZero: true }]);
  });

  it("falls back on single warps where the shape or the registers do not suit, and says why", () => {
    expect(plansOf(lowered(oneProduct, "sm_90a", HALVES, { constants: { M: 32 } }))[0].unit).toBe("warp");
    expect(plansOf(lowered(oneProduct, "sm_90a", HALVES, { occupancy: 8 }))).toMatchObject([
      { unit: "warp", note: "not wgmma, since a thread has 64 registers" },
    ]);
  });

  it("keeps a left operand in registers only if a product has made it", () => {
    const [first, second] = plansOf(lowered(chained, "sm_90a", HALVES));
    expect([first.a, first.b, second.b]).toEqual([undefined, undefined, undefined]);
    expect(second.a.key).toBe(first.accumulator.key);
  });

  it("uses the tensor memory that the kernel leaves", () => {
    const planWith = (COLUMNS) =>
      plansOf(lowered(sharingTensorMemory, "sm_100a", HALVES, { constants: { COLUMNS } }))[0];
    expect(planWith(256).unit).toBe("tcgen05");
    expect(planWith(512)).toMatchObject({ unit: "warp", note: "not tcgen05, since tensor memory is full" });
  });
});

describe("tensor memory", () => {
  const after = lowered(sharingTensorMemory, "sm_100a", HALVES, { constants: { COLUMNS: 64 } });
  const program = after("allocateTensorMemory");

  it("puts the kernel's buffers and the product's side by side, in one allocation that spans the kernel", () => {
    const allocations = find(program, "allocate").filter(({ buffer }) => buffer.space === "tensorMemory");
    expect(allocations.map(({ offset }) => offset)).toEqual([0, 64]);
    expect(find(program, "tcgen05Alloc", "tcgen05Dealloc").map(({ columns }) => columns)).toEqual([256, 256]);
    expect(sequence(program, "tcgen05Alloc", "tcgen05Mma", "tcgen05Dealloc")).toBe(
      "tcgen05Alloc tcgen05Mma tcgen05Dealloc",
    );
  });

  it("gives the columns of one loop's sum to the next loop's", () => {
    const many = (a, b, c) => [0, 1, 2, 3, 4, 5].forEach(() => matmul(a, b, c, { N: 256, K: 32 }));
    const all = lowered(many, "sm_100a", HALVES, { warps: 8, specialize: false })("allocateTensorMemory");
    expect(find(all, "tcgen05Mma")).toHaveLength(6);
    expect(find(all, "tcgen05Alloc")[0].columns).toBe(256);
  });

  it("takes none where nothing uses it", () => {
    const small = lowered(oneProduct, "sm_100a", HALVES, { constants: { M: 16 } });
    expect(small("reserveTensorMemory")).toBe(small("splitRoles"));
  });

  it("refuses more than a block has", () => {
    const error = errorOf(() => lowered(sharingTensorMemory, "sm_100a", HALVES, { constants: { COLUMNS: 1024 } }));
    expect(error.code).toBe("tensor-memory");
  });

  it("is fenced on each side of the kernel's own accesses", () => {
    const steps = find(after("fenceTensorMemory"), "gpu.load", "gpu.store", "tcgen05Fence");
    const own = steps.filter(({ piece }) => piece?.buffer.space !== "registers");
    expect(own.map((op) => op.side ?? op.name).join(" ")).toBe(
      "afterBarrier store beforeBarrier afterBarrier load beforeBarrier",
    );
  });
});

describe("lowerAsyncProducts and awaitProducts", () => {
  const STEPS = ["gpu.store", "gpu.load", "wgmma", "wgmmaWait", "for", "mma"];
  const onSums = (owner) => find(owner, ...STEPS).filter(({ piece }) => piece?.buffer.space !== "shared");
  const stepsOf = (owner) =>
    onSums(owner)
      .map((op) => `${op.name ?? op.kind}${op.pending ?? ""}`)
      .join(" ");

  it("waits for a product at once, and stores no sum that is zero", () => {
    const program = lowered(oneProduct, "sm_90a", HALVES)("awaitProducts");
    expect(stepsOf(program)).toBe("wgmma wgmmaWait0 load");
  });

  it("takes a sum that stays out of the loop, and leaves one product running", () => {
    const program = lowered(matmul, "sm_90a", HALVES)("awaitProducts");
    expect(stepsOf(program)).toBe("for store for wgmma wgmmaWait1 wgmmaWait0 load");
    expect(mainLoop(program).inits.every(({ shape }) => shape.length === 0)).toBe(true);
  });

  it("leaves none running where the next trip would overwrite its operands", () => {
    const program = lowered(matmul, "sm_90a", HALVES, { stages: 2 })("awaitProducts");
    expect(stepsOf(mainLoop(program))).toBe("wgmma wgmmaWait0");
  });

  it("has one thread start a product on tensor memory, and all wait for it", () => {
    const program = lowered(oneProduct, "sm_100a", HALVES)("awaitProducts");
    const issuer = find(program, "oneThread").find((op) => find(op, "tcgen05Mma").length > 0);
    expect(sequence(issuer, "tcgen05Mma", "tcgen05Commit")).toBe("tcgen05Mma tcgen05Commit");
    expect(sequence(program, "syncThreads", "tcgen05Mma", "mbarrierWait", "mma")).toBe(
      "syncThreads tcgen05Mma mbarrierWait",
    );
  });

  it("sums at most 128 of K at a time for fp8, unless fastMath says otherwise", () => {
    const args = [matrix("f8e4m3"), matrix("f8e4m3"), matrix("f32")];
    const depthsWith = (fastMath) => {
      const program = lowered(oneProduct, "sm_90a", args, { constants: { K: 256 }, fastMath })("lowerAsyncProducts");
      expect(find(program, "allocate").filter(({ buffer }) => buffer.space === "registers")).toHaveLength(1);
      return find(program, "wgmma").map(({ a }) => a.shape);
    };
    expect(depthsWith(false)).toEqual(Array(4).fill([64, 128]));
    expect(depthsWith(true)).toEqual([[128, 256]]);
  });
});

describe("sliceWarpProducts", () => {
  it("chains the products of slices, each read from shared memory just before its use", () => {
    const loop = mainLoop(lowered(matmul, "sm_80", HALVES)("sliceWarpProducts"));
    const products = find(loop, "mma");
    expect(sequence(loop, "convert", "mma")).toBe(Array(4).fill("convert convert mma").join(" "));
    expect(products.every(({ a, b }) => a.shape[1] === 16 && a.layout && b.layout)).toBe(true);
    expect(products.slice(1).every(({ acc }, i) => acc === products[i].results[0])).toBe(true);
  });

  it("leaves out the slices that are only padding", () => {
    const program = lowered(oneProduct, "sm_80", HALVES, { constants: { K: 40 } })("sliceWarpProducts");
    expect(find(program, "mma").map(({ extents }) => extents[2])).toEqual([16, 16, 8]);
  });

  it("makes a loop of a product that would be very long", () => {
    const program = lowered(oneProduct, "sm_80", Array(3).fill(matrix("f32")))("sliceWarpProducts");
    expect(sequence(program, "for", "subview", "mma")).toBe("for subview subview mma");
  });
});
