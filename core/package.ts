/** Where this copy of tilec is installed. */
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, sep } from "node:path";
import { fileURLToPath } from "node:url";
import type TypeScript from "typescript";
import { requireWithCodeCache } from "./code-cache.js";
import { internalError } from "./errors.js";
import { readText } from "./text.js";

let found: { readonly root: string; readonly version: string } | undefined;

function ownManifest(folder: string): { version: string } | undefined {
  const path = join(folder, "package.json");
  if (!existsSync(path)) return undefined;
  const manifest = JSON.parse(readText(path)) as { name?: string; version: string };
  return manifest.name === "tilec" ? manifest : undefined;
}

/** The nearest package above this file or, when an application has bundled tilec into itself, the installed one. */
function findPackage(): NonNullable<typeof found> {
  // A bundler that writes CommonJS leaves `import.meta` empty.
  const here = import.meta.url ? dirname(fileURLToPath(import.meta.url)) : __dirname;
  for (let folder = here; ; folder = dirname(folder)) {
    for (const root of [folder, join(folder, "node_modules", "tilec")]) {
      const manifest = ownManifest(root);
      if (manifest) return { root, version: manifest.version };
    }
    if (folder === dirname(folder)) throw internalError(`no tilec package was found above ${here}`);
  }
}

/** The folder that holds tilec's package.json, and the files that are read at run time. */
export function packageRoot(): string {
  return (found ??= findPackage()).root;
}

export function packageVersion(): string {
  return (found ??= findPackage()).version;
}

const OWN_FOLDERS = ["dist", "core", "compiler", "simulator", "runtime", "stdlib", "cli"];

/** Whether a file is part of tilec, rather than a user's or an example. */
export function isOwnFile(path: string): boolean {
  return OWN_FOLDERS.some((folder) => path.startsWith(join(packageRoot(), folder) + sep));
}

const ownRequire = () => createRequire(join(packageRoot(), "package.json"));

/** Loads one of the package's dependencies synchronously, on first use, and out of any bundler's sight. */
export function requireDependency<Module>(name: string): Module {
  return ownRequire()(name) as Module;
}

export const dependencyPath = (name: string): string => ownRequire().resolve(name);

let typescript: typeof TypeScript | undefined;

/** The TypeScript compiler's API. `use` only says which of its bytecode to have ready. */
export function loadTypeScript(use: "parser" | "checker" = "parser"): typeof TypeScript {
  return (typescript ??= requireWithCodeCache<typeof TypeScript>(dependencyPath("typescript"), `typescript-${use}`));
}
