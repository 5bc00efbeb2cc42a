/** What a project's kernel packages declare. It runs none of their code. */
import { existsSync } from "node:fs";
import { dirname, relative, sep } from "node:path";
import { isRecord } from "../../runtime/checks.js";
import { findAbove, readManifest } from "../../runtime/packages.js";
import type { Declaration, KernelPackage, PackageInfo } from "../../stdlib/registry/packages/declaration.js";
import { isDiscoveryOff, kernelPackagesOf } from "../../stdlib/registry/packages/discovery.js";
import { alignColumns, chalk, displayPath } from "../format.js";

/** The version that npm's lock file has for a package's folder. */
function lockReader(project: string): (info: PackageInfo) => string | undefined {
  const path = findAbove(dirname(project), "package-lock.json");
  const locked = path === undefined ? undefined : readManifest(path).packages;
  return ({ folder }) => {
    if (path === undefined || !isRecord(locked) || folder === dirname(project)) return undefined;
    const entry = locked[relative(dirname(path), folder).replaceAll(sep, "/")];
    return isRecord(entry) && typeof entry.version === "string" ? entry.version : undefined;
  };
}

function describeImplementation(declaration: Declaration) {
  const { kind, subject, name } = declaration;
  if (declaration.problem !== undefined) return { kind, subject, name, problem: declaration.problem };
  const { metadata, targets, module, bundle, where } = declaration;
  const missing = [module, bundle].find((path) => path !== undefined && !existsSync(path));
  const problem = missing === undefined ? undefined : `${where} names ${missing}, which does not exist`;
  const dtypes = metadata.dtypes?.map((dtype) => dtype.name);
  return { kind, subject, ...metadata, name, dtypes, targets, module, bundle, problem };
}

function describePackage({ info, problem, declarations }: KernelPackage, locked: string | undefined) {
  return { ...info, locked, problem, implementations: declarations.map(describeImplementation) };
}

function rowOf(implementation: ReturnType<typeof describeImplementation>): string[] {
  const { kind, subject, name, problem } = implementation;
  const start = [kind === "layers" ? "layer" : "operator", subject, name];
  if (problem !== undefined || !("module" in implementation)) return [...start, chalk.red("broken")];
  const { bundle, targets = ["any device"], modes = ["any mode"], dtypes = ["any dtype"] } = implementation;
  const range = targets.length > 1 ? `${targets[0]} to ${targets.at(-1)}` : targets[0];
  return [...start, bundle === undefined ? "source" : "bundle", range, modes.join(", "), dtypes.join(", ")];
}

function linesOf(found: ReturnType<typeof describePackage>): string[] {
  const { name, version, folder, locked, implementations } = found;
  const title = `${chalk.bold(version === undefined ? name : `${name} ${version}`)}, in ${displayPath(folder) || "."}`;
  const problems = new Set([found, ...implementations].flatMap(({ problem }) => problem ?? []));
  if (locked !== undefined && locked !== version) problems.add(`package-lock.json pins ${locked}; run npm ci`);
  const notes = Array.from(problems, (problem) => `  ${chalk.red("problem")}: ${problem}`);
  return [title, ...alignColumns(implementations.map(rowOf)), ...notes];
}

export function listPackages(project: string, asJson: boolean): void {
  const lockedVersion = lockReader(project);
  const found = kernelPackagesOf(project).map((each) => describePackage(each, lockedVersion(each.info)));
  if (asJson) return console.log(JSON.stringify(found, undefined, 2));
  if (found.length === 0) return console.log(`No dependency in ${displayPath(project)} is a kernel package.`);
  console.log(found.map((each) => linesOf(each).join("\n")).join("\n\n"));
  if (isDiscoveryOff()) console.log("\nTILEC_AUTOLOAD is 0, so a program uses these only where a mapping names them.");
}
