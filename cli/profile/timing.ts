/** The time of a variant: measured on hardware, or modelled. */
import { benchmark } from "../../runtime/benchmark.js";
import type { Device } from "../../runtime/devices/device.js";
import type { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { isNotModelled } from "./candidates.js";
import { PEAK_BYTES_PER_SECOND, recordLaunches, spilledBytes, timeOf, totalSeconds } from "./modelling.js";
import { runVariant, type Variant } from "./variants.js";
import { tensorsIn } from "./workload.js";

export interface Timing {
  readonly source: "measured" | "modelled";
  /** Absent if the model has no costs for the code. `notes` then says so. */
  readonly seconds?: number;
  readonly launches?: number;
  /** Of the longest launch. */
  readonly limit?: string;
  readonly spilledBytes?: number;
  readonly notes: readonly string[];
}

const SAMPLES = 10;
/** Each call gets the next of these sets of arguments, to keep them out of the caches. */
const MOST_WORKSPACES = 16;

export function measured(variant: Variant, device: Device, makeArguments: () => unknown[], bytes: number): Timing {
  function call(args: unknown[]): void {
    const given = tensorsIn(args);
    for (const made of tensorsIn(runVariant(variant, args))) if (!given.includes(made)) made.dispose();
  }
  const filling = Math.ceil((2 * (device.properties.cacheBytes ?? 0)) / Math.max(bytes, 1));
  const { medianMs } = benchmark(call, {
    device,
    workspace: makeArguments,
    workspaces: Math.max(1, Math.min(filling, MOST_WORKSPACES)),
    samples: SAMPLES,
    graph: device.target !== "cpu",
  });
  const notes = filling > MOST_WORKSPACES ? ["Small tensors stay in the cache from one call to the next."] : [];
  return { source: "measured", seconds: medianMs / 1000, notes };
}

export function modelled(variant: Variant, device: RecordingDevice, args: unknown[], bytes: number): Timing {
  const launches = recordLaunches(device, () => runVariant(variant, args));
  const known = { source: "modelled", launches: launches.length, spilledBytes: spilledBytes(launches) } as const;
  if (launches.length === 0) return { ...known, notes: [] };
  try {
    const times = launches.map(timeOf);
    const { limit } = times.reduce((longest, each) => (each.seconds > longest.seconds ? each : longest));
    const seconds = totalSeconds(launches);
    if (bytes > seconds * PEAK_BYTES_PER_SECOND[device.target]) {
      return { ...known, notes: ["Not timed, since the model gives less time than the memory allows."] };
    }
    return { ...known, seconds, limit, notes: times.flatMap((each) => each.assumptions) };
  } catch (error) {
    if (!isNotModelled(error)) throw error;
    return { ...known, notes: [`Not timed, since ${error.message.split("\n")[0]}.`] };
  }
}
