/**
 * Loads a package's module, synchronously, since an operator's call cannot wait.
 *
 * Node's own `require` does that where it can. It cannot read TypeScript, and it would give a linked package the copy of
 * tilec in that package's own `node_modules`, whose kernels and tensors are strangers to the running one. In those cases
 * esbuild turns each file into CommonJS, which is run with a `require` that gives the running copy.
 */
import { realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { compileFunction } from "node:vm";
import type * as Esbuild from "esbuild";
import { ownEntry } from "../../../core/entries.js";
import { TilecError } from "../../../core/errors.js";
import { isFile } from "../../../core/files.js";
import { isOwnFile, requireDependency } from "../../../core/package.js";
import { readText } from "../../../core/text.js";
import { isRecord } from "../../../runtime/checks.js";
import { findAbove, findInstalled, readManifest } from "../../../runtime/packages.js";

type Exports = Readonly<Record<string, unknown>>;

const TYPESCRIPT_FILE = /\.[cm]?ts$/;
const SCRIPT_FILE = /\.[cm]?[jt]s$/;

/** These say what `require` cannot do, and nothing about what is wrong with a module. */
const BEYOND_REQUIRE = [
  "ERR_REQUIRE_ESM",
  "ERR_REQUIRE_CYCLE_MODULE",
  "ERR_INTERNAL_ASSERTION",
  "ERR_UNKNOWN_FILE_EXTENSION",
  "ERR_UNSUPPORTED_NODE_MODULES_TYPE_STRIPPING",
];

const AWAITS = "it uses top-level await, which an operator's call cannot wait for";

/** The same files may run twice, as inside and outside a test runner's sandbox. */
function reachesRunningCopy(file: string): boolean {
  const manifest = findInstalled(dirname(file), "tilec");
  if (manifest === undefined || !isOwnFile(realpathSync(manifest), [""])) return false;
  return (createRequire(file)("tilec") as Exports).TilecError === TilecError;
}

/** esbuild is not told the file's name. If it took the file for an ES module, a default import would get all the exports. */
function transpile(file: string): string {
  const url = pathToFileURL(file).href;
  try {
    const { code, map } = requireDependency<typeof Esbuild>("esbuild").transformSync(readText(file), {
      loader: TYPESCRIPT_FILE.test(file) ? "ts" : "js",
      format: "cjs",
      target: "es2022",
      supported: { "dynamic-import": false },
      define: {
        "import.meta.url": JSON.stringify(url),
        "import.meta.filename": JSON.stringify(file),
        "import.meta.dirname": JSON.stringify(dirname(file)),
      },
      sourcemap: "external",
    });
    const named = Buffer.from(JSON.stringify({ ...(JSON.parse(map) as object), sources: [url] }));
    return `${code}//# sourceMappingURL=data:application/json;base64,${named.toString("base64")}\n`;
  } catch (error) {
    const [first] = (error as Partial<Esbuild.BuildFailure>).errors ?? [];
    if (!first?.location) throw error;
    const { line, column } = first.location;
    const reason = first.text.startsWith("Top-level await") ? AWAITS : first.text;
    throw new Error(`${reason} (${file}:${line}:${column + 1})`, { cause: error });
  }
}

/** As TypeScript resolves: `./a.js` may mean `a.ts`, and the ending may be left out. */
function resolveImport(specifier: string, importer: string): string {
  const path = resolve(dirname(importer), specifier);
  const guesses = [path, path.replace(/\.([cm]?)js$/, ".$1ts"), `${path}.ts`, resolve(path, "index.ts")];
  const found = specifier.startsWith(".") ? guesses.find(isFile) : undefined;
  return found ? realpathSync(found) : createRequire(importer).resolve(specifier);
}

/** Whether the package that a file is in may import tilec, as a library of shared kernels does. */
function usesTilec(file: string): boolean {
  const { dependencies, peerDependencies } = readManifest(findAbove(dirname(file), "package.json") ?? "");
  return [dependencies, peerDependencies].some((names) => isRecord(names) && "tilec" in names);
}

function requireFrom(importer: string, specifier: string): unknown {
  const own = ownEntry(specifier);
  if (own) return own;
  const path = resolveImport(specifier, importer);
  const isOurs = SCRIPT_FILE.test(path) && (/^[.#]/.test(specifier) || TYPESCRIPT_FILE.test(path) || usesTilec(path));
  return isOurs ? runTranspiled(path) : createRequire(importer)(specifier);
}

const transpiled = new Map<string, { exports: unknown }>();

function runTranspiled(file: string): unknown {
  const known = transpiled.get(file);
  if (known) return known.exports;
  const parameters = ["exports", "require", "module", "__filename", "__dirname"];
  const body = compileFunction(transpile(file), parameters, { filename: file });
  const require = Object.assign((specifier: string) => requireFrom(file, specifier), createRequire(file));
  const module = { exports: {} };
  // It is known before it runs, so that a circle of imports ends.
  transpiled.set(file, module);
  try {
    body.call(module.exports, module.exports, require, module, file, dirname(file));
  } catch (error) {
    transpiled.delete(file);
    throw error;
  }
  return module.exports;
}

/**
 * `require` fails in many ways while an `import()` of a module in the same graph is under way, and Jest's takes an ES
 * module for a script. So whatever the failure, the transpiled module gets a try.
 */
function load(file: string): unknown {
  if (TYPESCRIPT_FILE.test(file)) return runTranspiled(file);
  let failure: unknown;
  try {
    if (reachesRunningCopy(file)) return createRequire(file)(file);
  } catch (error) {
    failure = error;
  }
  const { code = "", name } = Object(failure) as NodeJS.ErrnoException;
  if (code === "ERR_REQUIRE_ASYNC_MODULE") throw new Error(AWAITS, { cause: failure });
  try {
    return runTranspiled(file);
  } catch (error) {
    throw failure === undefined || BEYOND_REQUIRE.includes(code) || name === "SyntaxError" ? error : failure;
  }
}

/** One export of a module. What CommonJS assigns to `module.exports` is the default export. */
export function loadExport(path: string, name: string): unknown {
  if (!isFile(path)) throw new Error("there is no such file");
  const exports = Object(load(realpathSync(path))) as Exports;
  const isModule = exports.__esModule === true || Reflect.get(exports, Symbol.toStringTag) === "Module";
  if (Object.hasOwn(exports, name)) return exports[name];
  if (name === "default" && !isModule) return exports;
  throw new Error(`it has no export ${name}; its exports are ${Object.keys(exports).join(", ") || "none"}`);
}
