/** `launch` and its two relatives. */
import { hostOnly } from "../../compiler/frontend/builtins/define.js";
import type { ConstantsOf, KernelFunction, LaunchArguments } from "../../compiler/api/kernel.js";
import { checkOptionNames, isRecord } from "../checks.js";
import type { Stream } from "../devices/device.js";
import { checkStream } from "../devices/registry.js";
import { RankKernel } from "../ranks/launch.js";
import { Storage } from "../tensor/storage.js";
import { checkArgumentList } from "./arguments.js";
import { runAsync } from "./awaited.js";
import type { LaunchSettings } from "./configuration.js";
import type { Executable } from "./executable.js";
import { blocksAlong, resolveGrid, type Grid } from "./grid.js";
import { launcherOf } from "./launcher.js";
import { checkWritable } from "./read-only.js";
import { launches, refuseWhileCapturing } from "./recording.js";

/**
 * The grid of a launch of the kernel `F`: the blocks along one to three axes, or a function from its constants to that.
 */
export type GridOf<F> = Grid<Required<ConstantsOf<F>>>;

/** Constants with no default may come from a tuning configuration, so the types require none. */
export type LaunchOptions<F = KernelFunction> = LaunchSettings<Partial<ConstantsOf<F>>>;

export function select(kernel: object, grid: Grid, args: unknown, settings: LaunchSettings | undefined): Executable {
  const launcher = launcherOf(kernel);
  checkArgumentList(args);
  if (settings !== undefined && !isRecord(settings)) checkOptionNames("launch", settings, ["constants"]);
  const executable = launcher.select(args, settings, grid);
  if (Storage.hasMadeReadOnly) checkWritable(executable, args);
  return executable;
}

function run(
  executable: Executable,
  slots: readonly unknown[],
  x: number,
  y: number,
  z: number,
  stream: Stream | undefined,
): void {
  if (launches.awaited === undefined) executable.run(slots, x, y, z, stream);
  else launches.awaited.launch(executable, slots, x, y, z, stream);
}

/** Kept out of `submit`, which would otherwise allocate a closure's context on every launch. */
function record(executable: Executable, slots: readonly unknown[], x: number, y: number, z: number): void {
  if (executable.logs) refuseWhileCapturing("launch a kernel that prints or asserts");
  // Loading it may wait for the device, which is forbidden once the device itself is capturing.
  if (executable.loaded instanceof RankKernel) executable.loaded.load();
  launches.recording?.add(executable.device, (stream) => run(executable, slots, x, y, z, stream), slots);
}

export function submit(
  executable: Executable,
  slots: readonly unknown[],
  grid: readonly number[],
  stream: Stream | undefined,
): void {
  const x = grid[0];
  const y = blocksAlong(grid, 1);
  const z = blocksAlong(grid, 2);
  launches.lastDevice = executable.device;
  if (launches.recording !== undefined) record(executable, slots.slice(), x, y, z);
  else run(executable, slots, x, y, z, stream);
}

/**
 * Runs a kernel on the device of its tensors, and compiles it first if these kinds of arguments are new.
 * On a GPU it only queues the work.
 */
export function launch<F extends KernelFunction>(
  kernel: F,
  grid: GridOf<F>,
  args: LaunchArguments<F>,
  options?: LaunchOptions<F>,
): void;
export function launch(kernel: object, grid: Grid, args: readonly unknown[], settings?: LaunchSettings): void {
  const executable = select(kernel, grid, args, settings);
  const stream = checkStream(settings?.stream, executable.device);
  const sizes = resolveGrid(grid, executable);
  if (sizes !== undefined) submit(executable, executable.layout.slotsOf(args), sizes, stream);
}

/** As `launch`, but settles when the kernel has finished. On `cpu` and on GPUs the event loop runs meanwhile. */
export function launchAsync<F extends KernelFunction>(
  kernel: F,
  grid: GridOf<F>,
  args: LaunchArguments<F>,
  options?: LaunchOptions<F>,
): Promise<void>;
export async function launchAsync(
  kernel: object,
  grid: Grid,
  args: readonly unknown[],
  settings?: LaunchSettings,
): Promise<void> {
  const executable = select(kernel, grid, args, settings);
  refuseWhileCapturing("wait for a launch");
  const stream = checkStream(settings?.stream, executable.device);
  const sizes = resolveGrid(grid, executable);
  if (sizes !== undefined) await runAsync(() => submit(executable, executable.layout.slotsOf(args), sizes, stream));
}

/** Checks and compiles a launch now, and gives a function that makes it with no further look-up. */
export function bind<F extends KernelFunction>(
  kernel: F,
  grid: GridOf<F>,
  args: LaunchArguments<F>,
  options?: LaunchOptions<F>,
): () => void;
export function bind(kernel: object, grid: Grid, args: readonly unknown[], settings?: LaunchSettings): () => void {
  const executable = select(kernel, grid, args, settings);
  const stream = checkStream(settings?.stream, executable.device);
  const sizes = resolveGrid(grid, executable)?.slice();
  const slots = [...executable.layout.slotsOf(args)];
  return () => {
    if (sizes !== undefined) submit(executable, slots, sizes, stream);
  };
}

hostOnly("call the other kernel as a function, which inlines it, or launch it after this one", {
  launch,
  launchAsync,
  bind,
});
