/**
 * Loads a large script with V8's bytecode from an earlier run, as Python does with `.pyc` files. The bytecode is kept
 * in `node_modules/.cache`, so it is trusted exactly as far as the code beside it.
 */
import { isAscii } from "node:buffer";
import { accessSync, constants, mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join, sep } from "node:path";
import { Script } from "node:vm";
import { crc32 } from "node:zlib";
import { JS_RUNTIME } from "./js-runtime.js";

const CHECKSUM_BYTES = 4;

/** V8 checks that bytecode is for its version and flags, but would run damaged bytecode. */
function readChecked(path: string, seed: number): Buffer | undefined {
  try {
    const stored = readFileSync(path);
    const bytecode = stored.subarray(CHECKSUM_BYTES);
    return stored.readUInt32LE() === crc32(bytecode, seed) ? bytecode : undefined;
  } catch {
    return undefined;
  }
}

function writeChecked(path: string, seed: number, script: Script): void {
  // The threads of one process may write at once.
  const partial = `${path}.${process.pid}.${Math.random().toString(36).slice(2)}`;
  try {
    mkdirSync(dirname(path), { recursive: true });
    accessSync(dirname(path), constants.W_OK);
  } catch {
    return;
  }
  try {
    const bytecode = script.createCachedData();
    const checksum = Buffer.alloc(CHECKSUM_BYTES);
    checksum.writeUInt32LE(crc32(bytecode, seed));
    writeFileSync(partial, Buffer.concat([checksum, bytecode]));
    renameSync(partial, path);
  } catch {
    rmSync(partial, { force: true });
  }
}

/** That of the project which installed the file, or else of the checkout whose dist/ it is in. */
function cacheFolderFor(file: string): string {
  const installed = file.lastIndexOf(`${sep}node_modules${sep}`);
  return join(installed < 0 ? dirname(dirname(file)) : file.slice(0, installed), "node_modules", ".cache", "tilec");
}

/**
 * Runs a CommonJS file that has no `import()`. V8 compiles a function when it is first called, so the bytecode is
 * taken as a successful process ends, and each `use` that calls different functions has its own.
 */
export function requireWithCodeCache<Module>(file: string, use: string): Module {
  const require = createRequire(file);
  // Deno keeps bytecode by itself, and Bun does not run V8.
  if (JS_RUNTIME !== "Node" || require.cache[file]) return require(file) as Module;

  const cachePath = join(cacheFolderFor(file), `${use}-${process.version}`);
  const bytes = readFileSync(file);
  const seed = crc32(`${file} ${bytes.length} ${statSync(file).ctimeMs} ${process.arch}`);
  const cachedData = readChecked(cachePath, seed);
  const source = bytes.toString(isAscii(bytes) ? "latin1" : "utf8");
  const wrapped = `(function (exports, require, module, __filename, __dirname) {${source}\n})`;
  const script = new Script(wrapped, { filename: file, cachedData });
  if (!cachedData || script.cachedDataRejected) {
    process.once("exit", (status) => status === 0 && writeChecked(cachePath, seed, script));
  }

  const module = { exports: {} };
  (script.runInThisContext() as (...args: unknown[]) => void)(module.exports, require, module, file, dirname(file));
  return module.exports as Module;
}
