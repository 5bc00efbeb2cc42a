import { bf16, f16, f32, i32, kernel, launch, simulator, spec, u8, zeros } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { sassCost } from "../../cli/inspect/sass.js";
import { add } from "../../examples/add.js";
import { attention } from "../../examples/attention.js";
import { matmul } from "../../examples/matmul.js";
import { Norms } from "../../examples/rmsnorm.js";
import { softmax } from "../../examples/softmax.js";
import { transpose } from "../../examples/transpose.js";
import { compiled, errorOf, filled, plainMatmul, present, scrambled } from "../support/devices.js";
import { hasTools } from "../support/tools.js";

const specs = (dtype, rank, count) => Array(count).fill(spec(dtype, rank));
const WORKLOADS = {
  add: [add, specs(f32, 1, 3)],
  softmax: [softmax, specs(f32, 2, 2)],
  rmsnorm: [Norms.rmsnorm, [spec(f16, 2), spec(f16, 1), spec(f16, 2)]],
  transpose: [transpose, specs(f32, 2, 2)],
  matmul: [matmul, specs(f16, 2, 3)],
  attention: [attention, [...specs(f16, 3, 4), f32(1)]],
};
const compileWorkload = (name, target, options) => compiled(WORKLOADS[name][0], target, WORKLOADS[name][1], options);
const hasLlvm = present("sim:sm_80").length > 0;

describe.runIf(hasLlvm && hasTools("ptxas", "nvdisasm"))("machine instructions", () => {
  // The limits are Triton 3.6's counts, times the share of them that we hold ourselves to.
  it.each([
    ["sm_80", "add", 39 * 1.1 + 15],
    ["sm_80", "softmax", 285 * 1.1 + 15],
    ["sm_80", "rmsnorm", 162 * 1.1 + 15],
    ["sm_80", "transpose", 252 * 1.1 + 15],
    ["sm_80", "matmul", 337 * 0.95],
    ["sm_80", "attention", 768 * 0.95],
    ["sm_90a", "matmul", 95],
    ["sm_90a", "attention", 648],
    ["sm_100a", "matmul", 86],
    ["sm_100a", "attention", 658],
  ])("on %s, %s stays within its count", (target, name, limit) => {
    const cost = sassCost(compileWorkload(name, target).code);
    expect(cost).toMatchObject({ spillBytes: 0, serialized: false });
    expect(cost.loopMma > 0).toBe(name === "matmul" || name === "attention");
    expect(cost.loop || cost.instructions).toBeLessThanOrEqual(limit);
  });
});

describe.runIf(hasLlvm)("paths", () => {
  it.each([
    ["sm_75", ["prefetch", "direct"], /m16n8k8/],
    ["sm_80", ["cp.async", "cp.async", "direct"], /m16n8k16/],
    ["sm_90a", ["tma", "tma", "tma"], /wgmma/],
    ["sm_100a", ["tma", "tma", "tma"], /tcgen05/],
    ["sm_120", ["tma", "tma", "tma"], /m16n8k16/],
  ])("matmul on %s", (target, paths, instruction) => {
    const result = compileWorkload("matmul", target);
    expect(new Set(result.paths)).toEqual(new Set(paths));
    expect(result.remarks.find(({ kind }) => kind === "mma").instruction).toMatch(instruction);
  });

  it.each([4, 8])("takes tiles of 64 rows to tcgen05, with %i warps", (warps) => {
    const [device, options] = ["sim:sm_100a", { constants: { BM: 64, BN: 64, BK: 32 }, warps }];
    const [a, b] = [filled(device, f16, [70, 72], scrambled(1)), filled(device, f16, [72, 56], scrambled(2))];
    const c = zeros([70, 56], { dtype: f16, device });
    launch(matmul, [2, 1], [a, b, c], options);
    expect(c.toArray()).toEqual(plainMatmul(a, b));
    expect(compileWorkload("matmul", "sm_100a", options).code).toContain("tcgen05.mma");
  });

  it.each([
    [3, 64],
    [7, 128],
  ])("runs %i warps as %i threads", (warps, threads) => {
    const device = "sim:sm_80";
    const [x, out] = [filled(device, f32, [40, 24]), zeros([24, 40], { device })];
    launch(transpose, [1, 1], [x, out], { warps });
    expect(out.toArray()).toEqual(x.permute([1, 0]).toArray());
    expect(compileWorkload("transpose", "sm_80", { warps }).threads).toEqual([threads, 1, 1]);
  });

  it("follows a load's hints", () => {
    const hinted = kernel((a, b, c) => {
      let sum = t.zeros([64, 64]);
      for (let k = 0; k < a.shape[1]; k++) {
        sum = t.mma(t.load(a, [0, k], [64, 64], { tma: false }), t.load(b, [k, 0], [64, 64], { latency: 1 }), sum);
      }
      t.store(c, [0, 0], sum, { tma: false });
    });
    expect(compiled(hinted, "sm_90a", specs(f16, 2, 3)).paths).toEqual(["cp.async", "direct", "direct"]);
  });

  it("keeps attention's probabilities in registers", () => {
    const { remarks } = compileWorkload("attention", "sm_80");
    const sources = remarks
      .filter(({ kind }) => kind === "conversion")
      .map(({ span }) => span.source.text.slice(span.start, span.end));
    expect(sources).toEqual([expect.stringMatching(/mma\)?\(query/), expect.stringMatching(/store\)?\(out/)]);
  });

  it("gathers consecutive indices as vectors", () => {
    const copy = kernel((x, out) => {
      const i = t.bid(0) * 512 + t.arange(512);
      t.scatter(out, [i], t.gather(x, [i], { mask: i < out.shape[0] }));
    });
    const { remarks } = compiled(copy, "sm_80", specs(f32, 1, 2));
    expect(remarks.filter(({ kind }) => kind === "access").map(({ vectorBytes }) => vectorBytes)).toEqual([16, 16]);
  });

  it("takes the stages as a limit in a loop whose test is not a plain one", () => {
    const divided = kernel((a, b, c) => {
      let sum = t.zeros([128, 128], f32);
      for (let k = 0; k < a.shape[1] / 64; k++) {
        sum = t.mma(t.load(a, [0, k], [128, 64]), t.load(b, [k, 0], [64, 128]), sum);
      }
      t.store(c, [0, 0], sum);
    });
    const { remarks } = compiled(divided, "sm_86", Array(3).fill(spec(f16, 2)), { stages: 4 });
    const reason = expect.stringContaining("too little shared memory");
    expect(remarks).toContainEqual(expect.objectContaining({ path: "cp.async", reason }));
  });

  it("refuses stages that do not fit, with the bytes of each buffer", () => {
    const error = errorOf(() => compileWorkload("matmul", "sm_86", { stages: 4 }));
    expect(error.code).toBe("shared-memory");
    expect(error.message).toMatch(/131072 bytes[^]*65536 bytes for 4 stages[^]*65536 bytes for 4 stages/);
    expect(error.location.file).toMatch(/matmul\.ts$/);
  });

  it.each([
    ["sm_75", "6.3", "add"],
    ["sm_80", "7.0", "add"],
    ["sm_80", "7.5", "matmul"],
    ["sm_90", "8.0", "matmul"],
  ])("asks %s for PTX %s for %s", (target, version, name) => {
    expect(compileWorkload(name, target).code).toContain(`.version ${version}\n.target ${target}\n`);
  });
});

it.each(present("sim:sm_80"))("has no bank conflict in matmul, attention or transpose on %s", (device) => {
  const [matrix, heads, square] = [
    () => filled(device, f16, [128, 128], scrambled(1)),
    () => zeros([1, 128, 64], { dtype: f16, device }),
    () => zeros([64, 64], { device }),
  ];
  for (const [workload, args] of [
    [matmul, [matrix(), matrix(), matrix()]],
    [attention, [heads(), heads(), heads(), heads(), f32(1)]],
    [transpose, [square(), square()]],
  ]) {
    launch(workload, [1], args);
    expect(simulator(device).counts.sharedRequests).toBeGreaterThan(0);
    expect(simulator(device).counts.bankConflicts).toBe(0);
  }
});

describe.each(present("sim:sm_90a", "sim:sm_100a"))("TMA on %s", (device) => {
  it("leaves rows of 511 elements to ordinary loads", () => {
    const [a, b, c] = [
      filled(device, bf16, [16, 511], () => 1),
      filled(device, bf16, [511, 16], () => 1),
      zeros([16, 16], { device }),
    ];
    launch(matmul, [1, 1], [a, b, c], { constants: { BN: 16 } });
    expect([...c.toArray()]).toEqual(Array(256).fill(511));
  });

  it("stores nothing past a view that is 466 bytes wide", () => {
    const rows = filled(device, u8, [128, 512], () => 9);
    const narrow = kernel((a, out) => {
      const ones = t.load(a, [0, 0], [128, 16]);
      t.store(out, [0, t.bid(0)], u8(t.mma(ones, t.transpose(ones))));
    });
    launch(narrow, [4], [filled(device, f16, [128, 16], () => 1), rows.slice(1, 0, 466)]);
    expect(rows.toArray()).toEqual(Uint8Array.from({ length: 128 * 512 }, (_, i) => (i % 512 < 466 ? 16 : 9)));
  });

  it("starts its pipeline afresh for each tile of a persistent block", () => {
    const persistent = kernel((a, b, c) => {
      for (let i = 0; i < t.cdiv(a.shape[0], 128); i++) {
        let sum = t.full([128, 32], 2);
        for (let k = 0; k < i; k++) sum = t.mma(t.load(a, [i, k], [128, 16]), t.load(b, [k, 0], [16, 32]), sum);
        t.store(c, [i, 0], sum - 2);
      }
    });
    const lower = (i) => ((i % 80) >> 4 < Math.floor(i / 80 / 128) ? scrambled(1)(i) : 0);
    const [a, b] = [filled(device, f16, [640, 80], lower), filled(device, f16, [80, 32], scrambled(2))];
    const c = zeros([640, 32], { dtype: f16, device });
    launch(persistent, [1], [a, b, c]);
    expect([...c.toArray()]).toEqual([...plainMatmul(a, b)]);
  });
});

it.each(present("sim:sm_80"))("drops a mask only in the trips where it is all true, on %s", (simulated) => {
  const masked = kernel(
    (x, out, low, high) => {
      let sum = t.zeros([32, 32]);
      for (let j = 0; j < x.shape[0] / 32; j++) {
        const tile = t.load(x, [j, 0], [32, 32]);
        const inside = low + j * 24 + t.arange(32) <= high + t.expandDims(t.arange(32), 1);
        sum += inside ? t.mma(tile, tile) : 1;
      }
      t.store(out, [0, 0], sum);
    },
    { warps: 1 },
  );
  const MOST = 2 ** 31 - 1;
  for (const [low, high] of [
    [0, -40],
    [0, 30],
    [0, 31],
    [0, 54],
    [0, 55],
    [5, 500],
    [MOST - 70, MOST - 31],
    [0, MOST - 5],
    [-MOST, MOST - 31],
  ]) {
    const [expected, actual] = ["ref", simulated].map((device) => {
      const out = zeros([32, 32], { device });
      launch(masked, [1], [filled(device, f16, [128, 32], scrambled(1)), out, i32(low), i32(high)]);
      return out.toArray();
    });
    expect(actual, `${low}, ${high}`).toEqual(expected);
  }
});
