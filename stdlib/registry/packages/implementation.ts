/** An implementation that a package declares. Its code is loaded when all that it declares has been found to fit. */
import { isKernel } from "../../../compiler/api/kernel.js";
import { TilecError } from "../../../core/errors.js";
import { warn } from "../../../core/warnings.js";
import { loadBundle, type Bundle } from "../../../runtime/bundle/load.js";
import { isRecord, messageOf, show } from "../../../runtime/checks.js";
import type { Device } from "../../../runtime/devices/device.js";
import { select } from "../../../runtime/launch/launch.js";
import { launches } from "../../../runtime/launch/recording.js";
import type { Metadata } from "../metadata.js";
import { qualifiedName, type Declaration, type SoundDeclaration } from "./declaration.js";
import { loadExport } from "./modules.js";

type Method = (...args: unknown[]) => unknown;

/** What a package's module exports for one implementation. */
interface Code {
  readonly run: Method;
  readonly supports?: Method;
  readonly accepts?: Method;
}

const METHODS = { operators: ["run", "supports"], layers: ["run", "supports", "accepts"] };

/** With these, a launch says that its kernel was compiled for other arguments or other devices. */
const MISFITS = ["assumption-violated", "target-not-bundled"];

/** With these, it says that a bundle's code cannot be loaded at all. */
const UNLOADABLE = ["bad-bundle", "driver-too-old"];

/** With these, it says that this process cannot run the code, which is no fault of the package. */
const UNRUNNABLE = ["target-not-bundled", "ffi-unavailable", "device-unavailable", "bad-environment"];

export function warnOfBrokenPackage(problem: string): void {
  warn("broken-package", `a kernel package is passed over: ${problem}`, {
    hint: "update or remove the package; TILEC_AUTOLOAD=0 looks for no package",
  });
}

function withoutHint(error: unknown): string {
  return messageOf(error).replace(/\nhint: [^]*$/, "");
}

const isClass = (value: unknown): boolean =>
  typeof value === "function" && /^class[\s{]/.test(Function.prototype.toString.call(value));

function checkCode(exported: unknown, { kind, exportName }: SoundDeclaration): Code {
  if (isKernel(exported))
    throw new Error(`its export ${exportName} is a kernel, and must be a function that launches it`);
  if (isClass(exported)) {
    throw new Error(`its export ${exportName} is a class, and must be a function, or an object with a method run`);
  }
  if (typeof exported === "function") return { run: exported as Method };
  if (!isRecord(exported) || typeof exported.run !== "function") {
    throw new Error(`its export ${exportName} must be a function, or an object with a method run: ${show(exported)}`);
  }
  const methods = METHODS[kind];
  for (const [field, value] of Object.entries(exported)) {
    if (!methods.includes(field)) {
      throw new Error(`its export ${exportName} may have only ${methods.join(", ")}, but has ${field}`);
    }
    if (value !== undefined && typeof value !== "function") throw new Error(`${exportName}.${field} is not a function`);
  }
  return exported as unknown as Code;
}

/** Why the device can run none of the bundle's code, if so. A launch asks that before it looks at its arguments. */
function missingTarget(bundle: Bundle, device: Device): string | undefined {
  for (const name of bundle.kernelNames) {
    try {
      select(bundle.kernel(name), [1], [], { device });
    } catch (error) {
      if (!(error instanceof TilecError)) throw error;
      if (UNRUNNABLE.includes(error.code)) return withoutHint(error);
      if (!MISFITS.includes(error.code)) throw error;
    }
  }
  return undefined;
}

/** What `run` gave, or why it gave way. */
export type Outcome = { readonly result?: unknown; readonly reason?: string };

export class PackagedImplementation {
  /** Why the package cannot give this implementation to any call. Loading may find one later. */
  problem: string | undefined;
  /** The declared metadata, with methods that lead to the code once `objectionOn` has found none. */
  readonly implementation: Metadata & Code;
  private code: Code | undefined;
  private bundle: Bundle | undefined;
  private readonly missingTargets = new Map<Device, string | undefined>();
  private isActive = false;

  constructor(readonly declaration: Declaration) {
    this.problem = declaration.problem;
    const answer =
      (method: keyof Code): Method =>
      (...args) => {
        const code = this.code as Code;
        return code[method] ? this.whileActive(() => code[method]?.(...args)) : true;
      };
    this.implementation = Object.freeze({
      ...(declaration.problem === undefined ? declaration.metadata : { name: qualifiedName(declaration) }),
      supports: answer("supports"),
      ...(declaration.kind === "layers" && { accepts: answer("accepts") }),
      run: answer("run"),
    });
  }

  get isBundle(): boolean {
    return this.declaration.problem === undefined && this.declaration.bundle !== undefined;
  }

  /** Loads the bundle's manifest and then, if that fits, the module. With no device, kernels are only being compiled. */
  objectionOn(device: Device | undefined): string | undefined {
    const { declaration } = this;
    if (this.problem !== undefined || declaration.problem !== undefined) return this.problem;
    // So an operator's implementation can call that operator, and gets the next in line.
    if (this.isActive && declaration.kind === "operators") return "the call comes from within it";
    const { bundle: folder, where } = declaration;
    if (folder !== undefined) {
      if (!device) return "it is a bundle, and has no source to compile";
      if (!this.missingTargets.has(device)) {
        this.loading(`${where}.bundle`, folder, () => {
          this.missingTargets.set(device, missingTarget((this.bundle ??= loadBundle(folder)), device));
        });
      }
      const reason = this.problem ?? this.missingTargets.get(device);
      if (reason !== undefined) return reason;
    }
    return this.loadCode();
  }

  /** Loads the module, and gives the problem if there is one. */
  loadCode(): string | undefined {
    const { declaration } = this;
    if (this.code || this.problem !== undefined || declaration.problem !== undefined) return this.problem;
    const { module, exportName, where } = declaration;
    this.loading(`${where}.module`, module, () => {
      this.code = checkCode(loadExport(module, exportName), declaration);
    });
    return this.problem;
  }

  private loading(field: string, path: string, load: () => void): void {
    try {
      this.whileActive(load);
    } catch (error) {
      this.problem = `${field} names ${path}, which cannot be loaded: ${withoutHint(error)}`;
    }
  }

  private whileActive<T>(action: () => T): T {
    const wasActive = this.isActive;
    this.isActive = true;
    try {
      return action();
    } finally {
      this.isActive = wasActive;
    }
  }

  /**
   * Calls `run`, which gives way if one of its launches does not fit a compiled kernel. Another implementation can
   * start afresh only if no launch has gone before, or if `isRepeatable` says that none can have changed an input.
   */
  attempt(run: () => unknown, isRepeatable: boolean): Outcome {
    const before = launches.lastDevice;
    launches.lastDevice = undefined;
    try {
      return { result: run() };
    } catch (error) {
      if (!(error instanceof TilecError)) throw error;
      if (this.isBundle && UNLOADABLE.includes(error.code)) {
        this.problem = `${this.declaration.where}.bundle cannot be loaded: ${withoutHint(error)}`;
      } else if (!MISFITS.includes(error.code)) throw error;
      if (isRepeatable || launches.lastDevice === undefined) return { reason: withoutHint(error) };
      const late = `${this.implementation.name} cannot give way, since its earlier launches may have changed its inputs`;
      throw new TilecError(error.code, `${withoutHint(error)}\n${late}`, {
        hint: "the package should refuse such a call in supports or accepts, or bind every launch before it makes one",
        cause: error,
      });
    } finally {
      launches.lastDevice ??= before;
    }
  }
}
