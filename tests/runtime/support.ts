import { cpSync, existsSync, mkdirSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { buildSync } from "esbuild";
import { expect } from "vitest";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { packageRoot } from "../../core/package.js";
import { runProgram } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { available } from "../support/tools.js";

export const withLlvm = () => available("LLVM", hasLlvm());

/** For `toThrow`. */
export const error = (code: string, message: RegExp | string = "") =>
  expect.objectContaining({ name: "TilecError", code, message: expect.stringMatching(message) });

export const counting = (length: number, from = 0) => Float32Array.from({ length }, (_, i) => from + i);

export async function collectGarbage() {
  setFlagsFromString("--expose-gc");
  for (let round = 0; round < 3; round++) {
    runInNewContext("gc")();
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
}

/** The sources as they are now, bundled as the package is, once for the whole run. */
function builtPackage(): string {
  const built = join(process.env.TILEC_TEST_SCRATCH ?? tmpdir(), "runtime-package");
  if (existsSync(built)) return built;
  const folder = scratchFolder();
  const entryPoints = { index: "runtime/index.ts", lang: "stdlib/lang.ts" };
  const options = { bundle: true, splitting: true, format: "esm", platform: "node", packages: "external" } as const;
  buildSync({ ...options, absWorkingDir: packageRoot(), entryPoints, outdir: folder });
  const exports = { ".": "./index.js", "./lang": "./lang.js" };
  writeFileSync(
    join(folder, "package.json"),
    JSON.stringify({ name: "tilec", version: "0.0.0", type: "module", exports }),
  );
  symlinkSync(join(packageRoot(), "node_modules"), join(folder, "node_modules"), "junction");
  try {
    renameSync(folder, built);
  } catch {
    // Another worker was quicker.
  }
  return built;
}

/** A user's project, with tilec installed and a cache of its own. */
export class Application {
  readonly folder: string;
  readonly cache: string;

  constructor(files: Record<string, string>) {
    this.folder = scratchFolder({ "package.json": '{ "type": "module" }', ...files });
    this.cache = join(this.folder, "cache");
    mkdirSync(join(this.folder, "node_modules"), { recursive: true });
    symlinkSync(builtPackage(), join(this.folder, "node_modules", "tilec"), "junction");
  }

  write(path: string, content: string) {
    writeFileSync(join(this.folder, path), content);
  }

  copy(from: string, path: string) {
    cpSync(join(packageRoot(), from), join(this.folder, path), { recursive: true });
  }

  run(script: string, args: string[] = [], env: NodeJS.ProcessEnv = {}) {
    return runProgram(process.execPath, [script, ...args], {
      cwd: this.folder,
      env: { TILEC_CACHE_DIR: this.cache, ...env },
    });
  }
}

/** An expression for a script: which of the heavy dependencies its process has loaded. */
export const LOADED = `({
  typescript: globalThis.readFiles.some((path) => /typescript\\.js$/.test(path)),
  llvm: process.report.getReport().sharedObjects.some((path) => /LLVM/.test(path)),
})`;

/** Goes before any other import of a script that uses `LOADED`. */
export const WATCH_READS = `
  import fs from "node:fs";
  import { syncBuiltinESMExports } from "node:module";
  globalThis.readFiles = [];
  const { readFileSync } = fs;
  fs.readFileSync = (path, options) => (readFiles.push(String(path)), readFileSync(path, options));
  syncBuiltinESMExports();
`;

/** Makes the script's process die halfway through writing the first file whose path matches `KILL_WRITING`. */
export const DIE_WRITING = `
  import fs from "node:fs";
  import { syncBuiltinESMExports } from "node:module";
  const { openSync, writeFileSync } = fs;
  const paths = new Map();
  fs.openSync = (path, ...rest) => { const file = openSync(path, ...rest); paths.set(file, String(path)); return file; };
  fs.writeFileSync = (file, content, options) => {
    const { KILL_WRITING } = process.env;
    const dies = KILL_WRITING && new RegExp(KILL_WRITING).test(paths.get(file) ?? file);
    writeFileSync(file, dies ? content.slice(0, content.length >> 1) : content, options);
    if (dies) process.kill(process.pid, "SIGKILL");
  };
  syncBuiltinESMExports();
`;
