/** The configurations that a tuned kernel chooses among. */
import type { Constants } from "../../compiler/frontend/index.js";
import { checkKernelOptions, isReservedName } from "../../compiler/api/options.js";
import { TilecError } from "../../core/errors.js";
import { encodeConstants } from "../cache/values.js";
import { isArray, isRecord, show } from "../checks.js";
import type { LaunchSettings } from "../launch/configuration.js";

/** Constants and kernel options side by side, which `isOptionOf` tells apart. */
export type FlatConfig = Constants;

export function toSettings(config: FlatConfig, isOption = isReservedName): LaunchSettings {
  const entries = Object.entries(config);
  const options = checkKernelOptions(Object.fromEntries(entries.filter(([name]) => isOption(name))));
  return { ...options, constants: Object.fromEntries(entries.filter(([name]) => !isOption(name))) };
}

/** Equal for equal configurations, in any process. */
export const configText = (config: FlatConfig): string => JSON.stringify(encodeConstants(config));

export function describeConfig(config: FlatConfig): string {
  const settings = Object.entries(config).map(([name, value]) => `${name}=${show(value)}`);
  return settings.join(" ") || "the defaults";
}

function badSpace(problem: string): TilecError {
  return new TilecError("bad-tuning-space", problem, {
    hint: "write { space: { BM: [64, 128], warps: [4, 8] } } or { configs: [{ BM: 64, warps: 4 }, ...] }",
  });
}

function expand(space: unknown): FlatConfig[] {
  if (!isRecord(space)) throw badSpace(`a space must be an object, but is ${show(space)}`);
  return Object.entries(space).reduce<FlatConfig[]>(
    (configs, [name, values]) => {
      if (!isArray(values) || values.length === 0)
        throw badSpace(`${name} needs a list of values, but has ${show(values)}`);
      return configs.flatMap((config) => values.map((value) => ({ ...config, [name]: value })));
    },
    [{}],
  );
}

/** A configuration may also have the form of a launch's options, with its constants apart. */
function flatten(config: unknown): FlatConfig {
  if (!isRecord(config)) throw badSpace(`a configuration must be an object, but is ${show(config)}`);
  const { constants, ...rest } = config;
  return isRecord(constants) ? { ...rest, ...constants } : { ...config };
}

/** Each of `configs`, with each point of `space`. */
export function listConfigs({
  space,
  configs,
}: {
  readonly space?: unknown;
  readonly configs?: unknown;
}): FlatConfig[] {
  if (space === undefined && configs === undefined) throw badSpace("autotune needs a space or a list of configs");
  const listed = configs ?? [{}];
  if (!isArray(listed) || listed.length === 0) throw badSpace(`configs cannot be ${show(configs)}`);
  const points = expand(space ?? {});
  const all = listed.map(flatten).flatMap((config) => points.map((point) => Object.freeze({ ...point, ...config })));
  for (const config of all) toSettings(config);
  return all;
}
