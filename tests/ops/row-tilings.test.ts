/** What the row operators launch for long rows, and that every candidate tiling of theirs is right. */
import { bf16, empty, f32, f64, i32 } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";
import { resolveGrid } from "../../runtime/launch/grid.js";
import { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { observe } from "../../stdlib/registry/offers.js";
import { present } from "../support/devices.js";
import { Maker, runCase } from "./harness.js";
import { isFullTier } from "./tiers.js";

describe("on an H100", () => {
  const device = new RecordingDevice("sm_90a");
  const logits = (rows: number) => empty([rows, 128256], { dtype: bf16, device });

  /** Of each launch. Nothing is compiled. */
  function blocksOf(call: () => unknown): number[] {
    const counts: number[] = [];
    const launch = (_, grid, __, { constants }) => {
      const sizes = resolveGrid(grid, { device, constants: () => constants } as any)!;
      counts.push(sizes.reduce((a, b) => a * b));
    };
    observe({ launch }, call);
    return counts;
  }

  it.each([
    ["softmax", () => ops.softmax(logits(1))],
    ["crossEntropy", () => ops.crossEntropy(logits(1), empty([1], { dtype: i32, device }))],
    ["reduce", () => ops.reduce(logits(1), "sum")],
    ["topk", () => ops.topk(logits(1), 64)],
    ["sample", () => ops.sample(logits(1), { topP: 0.9, seed: 1 })],
  ])("%s shares one long row among blocks", (_, call) => expect(blocksOf(call)[0]).toBeGreaterThanOrEqual(8));

  it.each([7, 100_001])(
    "a norm's gradient has tiles for unaligned rows of %i f64, of which a thread holds few",
    (width) => {
      const x = empty([3, width], { dtype: f64, device });
      expect(blocksOf(() => ops.layerNormBackward(x, x))[0]).toBeGreaterThan(0);
    },
  );

  it("softmax of many long rows takes one launch", () => {
    expect(blocksOf(() => ops.softmax(logits(4096)))).toHaveLength(1);
  });
});

const CALLS: [name: string, operator: any, args: (make: Maker) => unknown[]][] = [
  ["softmax of long rows", ops.softmax, (make) => [make.normal([2, 20011], bf16)]],
  ["rmsNorm", ops.rmsNorm, (make) => [make.normal([5, 1000], f32)]],
  ["reduce along columns", ops.reduce, (make) => [make.normal([700, 70]), "sum", { axis: 0 }]],
  ["topk", ops.topk, (make) => [make.normal([2, 9001]), 40]],
];

describe.each(present(...(isFullTier ? ["sim:sm_100a", "sim:gfx942", "sim:metal"] : ["ref"])))("on %s", (device) => {
  it.each(isFullTier ? CALLS : CALLS.slice(1, 2))("every tiling of %s is right", (name, operator, args) => {
    const given = args(new Maker(device));
    const tilings = operator.implementations(...given)[0].tilings(...given);
    expect(tilings.length).toBeGreaterThan(1);
    for (const { run } of tilings) {
      runCase({ name, operator: Object.assign(run, { reference: operator.reference }), args }, device);
    }
  });
});
