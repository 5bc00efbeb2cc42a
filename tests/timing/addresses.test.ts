/** The model computes addresses from machine code, and the PTX simulator from PTX. They must touch the same memory. */
import { getDevice, i32, tensor, zeros, type Device } from "tilec";
import { pagedAttention } from "tilec/ops";
import { describe, expect, it } from "vitest";
import { PAIRS } from "../../bench/pairs/list.js";
import { launchTilec } from "../../bench/pairs/pair.js";
import type { PtxDevice } from "../../runtime/devices/sim/ptx.js";
import { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { hasTools } from "../support/tools.js";
import { walkedTraffic } from "./traffic.js";

describe.runIf(hasTools("ptxas", "nvdisasm"))("the model's addresses", () => {
  it.each([
    ["embedding-bag", "sm_100a"],
    ["moe-gather", "sm_80"],
    ["convolution", "sm_90a"],
    ["persistent", "sm_100a"],
    ["paged-decode", "sm_90a"],
  ])("are the simulator's in %s on %s", (name, target) => {
    const pair = PAIRS.find((each) => each.name === name)!;
    const simulator = getDevice(`sim:${target}`) as PtxDevice;
    launchTilec(pair.create("small", simulator), pair.tunings[0]);
    const recorder = new RecordingDevice(target);
    const problem = pair.create("small", recorder);
    const [launch] = recorder.record(() => launchTilec(problem, pair.tunings[0]));
    expect(walkedTraffic(launch, target)).toEqual({
      sectors: simulator.counts!.globalTransactions,
      strays: 0,
      assumptions: [],
    });
  });

  it("follow a length that is clamped, which ptxas makes a minimum with a floor of 0", () => {
    const attend = (device: Device) => {
      const cache = zeros([8, 16, 1, 16], { device });
      const pageTable = tensor([3, 1, 4, 7], { shape: [1, 4], dtype: i32, device });
      const lengths = tensor([37], { dtype: i32, device });
      pagedAttention(zeros([1, 1, 16], { device }), cache, cache, { pageTable, lengths, splits: 1 });
    };
    const simulator = getDevice("sim:sm_90a") as PtxDevice;
    attend(simulator);
    const recorder = new RecordingDevice("sm_90a");
    const [launch] = recorder.record(() => attend(recorder));
    const expected = { sectors: simulator.counts!.globalTransactions, strays: 0, assumptions: [] };
    expect(walkedTraffic(launch, "sm_90a")).toEqual(expected);
  });
});
