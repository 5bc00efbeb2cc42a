/** `autotune`: a kernel that picks its own configuration. */
import { definitionOf, kernel as markKernel, kernelName } from "../../compiler/api/kernel.js";
import type { ArgumentsOf, ConstantsOf, KernelFunction } from "../../compiler/api/kernel.js";
import type { KernelOptions } from "../../compiler/signature.js";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, show } from "../checks.js";
import type { Device } from "../devices/device.js";
import { setLauncher } from "../launch/launcher.js";
import { listConfigs, type FlatConfig } from "./space.js";
import { Tuner, type TunerOptions, type TuningResult } from "./tuner.js";

/** Constants and kernel options, side by side. */
export type TuningConfig<F> = (ConstantsOf<F> extends Record<string, never> ? unknown : Partial<ConstantsOf<F>>) &
  KernelOptions;

/** For some of the constants and options, the values to try. */
type Space<Config> = { readonly [Name in keyof Config]?: readonly Config[Name][] };

/** The configurations that `autotune` tries, and how it judges them. */
export interface AutotuneOptions<F> {
  /** Values for each constant or option, of which every combination is tried. */
  readonly space?: Space<TuningConfig<F>>;
  /** Configurations to try as they are. With a `space` too, each is tried at each of its points. */
  readonly configs?: readonly TuningConfig<F>[];
  /** Says whether to keep a configuration. It sees the constants' defaults too. */
  readonly prune?: (config: Required<TuningConfig<F>>, args: ArgumentsOf<F>, device: Device) => boolean;
  /** Launches with equal keys share a result. By default: dtypes, and sizes rounded up to a power of two. */
  readonly key?: (args: ArgumentsOf<F>) => unknown;
  /** How far float results may differ, relative to their size. The default depends on the dtype. */
  readonly tolerance?: number;
  /** What to do when results differ; by default, warn. A configuration outside the majority is never chosen. */
  readonly onDisagreement?: "warn" | "throw" | "ignore";
}

/** A kernel whose launches use the best configuration. `results` has the choices, in the order of their first use. */
export type TunedKernel<F> = F & { readonly results: readonly TuningResult<TuningConfig<F>>[] };

function checkOptions(options: TunerOptions): void {
  checkOptionNames("autotune", options, ["space", "configs", "prune", "key", "tolerance", "onDisagreement"]);
  const { prune, key, tolerance = 0, onDisagreement = "warn" } = options;
  const rules = [
    ["prune", prune === undefined || typeof prune === "function", "a function"],
    ["key", key === undefined || typeof key === "function", "a function of the arguments"],
    ["tolerance", typeof tolerance === "number" && tolerance >= 0, "a number from 0"],
    ["onDisagreement", ["warn", "throw", "ignore"].includes(onDisagreement), '"warn", "throw" or "ignore"'],
  ] as const;
  for (const [name, holds, expected] of rules) {
    if (!holds) throw new TilecError("bad-option", `${name} must be ${expected}, but is ${show(options[name])}`);
  }
}

/**
 * Gives a kernel that is launched like any other. The first launch with each key tries the configurations on copies
 * of the tensors that the kernel writes, and the best is kept on disk for that model of device.
 */
export function autotune<F extends KernelFunction>(kernel: F, options: AutotuneOptions<F>): TunedKernel<F>;
export function autotune(kernel: KernelFunction, options: object): KernelFunction {
  const name = kernelName(definitionOf(kernel));
  checkOptions(options);
  return withTuner(kernel, new Tuner(kernel, name, listConfigs(options), options));
}

/** `autotune` for an operator's kernel, whose results outlast changes to its arguments and constants. */
export function autotuneOperator(kernel: KernelFunction, configs: readonly FlatConfig[]): KernelFunction {
  const name = kernelName(definitionOf(kernel));
  return withTuner(kernel, new Tuner(kernel, name, listConfigs({ configs }), { isOperator: true }));
}

function withTuner(kernel: KernelFunction, tuner: Tuner): KernelFunction {
  const tuned = Object.assign(markKernel(kernel), { results: tuner.results });
  setLauncher(tuned, tuner);
  return tuned;
}
