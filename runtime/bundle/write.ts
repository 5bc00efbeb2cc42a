/** Compiles kernels ahead of time into a folder: their code, a manifest, and a typed module. */
import { existsSync, mkdirSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import type { Constants } from "../../compiler/frontend/index.js";
import { definitionOf } from "../../compiler/api/kernel.js";
import { slotTypes } from "../../compiler/argument-paths.js";
import type { KernelOptions, Signature } from "../../compiler/signature.js";
import type { Target } from "../../compiler/target.js";
import { TilecError } from "../../core/errors.js";
import { packageVersion } from "../../core/package.js";
import { replaceFiles } from "../../core/replace-files.js";
import { readText } from "../../core/text.js";
import { defaultsIfKnown } from "../cache/defaults.js";
import { digest } from "../cache/store.js";
import { encodeConstants } from "../cache/values.js";
import { messageOf } from "../checks.js";
import { compileSignature, type Compilation } from "../compile.js";
import { getDevice } from "../devices/registry.js";
import { findAbove, readManifest } from "../packages.js";
import { compileForLevels } from "./cpu-levels.js";
import { FORMAT, MANIFEST_FILE, type BundledCode, type BundledVariant, type Manifest } from "./manifest.js";
import { commonJsText, declarations, exportName, GENERATED_MARK, moduleText } from "./module-text.js";

export interface BundleEntry {
  /** Entries with one name are variants of one kernel, which a launch tries in order. */
  readonly name: string;
  readonly kernel: unknown;
  readonly signature: Signature;
  readonly constants?: Constants;
  readonly options?: KernelOptions;
}

export interface BundleRequest {
  readonly kernels: readonly BundleEntry[];
  readonly targets: readonly string[];
  readonly lineInfo?: boolean;
  /** The levels to compile for on `cpu`, as `--cpu-level` takes them. By default all of this machine's architecture. */
  readonly cpuLevels?: readonly string[];
}

/** Contents, by their paths in the bundle's folder. */
export type BundleFiles = ReadonlyMap<string, string | Uint8Array>;

/** A bundle that is compiled and not yet written. */
export interface BuiltBundle {
  readonly manifest: Manifest;
  /** The files that the manifest names. */
  readonly files: BundleFiles;
}

type Files = Map<string, string | Uint8Array>;
type Form = Compilation & Pick<BundledCode, "runsOn">;

function extensionFor(target: string): string {
  if (target.startsWith("sm_")) return "ptx";
  return target.startsWith("gfx") ? "hsaco" : target === "cpu" ? "o" : target;
}

function compileVariant(entry: BundleEntry, stem: string, request: BundleRequest, files: Files): BundledVariant {
  const definition = definitionOf(entry.kernel);
  const compilations = [...new Set(request.targets)].flatMap((target): Form[] => {
    const compile = (linksNvshmem: boolean, described: Target | string = target): Compilation => ({
      ...compileSignature(entry.kernel, described, entry, { lineInfo: request.lineInfo, linksNvshmem }),
      target,
    });
    if (target === "cpu") return compileForLevels(request.cpuLevels, (described) => compile(true, described));
    const linked = compile(true);
    if (!linked.ranks || !target.startsWith("sm_")) return [linked];
    return [
      { ...linked, runsOn: "hardware" },
      { ...compile(false), runsOn: "simulator" },
    ];
  });
  const code = compilations.map((compiled): BundledCode => {
    const { target, level, ranks, runsOn } = compiled;
    const { entry: symbol, parameters, written, threads, sharedBytes, cluster, dependentLaunch, logSites } = compiled;
    const content = compiled.binary ?? compiled.code;
    const file = `${stem}.${level ?? target}${runsOn === "simulator" ? ".sim" : ""}.${extensionFor(target)}`;
    files.set(file, content);
    return {
      ...{ target, file, isBinary: typeof content !== "string", digest: digest(content) },
      level,
      // CPU code of no level uses every instruction set of the machine that compiles it.
      codeVariant: target === "cpu" && level === undefined ? getDevice("cpu").codeVariant : undefined,
      ...{ entry: symbol, parameters, written, threads, sharedBytes, cluster, dependentLaunch, logSites },
      distinct: compiled.distinct,
      ranks,
      runsOn,
    };
  });
  const given = entry.constants ?? {};
  const constants = { ...encodeConstants(defaultsIfKnown(definition, entry) ?? {}), ...encodeConstants(given) };
  const [{ signature }] = compilations;
  return { signature, options: { ...definition.options, ...entry.options }, constants, code };
}

function versionFor(variants: readonly BundledVariant[]): Manifest["version"] {
  if (variants.some(({ code }) => code.some(({ level }) => level))) return 5;
  if (variants.some(({ code }) => code.some(({ ranks }) => ranks))) return 4;
  const needsVersion3 = ({ signature }: BundledVariant): boolean =>
    signature.args.some(({ kind }) => kind === "object" || kind === "tuple") ||
    slotTypes(signature).some((type) => type.kind === "tensor" && (type.sizes !== undefined || type.paddable));
  if (variants.some(needsVersion3)) return 3;
  const parameters = variants.flatMap(({ code }) => code.flatMap((each) => each.parameters));
  return parameters.some((parameter) => parameter.kind === "tensorMap" && parameter.windows) ? 2 : 1;
}

export function refuseToOverwrite(path: string, mark: string): void {
  if (!existsSync(path) || readText(path).includes(mark)) return;
  throw new TilecError("cannot-write", `${path} exists, and is not part of a bundle`, {
    hint: "give the bundle a folder of its own",
  });
}

function isCommonJs(folder: string): boolean {
  const path = findAbove(resolve(folder), "package.json");
  return path !== undefined && readManifest(path).type === "commonjs";
}

/** Compiles, and writes nothing. */
export function buildBundle(request: BundleRequest): BuiltBundle {
  const { kernels, targets } = request;
  if (kernels.length === 0 || targets.length === 0) {
    throw new TilecError("bad-argument", "a bundle needs at least one kernel and one target");
  }
  const files: Files = new Map();
  const variants = new Map<string, BundledVariant[]>();
  for (const [index, entry] of kernels.entries()) {
    const name = exportName(entry.name);
    // Some file systems ignore case.
    const repeats = kernels
      .slice(0, index)
      .filter((other) => exportName(other.name).toLowerCase() === name.toLowerCase()).length;
    const variant = compileVariant(entry, repeats === 0 ? name : `${name}.${repeats}`, request, files);
    variants.set(name, [...(variants.get(name) ?? []), variant]);
  }
  const all = Object.fromEntries(variants);
  const manifest: Manifest = {
    format: FORMAT,
    version: versionFor([...variants.values()].flat()),
    tilec: packageVersion(),
    digest: digest(JSON.stringify(all)),
    kernels: all,
  };
  return { manifest, files };
}

/**
 * Writes nothing unless everything compiles. Gives the paths of the files. `moreFiles` may add others, also in folders
 * of their own; it must itself refuse to overwrite what it did not write.
 */
export function writeBundle(
  folder: string,
  request: BundleRequest,
  moreFiles?: (bundle: BuiltBundle) => BundleFiles,
): string[] {
  const bundle = buildBundle(request);
  const { manifest } = bundle;
  const files: Files = new Map([...bundle.files, ...(moreFiles?.(bundle) ?? [])]);
  files.set("index.js", (isCommonJs(folder) ? commonJsText : moduleText)(manifest));
  files.set("index.d.ts", declarations(manifest));
  files.set(MANIFEST_FILE, `${JSON.stringify(manifest, null, 2)}\n`);

  try {
    for (const name of ["index.js", "index.d.ts"]) refuseToOverwrite(join(folder, name), GENERATED_MARK);
    refuseToOverwrite(join(folder, MANIFEST_FILE), FORMAT);
    for (const name of files.keys()) mkdirSync(dirname(join(folder, name)), { recursive: true });
    replaceFiles(Array.from(files, ([name, content]) => [join(folder, name), content]));
  } catch (cause) {
    if (cause instanceof TilecError) throw cause;
    throw new TilecError("cannot-write", `cannot write the bundle: ${messageOf(cause)}`, { cause });
  }
  return [...files.keys()].map((name) => join(folder, name));
}
