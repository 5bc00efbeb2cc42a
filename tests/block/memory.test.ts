/** The passes that fit a kernel to its target, and share out its shared memory. */
import { f32, f64 } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { errorOf } from "../support/devices.js";
import { find, HALVES, lowered, matmul, matrix, transpose } from "./programs.js";

const FLOATS = [matrix("f32"), matrix("f32")];

describe("enterBlockIr", () => {
  it("gives the block the warps of its roles, and its threads the average of their budgets", () => {
    const budgeted = (x) =>
      arch.roles([
        { warps: 1, registers: 40, run: () => t.store(x, [0, 0], f32(1)) },
        { warps: 8, registers: 232, run: () => t.store(x, [1, 0], f32(2)) },
      ]);
    expect(lowered(budgeted, "sm_90a", [FLOATS[0]])("enterBlockIr")).toMatchObject({
      threads: [384, 1, 1],
      registerLimit: 168,
      group: { warpBits: 2, hasFollowers: true, registers: 168 },
    });
  });

  it("allocates the declared buffers first, the most strictly aligned before the others", () => {
    const declaring = (x) => {
      arch.mbarrier().arrive();
      arch.shared(f32, [4]).set([0], 1);
      arch.shared(f32, [8, 32], { swizzle: true }).store(t.load(x, [0, 0], [8, 32]));
    };
    const { ops } = lowered(declaring, "sm_90", [FLOATS[0]])("enterBlockIr").body;
    expect(ops.slice(0, 3).map((op: any) => op.buffer.shape)).toEqual([[8, 32], [4], []]);
  });
});

describe("checkTarget", () => {
  it("changes nothing", () => {
    const after = lowered(matmul, "sm_80", HALVES);
    expect(after("checkTarget")).toBe(after("enterBlockIr"));
  });

  it.each([
    ["sm_80 has no fenceProxyAsync", "sm_80", () => arch.fenceProxyAsync()],
    ["sm_100a has no wgmma", "sm_100a", () => arch.wgmmaAccumulator(f32, [64, 64]).store(0)],
    ["gfx942 has no launchDependents", "gfx942", () => arch.launchDependents()],
    ["metal has no f64", "metal", (x) => t.store(x, [0, 0], f32(Math.sqrt(f64(t.load(x, [1, 0], [8, 8])))))],
  ])("says that %s, and where", (message, target, body: any) => {
    const error = errorOf(() => lowered((x) => body(x), target, [FLOATS[0]]));
    expect(error).toMatchObject({ code: "unsupported-on-target", message: expect.stringContaining(message) });
    expect(error.location).toBeDefined();
  });
});

describe("allocateSharedMemory", () => {
  const scratchOf = (program) => find(program, "convert").flatMap(({ scratch }) => scratch ?? []);

  it("reuses a pipeline's memory once it is freed", () => {
    const program = lowered(matmul, "sm_80", HALVES, { stages: 3 })("allocateSharedMemory");
    expect(find(program, "allocate").map(({ offset }) => offset)).toEqual([0, 49152]);
    expect(scratchOf(program)).toEqual([{ start: 0, end: 32768 }]);
    expect(program.sharedBytes).toBe(98304);
  });

  it("gives an exchange only what a buffer leaves", () => {
    const crowded = (x, y) => {
      arch.shared(f32, [7000]).set([0], 1);
      transpose(x, y, {});
    };
    const program = lowered(crowded, "metal", FLOATS)("allocateSharedMemory");
    expect(scratchOf(program)).toEqual([{ start: 28032, end: 28032 + 4096 }]);
  });

  it("gives one role's exchange less, so that another's fits", () => {
    const both = (x, y, z) =>
      arch.roles([
        { warps: 4, run: () => transpose(x, y, { SIZE: 128 }) },
        { warps: 4, run: () => transpose(x, z, { SIZE: 128 }) },
      ]);
    const program = lowered(both, "metal", [...FLOATS, FLOATS[0]])("allocateSharedMemory");
    expect(scratchOf(program).map(({ start, end }) => end - start)).toEqual([16384, 16384]);
  });

  it("keeps the memory of roles apart, since they run at the same time", () => {
    const both = (x, y, z) =>
      arch.roles([
        { warps: 4, run: () => transpose(x, y, {}) },
        { warps: 4, run: () => transpose(x, z, {}) },
      ]);
    expect(scratchOf(lowered(both, "sm_80", [...FLOATS, FLOATS[0]])("allocateSharedMemory"))).toEqual([
      { start: 0, end: 16384 },
      { start: 16384, end: 32768 },
    ]);
  });
});
