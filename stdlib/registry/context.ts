/** What an implementation launches through, so that one piece of code can be run, tuned, or compiled ahead. */
import type { DType, Element } from "../../compiler/api/dtypes.js";
import { definitionOf, isKernel, kernelName } from "../../compiler/api/kernel.js";
import type { ArgumentsOf, ConstantsOf, KernelFunction } from "../../compiler/api/kernel.js";
import { findTarget } from "../../compiler/targets/index.js";
import { isArray } from "../../runtime/checks.js";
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
import { distinctTilings, observing } from "./offers.js";
import type { ScopeSettings } from "./scope.js";

/** Tile sizes, side by side with the options `warps`, `stages`, `specialize` and `cluster`. */
export type Tiling = Readonly<Record<string, number | boolean | readonly number[] | undefined>>;

/** Values for some parts of a tiling, of which every combination is tried; or a list of such combinations. */
export type TuningSpace = Readonly<Record<string, readonly number[]>> | readonly Tiling[];

/** The spaces of one kernel, by the kind of device. */
export interface TuningSpaces {
  /** For `cpu`. */
  readonly cpu?: TuningSpace;
  /** For any GPU that has no space of its own. */
  readonly gpu?: TuningSpace;
  /** For AMD's GPUs. */
  readonly hip?: TuningSpace;
  /** For Apple's GPUs. */
  readonly metal?: TuningSpace;
}

/** The constants and options of one launch of an implementation. */
export interface KernelSetup<Constants = Record<string, unknown>> {
  /** The constants that the result depends on. */
  readonly constants?: Partial<Constants>;
  /** The constants and options that only the speed depends on. */
  readonly tiling?: Tiling;
  /** Other values for `tiling` that tuning tries. */
  readonly space?: TuningSpaces;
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
  const { warps, stages, cluster, specialize, ...sizes } = tiling;
  // A kernel may have a constant called `specialize`, to which a tiling gives a number.
  const switches = typeof specialize === "boolean" ? { specialize } : undefined;
  const numbers = typeof specialize === "number" ? { specialize } : undefined;
  return { constants: { ...constants, ...sizes, ...numbers }, warps, stages, cluster, ...switches } as LaunchSettings;
}

const familySpaces = new WeakSet<TuningSpaces>();

/** The space of a tiling that its family has chosen, and so has offered already. */
export function familySpace(tilings: readonly Tiling[]): TuningSpaces {
  const spaces = { cpu: tilings, gpu: tilings };
  familySpaces.add(spaces);
  return spaces;
}

function spaceFor({ deviceType }: Machine, spaces: TuningSpaces = {}): TuningSpace | undefined {
  if (deviceType === "cpu") return spaces.cpu;
  return (deviceType === "hip" || deviceType === "metal" ? spaces[deviceType] : undefined) ?? spaces.gpu;
}

/** The default tiling is always a candidate, so tuning never makes a kernel slower. */
function candidatesOf(tiling: Tiling, space: TuningSpace, isWhole: boolean): Tiling[] {
  const points = isArray(space) ? (space as Tiling[]) : (listConfigs({ space }) as Tiling[]);
  return [tiling, ...points.map((point) => (isWhole ? point : { ...tiling, ...point }))];
}

const isOfFamily = ({ space }: KernelSetup): boolean => space !== undefined && familySpaces.has(space);

/** The setup, with the tiling that an observer wants in place of the default. */
function offered(machine: Machine, kernel: KernelFunction, setup: KernelSetup): KernelSetup {
  const { pick } = observing.current;
  const space = pick && isKernel(kernel) && !isOfFamily(setup) ? spaceFor(machine, setup.space) : undefined;
  if (!space) return setup;
  const { tiling: chosen = {} } = setup;
  const name = kernelName(definitionOf(kernel));
  const picked = pick?.({ name, key: name, chosen, space: distinctTilings(candidatesOf(chosen, space, false)) });
  return picked ? { ...setup, tiling: picked } : setup;
}

export const machineOf = ({ target, properties }: Device): Machine => ({
  target,
  deviceType: deviceTypeOf(target),
  processors: observing.current.processors ?? properties.processors,
});

/** Runs `body` with a context whose launches go to `perform`, and whose scratch tensors are on `device`. */
export function inContext(machine: Machine, device: Device, perform: Launch, body: (context: Context) => void): void {
  const temporaries: Tensor<Element>[] = [];
  try {
    body({
      ...machine,
      launch: (kernel, grid, args, setup = {}) => perform(kernel, grid as Grid, args, offered(machine, kernel, setup)),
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

/** The kernel, tuned over `space`. */
function tunedKernel(kernel: KernelFunction, setup: KernelSetup, space: TuningSpace): KernelFunction {
  const { tiling = {} } = setup;
  const bySetup = tunedKernels.get(kernel) ?? new Map<string, KernelFunction>();
  const key = JSON.stringify([tiling, space]);
  const known = bySetup.get(key);
  if (known) return known;
  const tuned = autotuneOperator(kernel, candidatesOf(tiling, space, isOfFamily(setup)));
  bySetup.set(key, tuned);
  tunedKernels.set(kernel, bySetup);
  return tuned;
}

export function launcherFor(machine: Machine, { tune, stream }: ScopeSettings): Launch {
  return (kernel, grid, args, setup) => {
    // A kernel from a bundle has only the configuration that it was compiled with.
    const space = tune && isKernel(kernel) ? spaceFor(machine, setup.space) : undefined;
    if (!space) return (observing.current.launch ?? launch)(kernel, grid, args, { ...settingsOf(setup), stream });
    launch(tunedKernel(kernel, setup, space), grid, args, { constants: setup.constants, stream });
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
