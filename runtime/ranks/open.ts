/** Picks the engine for a device. */
import { TilecError } from "../../core/errors.js";
import type { Device } from "../devices/device.js";
import { getDevice } from "../devices/registry.js";
import type { Engine } from "./engine.js";
import { hasSimulatedRanks, SimulatedEngine } from "./simulated/engine.js";
import { simulation } from "./simulated/thread.js";

/** The options of `init`. */
export interface InitOptions {
  /** The device that holds this rank's symmetric tensors and runs its kernels. By default the default device. */
  readonly device?: string | Device;
}

export const INIT_OPTIONS = ["device"];

export function openEngine(options: InitOptions): Engine {
  const device = getDevice(options.device);
  if (simulation.thread || hasSimulatedRanks(device.name)) return new SimulatedEngine(device);
  throw new TilecError("unsupported-on-device", `${device.name} cannot reach other ranks`, {
    hint: 'tilec/dist runs on "cuda" with NVSHMEM, on "cpu" with Open MPI, and on simulated ranks',
  });
}
