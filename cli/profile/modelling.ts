/** The timing model's time for a call of an operator: the sum over its launches, each with a cold L2. */
import type { KernelFunction } from "../../compiler/api/kernel.js";
import { TilecError } from "../../core/errors.js";
import { packageVersion } from "../../core/package.js";
import { findTool } from "../../core/tools.js";
import { digest, findEntry, writeEntry, type EntryLabel } from "../../runtime/cache/store.js";
import { getDevice } from "../../runtime/devices/registry.js";
import { hasKnownContent, type RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { slotsOf } from "../../runtime/launch/arguments.js";
import type { LaunchSettings } from "../../runtime/launch/configuration.js";
import type { Grid } from "../../runtime/launch/grid.js";
import { launch, select } from "../../runtime/launch/launch.js";
import { TensorView } from "../../runtime/tensor/view.js";
import { mirrored } from "../../runtime/tuning/modelled.js";
import { predict } from "../../simulator/timing/index.js";
import type { Limit, TimedLaunch } from "../../simulator/timing/interface.js";
import { observe } from "../../stdlib/registry/offers.js";
import { assemblePtx } from "../inspect/sass.js";

export interface RecordedLaunch {
  readonly timed: TimedLaunch;
  /** Equal for launches that differ only in where their tensors lie. */
  readonly key: string;
}

export interface LaunchTime {
  readonly seconds: number;
  readonly limit: Limit;
  readonly assumptions: readonly string[];
}

/** No access is wider, and no tensor map needs more. */
const ALIGNMENT = 1024;

function keyOf({ ptx, grid, buffers }: TimedLaunch, slots: readonly unknown[]): string {
  const described = slots.map((slot) =>
    slot instanceof TensorView ? [slot.dtypeName, slot.sizes, slot.steps, slot.byteOffset % ALIGNMENT] : slot,
  );
  const contents = buffers.map(({ bytes, content }) => [bytes, content && digest(content)]);
  const text = JSON.stringify([grid, described, contents], (_, value: unknown) =>
    typeof value === "bigint" ? String(value) : value,
  );
  return digest(ptx + text);
}

const cold = (timed: TimedLaunch, slots: readonly unknown[]): RecordedLaunch => ({
  timed: { ...timed, startsCold: true },
  key: keyOf(timed, slots),
});

/** Up to this size of its tensors, a kernel whose inputs are all known is run, to make its results known too. */
const MOST_FOLLOWED_BYTES = 2 ** 26;

/**
 * The model reads indices from memory, such as the tokens that an earlier kernel has sorted by expert. So a kernel that
 * has all its inputs runs on `cpu`. This gives the function that puts the results in place.
 */
function resultsOnHost(
  kernel: KernelFunction,
  grid: Grid,
  args: readonly unknown[],
  settings: LaunchSettings,
): (() => void) | undefined {
  const { written } = select(kernel, grid, args, settings);
  const slots = slotsOf(args);
  const tensors = slots.filter((slot) => slot instanceof TensorView);
  const inputs = tensors.filter((each) => !written.includes(slots.indexOf(each)));
  const bytes = tensors.reduce((total, { storage }) => total + storage.byteLength, 0);
  if (bytes > MOST_FOLLOWED_BYTES || !inputs.every(({ storage }) => hasKnownContent(storage.live()))) return undefined;

  const copies = mirrored(args, getDevice("cpu"));
  launch(kernel, grid, copies, { constants: settings.constants });
  return () => {
    for (const slot of written) {
      const [to, from] = [slots, slotsOf(copies)].map((all) => (all[slot] as TensorView).storage);
      const content = new Uint8Array(from.byteLength);
      from.live().read(0, content);
      to.live().write(0, content);
    }
  };
}

/** The launches that the operators in `body` make on `device`. */
export function recordLaunches(device: RecordingDevice, body: () => unknown): RecordedLaunch[] {
  const recorded: RecordedLaunch[] = [];
  function record(kernel: KernelFunction, grid: Grid, args: readonly unknown[], settings: LaunchSettings): void {
    const putResults = resultsOnHost(kernel, grid, args, settings);
    for (const timed of device.record(() => launch(kernel, grid, args, settings)))
      recorded.push(cold(timed, slotsOf(args)));
    putResults?.();
  }
  // An implementation may also launch without its context.
  const direct = device.record(() => observe({ launch: record }, body));
  const addresses = ({ parameters }: TimedLaunch): string[] => parameters.map((bytes) => bytes.join());
  return [...recorded, ...direct.map((timed) => cold(timed, addresses(timed)))];
}

/** The model changes only with tilec, and the machine code only with `ptxas`. */
function cached<Value>({ entry = "", ptx }: TimedLaunch, key: string, compute: () => Value): Value {
  const fullKey = digest(`${key} ${packageVersion()} ${findTool("ptxas")}`);
  const known = findEntry<EntryLabel & { value: Value }>("predictions", fullKey, () => true);
  if (known) return known.value;
  const made = { kernel: entry, target: /^\.target\s+(\w+)/m.exec(ptx)?.[1] ?? "", value: compute() };
  writeEntry("predictions", fullKey, digest(""), made);
  return made.value;
}

/** The model then leaves out the rest of the warp's work, so its time can be any amount too short. */
const LOST_WARP = /^A warp is taken to end/;

export function timeOf({ timed, key }: RecordedLaunch): LaunchTime {
  const time = cached(timed, key, () => {
    const { seconds, limit, assumptions } = predict(timed);
    return { seconds, limit, assumptions };
  });
  if (!time.assumptions.some((assumption) => LOST_WARP.test(assumption))) return time;
  throw new TilecError("not-modelled", "the timing model cannot follow this kernel past an indirect branch");
}

export const totalSeconds = (launches: readonly RecordedLaunch[]): number =>
  launches.reduce((total, each) => total + timeOf(each).seconds, 0);

export const spilledBytes = (launches: readonly RecordedLaunch[]): number =>
  launches.reduce((total, { timed }) => total + cached(timed, timed.ptx, () => assemblePtx(timed.ptx).spillBytes), 0);

/** From NVIDIA's data sheets of the SXM forms: the A100 with 80 GB, the H100, and the B200. */
export const PEAK_BYTES_PER_SECOND: Readonly<Record<string, number>> = {
  sm_80: 2.039e12,
  sm_90a: 3.35e12,
  sm_100a: 8e12,
};
