/** Where this copy of tilec is installed. It may be nowhere, if an application has bundled tilec into itself. */
import { existsSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { runInThisContext } from "node:vm";
import type TypeScript from "typescript";
import { requireWithCodeCache } from "./code-cache.js";
import { TilecError } from "./errors.js";
import { readText } from "./text.js";

interface Manifest {
  readonly name?: string;
  readonly version: string;
  readonly dependencies: Readonly<Record<string, string | undefined>>;
}

/** What tilec's package.json said when it was built. It is defined only in dist/library.cjs. */
declare const BUILT_MANIFEST: Manifest | undefined;

const builtManifest = (): Manifest | undefined => (typeof BUILT_MANIFEST === "object" ? BUILT_MANIFEST : undefined);

interface Package {
  readonly root: string;
  readonly version: string;
}

function manifestIn(folder: string): Manifest | undefined {
  const path = join(folder, "package.json");
  return existsSync(path) ? (JSON.parse(readText(path)) as Manifest) : undefined;
}

function* foldersAbove(file: string): Iterable<string> {
  for (let folder = dirname(file); ; folder = dirname(folder)) {
    yield folder;
    if (folder === dirname(folder)) return;
  }
}

/** The nearest package above a file of tilec's or, for the output of a bundler, the installed one. */
export function findPackageAbove(file: string): Package | undefined {
  for (const folder of foldersAbove(file)) {
    for (const root of [folder, join(folder, "node_modules", "tilec")]) {
      const manifest = manifestIn(root);
      // With pnpm the folder is a link, and tilec's dependencies are found only from where it leads.
      if (manifest?.name === "tilec") return { root: realpathSync(root), version: manifest.version };
    }
  }
  return undefined;
}

/** A bundler that writes CommonJS leaves `import.meta` empty. */
const ownFile = (): string => (import.meta.url ? fileURLToPath(import.meta.url) : __filename);

let search: { readonly found: Package | undefined } | undefined;

const ownPackage = (): Package | undefined => (search ??= { found: findPackageAbove(ownFile()) }).found;

/** `alternative` is a smaller package than tilec that would do. */
function missing(what: string, alternative?: string): TilecError {
  const root = ownPackage()?.root;
  if (root) {
    return new TilecError("package-missing", `tilec needs ${what}, and its installation in ${root} lacks that`, {
      hint: "install tilec again; if only some of its files were deployed, deploy this too",
    });
  }
  const message = `tilec needs ${what}, but ${ownFile()} was bundled without that, and no tilec package is beside it`;
  const commands = ["tilec", ...(alternative ? [`"${alternative}"`] : [])].map((name) => `\`npm install ${name}\``);
  return new TilecError("package-missing", message, {
    hint: `run ${commands.join(" or ")} in that folder or one above it, or deploy node_modules with the script`,
  });
}

/** The folder that holds tilec's package.json. */
export function packageRoot(): string {
  const found = ownPackage();
  if (!found) throw missing("the files of its package");
  return found.root;
}

/** The path of a file or a folder of the package that is read at run time. */
export function packageFile(...parts: string[]): string {
  const root = ownPackage()?.root;
  if (root === undefined || !existsSync(join(root, ...parts))) throw missing(`its ${parts.join("/")}`);
  return join(root, ...parts);
}

/** A folder of `.tools`, where a checkout keeps its test tools, as a list of one or none. */
export function checkoutTools(...parts: string[]): string[] {
  const root = ownPackage()?.root;
  return root === undefined ? [] : [join(root, ".tools", ...parts)];
}

export function packageVersion(): string {
  const found = builtManifest() ?? ownPackage();
  if (!found) throw missing("its package.json");
  return found.version;
}

const OWN_FOLDERS = ["dist", "core", "compiler", "simulator", "runtime", "stdlib", "cli"];

/** Whether a file is part of tilec, rather than a user's or an example. */
export function isOwnFile(path: string, folders: readonly string[] = OWN_FOLDERS): boolean {
  const root = ownPackage()?.root;
  return root !== undefined && folders.some((folder) => path.startsWith(join(root, folder) + sep));
}

const PURPOSES: Readonly<Record<string, string | undefined>> = {
  typescript: " to compile kernels",
  koffi: " to call native code (`cpu`, the GPUs and LLVM)",
};

function missingDependency(name: string): TilecError {
  const range = builtManifest()?.dependencies[name];
  return missing(`the package ${name}${PURPOSES[name] ?? ""}`, range && `${name}@${range}`);
}

const majorOf = (version = ""): string | undefined => /\d+/.exec(version)?.[0];

/**
 * Without tilec's package, the application's own copy of a dependency serves, if its major version is right. That is
 * checked before the runtime is asked, since Bun would download the newest of a package that is not there.
 */
function isInstalledBeside(name: string): boolean {
  const wanted = majorOf(builtManifest()?.dependencies[name]);
  for (const folder of foldersAbove(ownFile())) {
    const manifest = manifestIn(join(folder, "node_modules", name));
    if (manifest) return majorOf(manifest.version) === wanted;
  }
  return false;
}

function ownRequire(): NodeJS.Require {
  const root = ownPackage()?.root;
  return createRequire(root === undefined ? ownFile() : join(root, "package.json"));
}

/** The file of one of the package's dependencies. */
export function dependencyPath(name: string): string {
  if (!ownPackage() && !isInstalledBeside(name)) throw missingDependency(name);
  try {
    return ownRequire().resolve(name);
  } catch (error) {
    throw (error as NodeJS.ErrnoException).code === "MODULE_NOT_FOUND" ? missingDependency(name) : error;
  }
}

/** Loads one of the package's dependencies synchronously, on first use, and out of any bundler's sight. */
export function requireDependency<Module>(name: string): Module {
  return ownRequire()(name.startsWith("node:") ? name : dependencyPath(name)) as Module;
}

/**
 * `import()`, by Node's own loader. The library cannot call it, having no loader of its own, and in Jest's sandbox even
 * an ordinary module cannot.
 */
export function importModule<Module>(url: string): Promise<Module> {
  const file = packageFile("cli", "loader", "import.cjs");
  const host = (runInThisContext("process") as NodeJS.Process).getBuiltinModule("node:module");
  return (host.createRequire(file)(file) as (url: string) => Promise<Module>)(url);
}

let typescript: typeof TypeScript | undefined;

/** The TypeScript compiler's API. `use` only says which of its bytecode to have ready. */
export function loadTypeScript(use: "parser" | "checker" = "parser"): typeof TypeScript {
  return (typescript ??= requireWithCodeCache<typeof TypeScript>(dependencyPath("typescript"), `typescript-${use}`));
}
