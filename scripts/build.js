/** Builds dist/: a bundle of each entry point, with shared chunks so that there is one copy of all state, and types. */
import { execFile } from "node:child_process";
import { chmodSync, existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { build } from "esbuild";
import { LIBRARY_ENTRIES, PROGRAM_ENTRIES } from "./entries.js";
import { BUILD_STAMP, ROOT, sourceDigest } from "./stamp.js";

process.chdir(ROOT);

async function bundle() {
  const { dependencies } = JSON.parse(readFileSync("package.json", "utf8"));
  await build({
    absWorkingDir: ROOT,
    entryPoints: [...LIBRARY_ENTRIES, ...PROGRAM_ENTRIES]
      .filter(({ source }) => existsSync(source))
      .map(({ source, output }) => ({ in: source, out: output })),
    outdir: "dist",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20.19",
    external: Object.keys(dependencies),
    sourcemap: "linked",
    logLevel: "warning",
  });
  chmodSync("dist/cli.js", 0o755);
}

async function declareTypes() {
  const tsc = createRequire(import.meta.url).resolve("typescript/bin/tsc");
  await promisify(execFile)(process.execPath, [tsc, "-p", "tsconfig.build.json"]).catch((error) => {
    throw new Error(`tsc failed:\n${error.stdout}`);
  });
}

const digest = sourceDigest();
rmSync("dist", { recursive: true, force: true });
await Promise.all([bundle(), declareTypes()]);
writeFileSync(BUILD_STAMP, digest);
