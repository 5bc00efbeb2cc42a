import type { SimulatedRank } from "../../../core/ranks/simulated.js";
import type { Device } from "../device.js";

/** For `ref` and the PTX simulators: the rank that a device is, between `dist.init` and `dist.finalize`. */
export const simulatedRanks = new WeakMap<Device, SimulatedRank>();
