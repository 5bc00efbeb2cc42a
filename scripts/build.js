/**
 * Builds dist/. All of tilec goes into library.cjs (core/library.ts says why), and each entry point is a few lines
 * that take their exports from it. So there is one copy of all state, be it imported or required.
 */
import { execFile } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { build } from "esbuild";
import { LIBRARY_ENTRIES } from "./entries.js";
import { BUILD_STAMP, ROOT, sourceDigest } from "./stamp.js";

process.chdir(ROOT);
const require = createRequire(import.meta.url);

const COMMON = {
  absWorkingDir: ROOT,
  bundle: true,
  platform: "node",
  target: "node20.19",
  external: Object.keys(JSON.parse(readFileSync("package.json", "utf8")).dependencies),
  logLevel: "warning",
};

/**
 * A sweep is synchronous, so it cannot `import()` the timing model. In the bundle its callers get functions that run the
 * model's modules when they are first called, so that a program that never asks the model does not pay for it.
 */
const lazyTimingModel = {
  name: "lazy-timing-model",
  setup(bundler) {
    bundler.onResolve({ filter: /simulator\/timing\/index\.js$/ }, () => ({ path: "timing", namespace: "lazy" }));
    const forward = (name) =>
      `export const ${name} = (input) => require("./simulator/timing/index.ts").${name}(input);`;
    bundler.onLoad({ filter: /./, namespace: "lazy" }, () => ({
      contents: ["predict", "describeError"].map(forward).join("\n"),
      resolveDir: ROOT,
    }));
  },
};

async function bundleLibrary() {
  const entries = [
    ...LIBRARY_ENTRIES,
    { source: "cli/main.ts", output: "cli" },
    { source: "cli/rank.ts", output: "rank" },
  ];
  const contents = entries.map(({ source, output }) => `exports.${output} = () => require("./${source}");`).join("\n");
  await build({
    ...COMMON,
    stdin: { contents, resolveDir: ROOT },
    outfile: "dist/library.cjs",
    format: "cjs",
    sourcemap: "linked",
    plugins: [lazyTimingModel],
    define: { "import.meta.url": "importMetaUrl" },
    banner: { js: `"use strict"; const importMetaUrl = require("node:url").pathToFileURL(__filename).href;` },
  });
}

function writeEntryPoints() {
  const library = require("../dist/library.cjs");
  const preamble = `import { loadEntry } from "./load.js";\n`;
  for (const { output } of LIBRARY_ENTRIES) {
    const names = Object.keys(library[output]()).join(", ");
    writeFileSync(`dist/${output}.js`, `${preamble}export const { ${names} } = loadEntry("${output}");\n`);
  }
  const use = `["compile", "inspect"].includes(process.argv[2]) ? "cli-compile" : "cli"`;
  writeFileSync("dist/cli.js", `#!/usr/bin/env node\n${preamble}loadEntry("cli", ${use});\n`, { mode: 0o755 });
  writeFileSync("dist/rank.js", `${preamble}loadEntry("rank");\n`);
}

async function declareTypes() {
  const args = [require.resolve("typescript/bin/tsc"), "-p", "tsconfig.build.json"];
  await promisify(execFile)(process.execPath, args).catch((error) => {
    throw new Error(`tsc failed:\n${error.stdout}`);
  });
}

/** Importing one of Node's modules reads all its lazy exports, such as `fs.promises`, and so loads much of Node. */
const lazyBuiltins = {
  name: "lazy-builtins",
  setup(bundler) {
    bundler.onResolve({ filter: /^node:/ }, ({ path }) => ({ path, namespace: "builtin" }));
    bundler.onLoad({ filter: /./, namespace: "builtin" }, ({ path }) => ({
      contents: `module.exports = process.getBuiltinModule("${path}");`,
    }));
  },
};

const digest = sourceDigest();
rmSync("dist", { recursive: true, force: true });
await Promise.all([
  bundleLibrary().then(writeEntryPoints),
  build({
    ...COMMON,
    entryPoints: { load: "core/library.ts", hooks: "cli/loader/hooks.ts" },
    outdir: "dist",
    format: "esm",
    plugins: [lazyBuiltins],
  }),
  declareTypes(),
]);
writeFileSync(BUILD_STAMP, digest);
