/** What an implementation launches through, so that one piece of code can be run, tuned, or compiled ahead. */
import type { DType, Element } from "../../compiler/api/dtypes.js";
import { isKernel, type ArgumentsOf, type ConstantsOf, type KernelFunction } from "../../compiler/api/kernel.js";
import { findTarget } from "../../compiler/targets/index.js";
import { compile, type Compilation } from "../../runtime/compile.js";
import type { Device } from "../../runtime/devices/device.js";
import type { LaunchSettings } from "../../runtime/launch/configuration.js";
import type { Grid } from "../../runtime/launch/grid.js";
import { launch, type GridOf } from "../../runtime/launch/launch.js";
import { empty } from "../../runtime/tensor/create.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import { autotuneOperator } from "../../runtime/tuning/autotune.js";
import { listConfigs } from "../../runtime/tuning/space.js";
import { deviceTypeOf, type DeviceType } from "./architectures.js";
import type { ScopeSettings } from "./scope.js";

/** Tile sizes, side by side with `warps` and `stages`. */
export type Tiling = Readonly<Record<string, number | undefined>>;

/** Values for some parts of a tiling, of which every combination is tried. */
export type TuningSpace = Readonly<Record<string, readonly number[]>>;

/** The constants and options of one launch of an implementation. */
export interface KernelSetup<Constants = Record<string, unknown>> {
  /** The constants that the result depends on. */
  readonly constants?: Partial<Constants>;
  /** The constants and options that only the speed depends on. */
  readonly tiling?: Tiling;
  /** Other values for `tiling` that tuning tries, on the CPU and on a GPU. */
  readonly space?: { readonly cpu?: TuningSpace; readonly gpu?: TuningSpace };
}

/** What an implementation may know about the device that it generates code for. */
export interface Machine {
  /** The name of the target, such as `sm_90a`. */
  readonly target: string;
  /** The kind of device. It is undefined for a plug-in's device with a target of its own. */
  readonly deviceType: DeviceType | undefined;
  /** How many blocks run at once, at the least. */
  readonly processors: number;
}

/** What an implementation launches its kernels through, so that the same code can be run, tuned or compiled ahead. */
export interface Context extends Machine {
  /** Launches a kernel, or only compiles it. If `setup` has a `space`, the grid must be a function of the constants. */
  launch<F extends KernelFunction>(
    kernel: F,
    grid: GridOf<F>,
    args: ArgumentsOf<F>,
    setup?: KernelSetup<ConstantsOf<F>>,
  ): void;
  /** A tensor with any content, which lasts until the call's kernels have run. */
  scratch<T extends Element>(shape: readonly number[], dtype: DType<T>): Tensor<T>;
}

export type Launch = (kernel: KernelFunction, grid: Grid, args: readonly unknown[], setup: KernelSetup) => void;

export function settingsOf({ constants, tiling = {} }: KernelSetup): LaunchSettings {
  const { warps, stages, ...sizes } = tiling;
  return { constants: { ...constants, ...sizes }, warps, stages };
}

export const machineOf = ({ target, properties }: Device): Machine => ({
  target,
  deviceType: deviceTypeOf(target),
  processors: properties.processors,
});

/** Runs `body` with a context whose launches go to `perform`, and whose scratch tensors are on `device`. */
export function inContext(machine: Machine, device: Device, perform: Launch, body: (context: Context) => void): void {
  const temporaries: Tensor<Element>[] = [];
  try {
    body({
      ...machine,
      launch: (kernel, grid, args, setup = {}) => perform(kernel, grid as Grid, args, setup),
      scratch(shape, dtype) {
        const made = empty(shape, { dtype, device });
        temporaries.push(made);
        return made;
      },
    });
  } finally {
    for (const temporary of temporaries) temporary.dispose();
  }
}

const tunedKernels = new WeakMap<KernelFunction, Map<string, KernelFunction>>();

/** The kernel, tuned over `space`. The default tiling is always a candidate, so tuning never makes it slower. */
function tunedKernel(kernel: KernelFunction, tiling: Tiling, space: TuningSpace): KernelFunction {
  const bySetup = tunedKernels.get(kernel) ?? new Map<string, KernelFunction>();
  const key = JSON.stringify([tiling, space]);
  const known = bySetup.get(key);
  if (known) return known;
  const variants = listConfigs({ space }).map((point) => ({ ...tiling, ...point }));
  const tuned = autotuneOperator(kernel, [tiling, ...variants]);
  bySetup.set(key, tuned);
  tunedKernels.set(kernel, bySetup);
  return tuned;
}

export function launcherFor({ deviceType }: Machine, { tune, stream }: ScopeSettings): Launch {
  return (kernel, grid, args, setup) => {
    // A kernel from a bundle has only the configuration that it was compiled with.
    const space = tune && isKernel(kernel) ? setup.space?.[deviceType === "cpu" ? "cpu" : "gpu"] : undefined;
    if (!space) return launch(kernel, grid, args, { ...settingsOf(setup), stream });
    launch(tunedKernel(kernel, setup.tiling ?? {}, space), grid, args, { constants: setup.constants, stream });
  };
}

/** With no device to ask, work is divided as for a large GPU. */
const ASSUMED_PROCESSORS = 128;

/** The kernels that `body` would launch on `target`. */
export function compileLaunches(target: string, device: Device, body: (context: Context) => void): Compilation[] {
  // Refuses an unknown target, even if `body` launches nothing.
  findTarget(target);
  const processors = device.target === target ? device.properties.processors : ASSUMED_PROCESSORS;
  const compiled: Compilation[] = [];
  const perform: Launch = (kernel, _, args, setup) => {
    compiled.push(compile(kernel, { ...settingsOf(setup), target, args }));
  };
  inContext({ target, deviceType: deviceTypeOf(target), processors }, device, perform, body);
  return compiled;
}
