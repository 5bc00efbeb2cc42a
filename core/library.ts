/**
 * What the published entry points load, as dist/load.cjs. All of tilec is one script, dist/library.cjs, since Node keeps
 * no bytecode for ES modules, and parsing tilec anew would be most of what a script's first launch costs.
 */
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { runInThisContext } from "node:vm";
import { requireWithCodeCache } from "./code-cache.js";
import { besideExecutable } from "./js-runtime.js";
import { findPackageAbove } from "./package.js";

/** By name, a function that runs that entry point's modules and gives its exports. */
type Library = Readonly<Record<string, () => object>>;

/** What library.cjs exports. It takes its `require` as an argument, so bundlers and tracers find no imports in it. */
type OpenLibrary = (require: NodeJS.Require, importMetaUrl: string) => Library;

/** The functions of dist/load.cjs that esbuild must leave as they are written. */
export interface PlainRequires {
  /** `require("#library")`. A bundler puts the library into its output for this, and a tracer copies it. */
  readonly library: () => OpenLibrary;
  /** `require("node:module").createRequire`, which in a test runner's sandbox loads into that sandbox. */
  readonly createRequire: () => typeof createRequire;
}

/** An application may hold this loader in its bundle, and also import a package that loads the installed one. */
const OPEN_LIBRARIES = Symbol.for("tilec.libraries");

function openOnce(file: string, open: () => Library): Library {
  const realm = globalThis as { [OPEN_LIBRARIES]?: Map<string, Library> };
  const libraries = (realm[OPEN_LIBRARIES] ??= new Map<string, Library>());
  const library = libraries.get(file) ?? open();
  libraries.set(file, library);
  return library;
}

/**
 * Jest and vitest run a test file in a `vm` context, which has its own `Float32Array`, `Error` and `process.env`. The
 * library runs there too, so that its results pass `instanceof`, and one file's settings do not reach the next.
 */
const isInSandbox = (): boolean => runInThisContext("globalThis") !== globalThis;

function openLibrary(caller: string, use: string, plain: PlainRequires): Library {
  const root = findPackageAbove(caller)?.root;
  const installed = root && join(root, "dist", "library.cjs");
  const file = installed && existsSync(installed) ? installed : caller;
  return openOnce(file, () => {
    const url = pathToFileURL(file).href;
    const require = (isInSandbox() ? plain.createRequire() : createRequire)(file);
    // A bundler's copy has no bytecode, so it serves only where tilec is not installed.
    if (file !== installed) return plain.library()(require, url);
    const open = isInSandbox() ? (require(file) as OpenLibrary) : requireWithCodeCache<OpenLibrary>(file, use);
    return open(require, url);
  });
}

/**
 * Makes the function that gives an entry point's exports. Its `caller` is the path or URL of the entry point, or of the
 * file into which a bundler has put it, and `use` names the bytecode to have ready. Only the first call's count.
 */
export function entryLoader(plain: PlainRequires): (name: string, caller: string, use?: string) => object {
  let library: Library | undefined;
  return (name, caller, use = "library") => {
    library ??= openLibrary(besideExecutable(caller.startsWith("file:") ? fileURLToPath(caller) : caller), use, plain);
    return library[name]();
  };
}
