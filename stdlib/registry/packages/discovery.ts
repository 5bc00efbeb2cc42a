/** Finds the kernel packages among an application's dependencies. It reads `package.json` files, and nothing else. */
import { existsSync, realpathSync, statSync } from "node:fs";
import { dirname, isAbsolute, join, sep } from "node:path";
import { isOwnFile } from "../../../core/package.js";
import { once } from "../../../runtime/checks.js";
import {
  DEPENDENCY_FIELDS,
  dependencyNames,
  findAbove,
  findInstalled,
  mainScript,
  readManifest,
  unlessUnreadable,
} from "../../../runtime/packages.js";
import { readKernelPackage, type KernelPackage } from "./declaration.js";

const NODE_MODULES = `${sep}node_modules${sep}`;

/** A package's own modules are loaded once, so what it declares must be read once too. */
const packagesByManifest = new Map<string, KernelPackage | undefined>();

export function kernelPackageAt(manifest: string): KernelPackage | undefined {
  const path = realpathSync(manifest);
  if (!packagesByManifest.has(path)) packagesByManifest.set(path, readKernelPackage(path));
  return packagesByManifest.get(path);
}

/** The manifest of the project that a folder is in. One that only sets `type`, as in a build's output, does not count. */
export function projectAbove(folder: string): string | undefined {
  const path = findAbove(folder, "package.json");
  if (path === undefined) return undefined;
  const manifest = readManifest(path);
  if (["name", "tilec", ...DEPENDENCY_FIELDS].some((field) => field in manifest)) return path;
  const parent = dirname(dirname(path));
  return parent === dirname(path) ? undefined : projectAbove(parent);
}

/** `node .` and `node main` leave the argument as it was written, and after `node -e` it is not a script's path. */
function mainScriptFolder(): string | undefined {
  const script = mainScript();
  if (script === undefined || !isAbsolute(script)) return undefined;
  if (!existsSync(script)) return existsSync(dirname(script)) ? realpathSync(dirname(script)) : undefined;
  const path = realpathSync(script);
  if (isOwnFile(path)) return undefined;
  return statSync(path).isDirectory() ? path : dirname(path);
}

/**
 * The manifests whose dependencies count. That is the main script's alone, so that the working directory changes
 * nothing. But a script that is installed, or that cannot reach tilec, may be a tool that runs the application, such as
 * a test runner. Then the working directory's project counts too, and the one that installed the tool.
 */
function findApplications(): string[] {
  const script = mainScriptFolder();
  const own = script && projectAbove(script);
  const installedAt = script?.indexOf(NODE_MODULES) ?? -1;
  if (own && installedAt < 0 && findInstalled(dirname(own), "tilec")) return [own];
  const installer = script && installedAt >= 0 ? projectAbove(script.slice(0, installedAt + 1)) : undefined;
  return [...new Set([projectAbove(process.cwd()), installer, own].flatMap((path) => path || []))];
}

const applications = once(() => unlessUnreadable(findApplications) ?? []);

/** In order of preference: the project itself, and then its direct dependencies by name. */
export function kernelPackagesOf(project: string): KernelPackage[] {
  // An installed package's development dependencies were not installed for it.
  const fields = DEPENDENCY_FIELDS.filter((field) => field !== "devDependencies" || !project.includes(NODE_MODULES));
  const names = dependencyNames(project, fields).sort();
  const installed = names.flatMap((name) => unlessUnreadable(() => findInstalled(dirname(project), name)) ?? []);
  const found = [project, ...installed].flatMap((manifest) => unlessUnreadable(() => kernelPackageAt(manifest)) ?? []);
  return [...new Set(found)];
}

export const isDiscoveryOff = (): boolean => process.env.TILEC_AUTOLOAD === "0";

export const discoveredPackages = once((): KernelPackage[] =>
  isDiscoveryOff() ? [] : [...new Set(applications().flatMap(kernelPackagesOf))],
);

/** The manifest of the package that an import of this name would reach from `folder`, or else from the application. */
export function findNamed(name: string, folder?: string): string | undefined {
  const starts = folder === undefined ? [...applications().map(dirname), process.cwd()] : [folder];
  for (const start of starts) {
    const own = join(start, "package.json");
    const found = readManifest(own).name === name ? own : findInstalled(start, name);
    if (found) return found;
  }
  return undefined;
}
