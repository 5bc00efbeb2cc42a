/** Picks the engine for a device. */
import { TilecError } from "../../core/errors.js";
import { CpuDevice } from "../devices/cpu/device.js";
import type { Device } from "../devices/device.js";
import { getDevice } from "../devices/registry.js";
import type { Engine } from "./engine.js";
import { MpiEngine } from "./mpi/engine.js";
import { invitationIn } from "./nvshmem/bootstrap.js";
import { chooseCard } from "./nvshmem/card.js";
import { openNvshmem } from "./nvshmem/index.js";
import { hasSimulatedRanks, SimulatedEngine } from "./simulated/engine.js";
import { refuseOtherCopy, simulation } from "./simulated/thread.js";

/** The options of `init`. */
export interface InitOptions {
  /**
   * The device that holds this rank's symmetric tensors and runs its kernels. By default the default device. If that
   * is NVIDIA's, or with "cuda", each rank of a machine takes its own card and makes it the default.
   */
  readonly device?: string | Device;
  /** For NVSHMEM with no MPI: what `uniqueId` gave on one of the ranks. It needs `rank` and `size`. */
  readonly uniqueId?: string;
  /** With `uniqueId`, this process's rank. */
  readonly rank?: number;
  /** With `uniqueId`, how many ranks there are. */
  readonly size?: number;
}

export const INIT_OPTIONS = ["device", "uniqueId", "rank", "size"];

export function openEngine(options: InitOptions): Engine {
  refuseOtherCopy();
  const invitation = invitationIn(options);
  const card = simulation.thread ? undefined : chooseCard(options.device, invitation?.rank ?? 0);
  if (card) return openNvshmem(card, invitation);
  const device = getDevice(options.device);
  if (invitation) {
    throw new TilecError("unsupported-on-device", `ranks on ${device.name} cannot find each other by a unique id`, {
      hint: 'only NVSHMEM has one, on "cuda"; call dist.init() with none, under mpirun or `tilec run --ranks N`',
    });
  }
  if (simulation.thread || hasSimulatedRanks(device.name)) return new SimulatedEngine(device);
  if (device instanceof CpuDevice) return new MpiEngine(device);
  throw new TilecError("unsupported-on-device", `${device.name} cannot reach other ranks`, {
    hint: 'tilec/dist runs on "cuda" with NVSHMEM, on "cpu" with Open MPI, and on simulated ranks',
  });
}
