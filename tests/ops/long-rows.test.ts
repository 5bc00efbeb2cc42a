/** How the row operators divide their work, and that each of their candidate tilings is right. */
import { bf16, empty, f32, getDevice, launch, randn } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";
import type { PtxDevice } from "../../runtime/devices/sim/ptx.js";
import { observe } from "../../stdlib/registry/offers.js";
import { present } from "../support/devices.js";
import { Maker, runCase } from "./harness.js";
import { isFullTier } from "./tiers.js";

const H100 = { device: "sim:sm_90a", processors: 132 };

describe("one row of 128,256 on an H100", () => {
  const x = empty([1, 128256], { dtype: bf16, device: H100.device });
  const targets = new Maker(H100.device).whole([1], 0, 1);

  /** The blocks of each launch. Nothing is compiled. */
  function blocksOf(call: () => unknown): number[] {
    const blocks: number[] = [];
    const count = (_, grid, __, { constants }): void => {
      blocks.push([typeof grid === "function" ? grid(constants) : grid].flat().reduce((a, b) => a * b));
    };
    observe({ processors: H100.processors, launch: count as any }, call);
    return blocks;
  }

  /** `finishing` launches at the end read little of the row. */
  it.each<[name: string, call: () => unknown, finishing: number]>([
    ["softmax", () => ops.softmax(x), 0],
    ["softmaxBackward", () => ops.softmaxBackward(x, x), 0],
    ["crossEntropy", () => ops.crossEntropy(x, targets), 1],
    ["crossEntropyBackward", () => ops.crossEntropyBackward(x.select(1, 0), x, targets), 0],
    ["reduce", () => ops.reduce(x, "argmax"), 1],
    ["cumsum", () => ops.cumsum(x), 0],
    ["topk", () => ops.topk(x, 64), 3],
    ["sample", () => ops.sample(x, { topP: 0.9, seed: 1 }), 1],
  ])("is shared among blocks in %s", (_, call, finishing) => {
    const blocks = blocksOf(call);
    expect(blocks.length).toBeGreaterThan(finishing);
    expect(Math.min(...blocks.slice(0, blocks.length - finishing))).toBeGreaterThanOrEqual(16);
  });
});

it("topk moves little more memory than its input has", () => {
  const device = getDevice("sim:sm_80") as PtxDevice;
  const x = randn([65536], { dtype: f32, seed: 1, device });
  let bytes = 0;
  const counted: typeof launch = (kernel, grid, args, settings) => {
    launch(kernel, grid, args, settings);
    bytes += 32 * device.counts!.globalTransactions;
  };
  observe({ launch: counted as any }, () => ops.topk(x, 32));
  expect(bytes / (4 * x.size)).toBeGreaterThan(1);
  expect(bytes / (4 * x.size)).toBeLessThan(1.2);
});

const CALLS: [name: string, operator: any, args: (m: Maker) => unknown[]][] = [
  ["softmax of whole rows", ops.softmax, (m) => [m.normal([5, 200], bf16)]],
  ["softmax of long rows", ops.softmax, (m) => [m.normal([1, 33_000], bf16)]],
  ["reduce", ops.reduce, (m) => [m.normal([33_000]), "argmin"]],
  ["cumsum", ops.cumsum, (m) => [m.normal([600, 24]), { axis: 0 }]],
  ["topk", ops.topk, (m) => [m.normal([3, 600], bf16), 20]],
];

describe.each(isFullTier ? present("sim:sm_90a", "sim:gfx942", "sim:metal") : [])("every tiling, on %s", (device) => {
  it.each(CALLS)("of %s", (name, { implementations, reference }, args) => {
    const tilings = implementations()[0].tilings(...args(new Maker(device)));
    expect(tilings.length).toBeGreaterThan(1);
    for (const { run } of tilings) runCase({ name, operator: Object.assign(run, { reference }), args }, device);
  });
});
