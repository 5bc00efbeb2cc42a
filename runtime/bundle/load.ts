/** Launching kernels that were compiled ahead of time. Nothing here needs TypeScript or LLVM. */
import { readFileSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { isDeepStrictEqual } from "node:util";
import type { CompiledKernel } from "../../compiler/artifact.js";
import type { KernelFunction } from "../../compiler/api/kernel.js";
import { findLevel } from "../../compiler/targets/cpu/levels.js";
import { TilecError } from "../../core/errors.js";
import { BUNDLE_MANIFEST, ELF, JSON_TEXT, TEXT, unexpectedKind, type FileKind } from "../../core/file-kinds.js";
import { isFile } from "../../core/files.js";
import { besideExecutable } from "../../core/js-runtime.js";
import { decodeText } from "../../core/text.js";
import { digest } from "../cache/store.js";
import { decodeConstants, encodeConstants } from "../cache/values.js";
import { isRecord, messageOf, once, show } from "../checks.js";
import { notePortableCode } from "../devices/cpu/provider.js";
import type { Device } from "../devices/device.js";
import { ConfigurationTable, type Configuration, type LaunchSettings } from "../launch/configuration.js";
import type { Executable } from "../launch/executable.js";
import { setLauncher, type Launcher } from "../launch/launcher.js";
import { NativeExecutable } from "../launch/native.js";
import { deviceOfLaunch } from "../launch/placement.js";
import { Assumptions } from "./assumptions.js";
import { codeFor, notBundledFor } from "./choose.js";
import { FORMAT, MANIFEST_FILE, VERSIONS, type BundledCode, type BundledVariant, type Manifest } from "./manifest.js";

function damaged(problem: string, cause?: unknown): TilecError {
  return new TilecError("bad-bundle", problem, { hint: "`tilec compile -o DIR` writes a bundle", cause });
}

function readBundled(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (cause) {
    const hint = path.endsWith(".o")
      ? "deploy every file of the bundle; a .gitignore often lists *.o, and a bundler does not copy them"
      : "`tilec compile -o DIR` writes a bundle; a bundler copies neither its manifest nor its code, so deploy them too";
    throw new TilecError("bad-bundle", `cannot read a bundle: ${messageOf(cause)}`, { hint, cause });
  }
}

function refuseOtherKinds(path: string, bytes: Uint8Array, expected: readonly FileKind[]): void {
  const kind = unexpectedKind(bytes, expected);
  if (kind) throw new TilecError("bad-bundle", `${path} is not part of a bundle: it is ${kind.description}`, kind);
}

function readManifest(path: string): Manifest {
  const bytes = readBundled(path);
  refuseOtherKinds(path, bytes, [BUNDLE_MANIFEST, JSON_TEXT, TEXT]);
  let content: unknown;
  try {
    content = JSON.parse(decodeText(bytes));
  } catch (cause) {
    throw damaged(`${path} is not JSON`, cause);
  }
  if (!isRecord(content) || content.format !== FORMAT) throw damaged(`${path} is not the manifest of a bundle`);
  if (!VERSIONS.some((version) => version === content.version)) {
    const message = `${path} has version ${show(content.version)}, and this tilec reads ${VERSIONS.join(", ")}`;
    throw new TilecError("unsupported-version", message, { hint: "upgrade tilec, or compile the bundle again" });
  }
  // An edited signature or parameter list would have the code touch memory that is not its own.
  if (isRecord(content.kernels) && content.digest === digest(JSON.stringify(content.kernels)))
    return content as unknown as Manifest;
  throw damaged(`${path} has been changed since it was written`);
}

function readCode(folder: string, { file, isBinary, digest: expected, ...kernel }: BundledCode): CompiledKernel {
  const path = join(folder, basename(file));
  const bytes = readBundled(path);
  // Git or an editor may have changed the line endings or the encoding of a text file.
  const code = isBinary ? "" : decodeText(bytes).replaceAll("\r\n", "\n");
  if (digest(isBinary ? bytes : code) === expected) return { ...kernel, code, binary: isBinary ? bytes : undefined };
  refuseOtherKinds(path, bytes, [isBinary ? ELF : TEXT]);
  throw damaged(`${path} is not the file that its manifest describes`);
}

/** Throws unless every file is there and whole. A launch reads only the one that suits its device. */
export function verifyBundle(folder: string): BundledCode[] {
  const variants = Object.values(readManifest(join(folder, MANIFEST_FILE)).kernels).flat();
  const code = variants.flatMap((variant) => variant.code);
  for (const each of code) readCode(folder, each);
  return code;
}

/** The first constant or option of a launch that the variant was not compiled with. */
function brokenSetting(variant: BundledVariant, { constants, options }: Configuration): string | undefined {
  const compiled = { ...encodeConstants({ ...variant.options }), ...variant.constants };
  const given = encodeConstants({ ...options, ...constants });
  const name = Object.keys(given).find((each) => !isDeepStrictEqual(given[each], compiled[each]));
  if (name === undefined) return undefined;
  return name in compiled
    ? `it was compiled with ${name} = ${show(compiled[name])}`
    : `it was not compiled with a value for ${name}`;
}

/** A variant's code for one device, which is loaded when a launch first fits it. */
interface Choice {
  readonly variant: BundledVariant;
  readonly assumptions: Assumptions;
  readonly executable: () => Executable;
}

class BundleLauncher implements Launcher {
  private readonly choices = new Map<Device, readonly Choice[]>();
  private readonly names = (): readonly string[] => this.variants[0].signature.names ?? [];
  /** For each variant, why it does not suit these settings. */
  private readonly objections = new ConfigurationTable(
    (configuration) => new Map(this.variants.map((variant) => [variant, brokenSetting(variant, configuration)])),
  );

  constructor(
    private readonly folder: string,
    private readonly name: string,
    private readonly variants: readonly BundledVariant[],
  ) {}

  select(args: readonly unknown[], settings: LaunchSettings | undefined): Executable {
    const device = deviceOfLaunch(args, settings, this.names);
    const objections = this.objections.get(settings);
    let reasons = "";
    for (const { variant, assumptions, executable } of this.choices.get(device) ?? this.findChoices(device)) {
      const reason = objections.get(variant) ?? assumptions.brokenBy(args);
      if (reason === undefined) return executable();
      reasons += reasons === "" ? reason : `; or ${reason}`;
    }
    throw new TilecError(
      "assumption-violated",
      `the compiled kernel ${this.name} does not fit this launch: ${reasons}`,
      {
        hint: "compile the bundle again for such a launch; `tilec compile --help` lists the flags that drop assumptions",
      },
    );
  }

  private findChoices(device: Device): readonly Choice[] {
    const choices = this.variants.flatMap((variant) => {
      const code = codeFor(variant, device);
      if (!code) return [];
      const constants = once(() => Object.freeze(decodeConstants(variant.constants)));
      const executable = once(
        () => new NativeExecutable(device, readCode(this.folder, code), variant.signature, constants),
      );
      return { variant, assumptions: new Assumptions(variant.signature, code), executable };
    });
    if (choices.length > 0) {
      this.choices.set(device, choices);
      return choices;
    }
    throw notBundledFor(device, this.name, this.variants);
  }
}

/** Kernels that were compiled ahead of time. */
export interface Bundle {
  /** The names that `kernel` takes. */
  readonly kernelNames: readonly string[];
  /** Something that `launch` takes. The bundle's own module exports the same, with their types. */
  kernel(name: string): KernelFunction;
}

/** Opens what `tilec compile -o DIR` wrote, given the folder or its manifest. Code is read at its first launch. */
export function loadBundle(location: string | URL): Bundle {
  const path = location instanceof URL ? fileURLToPath(location) : location;
  if (typeof path !== "string") throw new TilecError("bad-argument", `loadBundle takes a path, not ${show(location)}`);
  const isManifest = path.endsWith(".json") || isFile(path);
  const manifestPath = besideExecutable(resolve(isManifest ? path : join(path, MANIFEST_FILE)));
  const kernels = new Map<string, KernelFunction>();
  for (const [name, variants] of Object.entries(readManifest(manifestPath).kernels)) {
    const kernel = (): never => {
      throw new TilecError("host-call", `the kernel ${name} was called like a function`, {
        hint: "run it with launch(kernel, grid, args)",
      });
    };
    const levels = variants.flatMap(({ code }) => code.map(({ level }) => findLevel(level)));
    if (levels.some((level) => level?.architecture === process.arch)) notePortableCode();
    setLauncher(kernel, new BundleLauncher(dirname(manifestPath), name, variants));
    kernels.set(name, kernel);
  }
  return {
    kernelNames: [...kernels.keys()],
    kernel(name) {
      const kernel = kernels.get(name);
      if (kernel) return kernel;
      throw new TilecError("unknown-kernel", `the bundle has no kernel ${show(name)}`, {
        hint: `it has ${[...kernels.keys()].join(", ")}`,
      });
    },
  };
}
