/** What stands behind each thing that can be launched: a kernel, a tuned kernel, or one from a bundle. */
import { countsByContent, type Captures } from "../../compiler/frontend/captures.js";
import { fingerprintHolds, parameterNames, trace, type Fingerprint } from "../../compiler/frontend/index.js";
import { definitionOf, type KernelDefinition } from "../../compiler/api/kernel.js";
import type { Signature } from "../../compiler/signature.js";
import { warn } from "../../core/warnings.js";
import { gridConstants } from "../cache/defaults.js";
import { compileCached } from "../cache/kernels.js";
import { once } from "../checks.js";
import { lacksCompiler } from "../devices/cpu/interpreting.js";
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

function warnOfInterpreter(): void {
  const message =
    "LLVM does not load, so on cpu the kernels that are in no bundle are interpreted, which is hundreds of times slower";
  warn("slow-default-device", message, { hint: "run `tilec setup` to install LLVM; `tilec doctor` says more" });
}

function build(
  definition: KernelDefinition,
  { constants, options }: Configuration,
  device: Device,
  signature: Signature,
): { executable: Executable; captures: Captures } {
  const request = { signature, constants, options: { ...definition.options, ...options } };
  if (device.target === "ref" || lacksCompiler(device)) {
    if (device.target !== "ref") warnOfInterpreter();
    const program = trace(definition, request);
    const forGrid = once(() => gridConstants(definition, request));
    return { executable: new InterpretedExecutable(device, program, forGrid), captures: program.captures };
  }
  const { kernel, signature: completed, captures, defaults } = compileCached(definition, request, device);
  const forGrid = once(() => gridConstants(definition, request, defaults));
  const source = once(() => trace(definition, request));
  return { executable: new NativeExecutable(device, kernel, completed, forGrid, source), captures };
}

/**
 * The code for one configuration. A constant that counts by its identity, such as an instance of a class, may change
 * while the configuration stays the same. So what was read of one is read again at each launch.
 */
class Version {
  private readonly fingerprints: Fingerprint[] = [];
  readonly specializer = new Specializer(
    (device, signature) => {
      const { executable, captures } = build(this.definition, this.configuration, device, signature);
      if (![...captures.inspectedConstants].every(countsByContent)) this.fingerprints.push(captures.reads);
      return executable;
    },
    () => parameterNames(this.definition),
  );

  constructor(
    private readonly definition: KernelDefinition,
    readonly configuration: Configuration,
  ) {}

  isCurrent(): boolean {
    const { definition, configuration, fingerprints } = this;
    for (let i = 0; i < fingerprints.length; i++) {
      if (!fingerprintHolds(definition, configuration.constants, fingerprints[i])) return false;
    }
    return true;
  }
}

/** A constant that goes back and forth among this many states compiles once for each. */
const VERSIONS_KEPT = 8;

class JitLauncher implements Launcher {
  /** The most recently used first. */
  private readonly versions = new ConfigurationTable((configuration) => [new Version(this.definition, configuration)]);

  constructor(private readonly definition: KernelDefinition) {}

  select(args: readonly unknown[], settings: LaunchSettings | undefined): Executable {
    const versions = this.versions.get(settings);
    if (!versions[0].isCurrent()) this.moveCurrentToFront(versions);
    return versions[0].specializer.select(args, settings);
  }

  private moveCurrentToFront(versions: Version[]): void {
    const position = versions.findIndex((version, i) => i > 0 && version.isCurrent());
    const [current = new Version(this.definition, versions[0].configuration)] =
      position < 0 ? [] : versions.splice(position, 1);
    versions.unshift(current);
    versions.splice(VERSIONS_KEPT);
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
