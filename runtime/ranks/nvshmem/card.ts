/** Which card a rank takes. */
import { CudaDriver } from "../../devices/cuda/driver.js";
import type { Device } from "../../devices/device.js";
import { DriverDevice } from "../../devices/gpu/device.js";
import { BUILT_IN_PROVIDERS } from "../../devices/providers.js";
import { getDevice, requestedDefault, setDefaultDevice } from "../../devices/registry.js";

export type CudaDevice = DriverDevice & { readonly driver: CudaDriver };

const isCuda = (device: Device): device is CudaDevice =>
  device instanceof DriverDevice && device.driver instanceof CudaDriver;

/** Open MPI's, Slurm's and torchrun's. */
const LOCAL_RANK_VARIABLES = ["OMPI_COMM_WORLD_LOCAL_RANK", "LOCAL_RANK", "SLURM_LOCALID"];

function localRank(): number | undefined {
  const text = LOCAL_RANK_VARIABLES.map((name) => process.env[name] ?? "").find((value) => /^\d+$/.test(value));
  return text === undefined ? undefined : Number(text);
}

/** Counting them opens no context. */
function cardNames(): readonly string[] {
  try {
    return BUILT_IN_PROVIDERS.find(({ name }) => name === "cuda")?.list() ?? [];
  } catch {
    return [];
  }
}

/** The full name of a device that must exist. "cuda" stays as it is, with no card opened, for each rank to take its own. */
export const checkedDeviceName = (name: string): string =>
  name === "cuda" && cardNames().length > 0 ? name : getDevice(name).name;

const isOpenChoice = (device: string | Device | undefined): boolean => device === undefined || device === "cuda";

/**
 * Undefined if the ranks' device is not NVIDIA's. Unless the user has named one card, the ranks of a machine take its
 * cards in turn, and each makes its own the default. `rank` stands in for a local rank that no launcher has given.
 */
export function chooseCard(given: string | Device | undefined, rank: number): CudaDevice | undefined {
  const requested = given ?? requestedDefault();
  const names = isOpenChoice(requested) ? cardNames() : [];
  const device = getDevice(names.length > 0 ? names[(localRank() ?? rank) % names.length] : given);
  if (!isCuda(device)) return undefined;
  if (isOpenChoice(requestedDefault())) setDefaultDevice(device);
  return device;
}
