/** What stands behind each thing that can be launched: a kernel, a tuned kernel, or one from a bundle. */
import { defaultConstants, trace } from "../../compiler/frontend/index.js";
import { definitionOf, type KernelDefinition } from "../../compiler/language/kernel.js";
import type { Signature } from "../../compiler/signature.js";
import { compileCached } from "../cache/kernels.js";
import { once } from "../checks.js";
import type { Device } from "../devices/device.js";
import { ConfigurationTable, type Configuration, type LaunchSettings } from "./configuration.js";
import type { Executable } from "./executable.js";
import type { Grid } from "./grid.js";
import { InterpretedExecutable } from "./interpreted.js";
import { NativeExecutable } from "./native.js";
import { Specializer } from "./specializer.js";

export interface Launcher {
  /** Checks the arguments, and gives the code for them. */
  select(args: readonly unknown[], settings: LaunchSettings | undefined, grid: Grid): Executable;
}

function build(
  definition: KernelDefinition,
  { constants, options }: Configuration,
  device: Device,
  signature: Signature,
): Executable {
  const request = { signature, constants, options: { ...definition.options, ...options } };
  const allConstants = once(() => Object.freeze({ ...defaultConstants(definition, constants), ...constants }));
  if (device.target === "ref") return new InterpretedExecutable(device, trace(definition, request), allConstants);
  const compiled = compileCached(definition, request, device, allConstants);
  return new NativeExecutable(device, compiled.kernel, compiled.constants);
}

class JitLauncher implements Launcher {
  private readonly specializers: ConfigurationTable<Specializer>;

  constructor(definition: KernelDefinition) {
    this.specializers = new ConfigurationTable(
      (configuration) => new Specializer((device, signature) => build(definition, configuration, device, signature)),
    );
  }

  select(args: readonly unknown[], settings: LaunchSettings | undefined): Executable {
    return this.specializers.get(settings).select(args, settings);
  }
}

const launchers = new WeakMap<object, Launcher>();

export function setLauncher(kernel: object, launcher: Launcher): void {
  launchers.set(kernel, launcher);
}

export function launcherOf(kernel: object): Launcher {
  let launcher = launchers.get(kernel);
  if (launcher === undefined) launchers.set(kernel, (launcher = new JitLauncher(definitionOf(kernel))));
  return launcher;
}
