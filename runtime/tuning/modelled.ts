/** The timing model's time for a launch on a PTX simulator: what the card of its target would take. */
import { TilecError } from "../../core/errors.js";
import { describeError, predict } from "../../simulator/timing/index.js";
import type { Prediction } from "../../simulator/timing/interface.js";
import { messageOf } from "../checks.js";
import type { Device } from "../devices/device.js";
import { PtxDevice } from "../devices/sim/ptx.js";
import { RecordingDevice, whyNotModelled } from "../devices/sim/recording-device.js";
import { slotsOf } from "../launch/arguments.js";
import { blocksAlong, resolveGrid } from "../launch/grid.js";
import { mapSlots } from "../launch/groups.js";
import { Storage } from "../tensor/storage.js";
import { TensorView } from "../tensor/view.js";
import { describeConfig } from "./space.js";
import type { Candidate, SweepRequest } from "./sweep.js";

/** For a PTX simulator: why its sweeps must count traffic, if they must. */
function obstacleToModel({ target }: Device): string | undefined {
  const wanted = process.env.TILEC_TUNE_BY || "model";
  if (wanted === "model") return whyNotModelled(target);
  if (wanted === "traffic") return "TILEC_TUNE_BY asks for it";
  throw new TilecError("bad-environment", `TILEC_TUNE_BY is "${wanted}"`, { hint: 'it must be "model" or "traffic"' });
}

export const isRankedByModel = (device: Device): boolean => device instanceof PtxDevice && !obstacleToModel(device);

/** One for each target, since a kernel keeps its code for each device that it has seen. */
const recorders = new Map<string, RecordingDevice>();

/** The same views, with the same content, on another device. */
export function mirrored(args: readonly unknown[], device: Device): unknown[] {
  const copies = new Map<Storage, Storage>();
  const copyOf = (storage: Storage): Storage => {
    const memory = device.allocate(storage.byteLength);
    memory.copyFrom(0, storage.live(), 0, storage.byteLength);
    return new Storage(device, memory);
  };
  const mirror = (value: unknown): unknown => {
    if (!(value instanceof TensorView)) return value;
    const { storage, dtype, sizes, steps, byteOffset, skipped } = value;
    const copy = copies.get(storage) ?? copyOf(storage);
    copies.set(storage, copy);
    return new TensorView(copy, dtype, sizes, steps, byteOffset, skipped);
  };
  return mapSlots(args, mirror);
}

/**
 * The simulator's code has line information, which changes the machine code a little. So the kernel is compiled again,
 * for a device that gets what a card would.
 */
function predictLaunch(
  { launcher, device: { target }, args, grid }: SweepRequest,
  { settings }: Candidate,
): Prediction {
  const device = recorders.get(target) ?? new RecordingDevice(target);
  recorders.set(target, device);
  const copies = mirrored(args, device);
  const slots = slotsOf(copies);
  try {
    const executable = launcher.select(copies, { ...settings, device }, grid);
    const sizes = resolveGrid(grid, executable);
    if (!sizes) throw new TilecError("not-modelled", "its grid is empty");
    const [launch] = device.record(() => {
      executable.run(slots, sizes[0], blocksAlong(sizes, 1), blocksAlong(sizes, 2), undefined);
    });
    return predict(launch);
  } finally {
    for (const value of slots) if (value instanceof TensorView) value.storage.dispose();
  }
}

export interface Modelling {
  /** A time for every candidate, or for none: times and counts of traffic cannot be compared. */
  readonly milliseconds?: ReadonlyMap<Candidate, number>;
  /** What the candidates are ranked by, for the user. Absent if the device is not a PTX simulator. */
  readonly note?: string;
}

/** `announce` is called before each prediction. */
export function modelCandidates(
  request: SweepRequest,
  candidates: readonly Candidate[],
  announce: (position: number) => void,
): Modelling {
  if (!(request.device instanceof PtxDevice)) return {};
  const counted = (reason: string): Modelling => ({ note: `Ranked by counted memory traffic, since ${reason}.` });
  const obstacle = obstacleToModel(request.device);
  if (obstacle) return counted(obstacle);

  const milliseconds = new Map<Candidate, number>();
  const sentences = new Set<string>();
  for (const [position, candidate] of candidates.entries()) {
    announce(position);
    try {
      const { gpu, seconds, assumptions } = predictLaunch(request, candidate);
      milliseconds.set(candidate, 1000 * seconds);
      sentences.add(`Ranked by times modelled for the ${gpu}, not measured (${describeError(gpu)}).`);
      for (const assumption of assumptions) sentences.add(assumption);
    } catch (error) {
      return counted(`${describeConfig(candidate.config)} could not be modelled: ${messageOf(error).split("\n")[0]}`);
    }
  }
  return { milliseconds, note: [...sentences].join(" ") };
}
