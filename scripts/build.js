/**
 * Builds dist/. All of tilec goes into library.cjs (core/library.ts says why), and each entry point is a few lines
 * that take their exports from it. So there is one copy of all state, be it imported or required.
 */
import { execFile } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { build, transform } from "esbuild";
import { LIBRARY_ENTRIES } from "./entries.js";
import { writeEntryPoints, writeLibraryText, writeLoader } from "./entry-points.js";
import { BUILD_STAMP, ROOT, sourceDigest } from "./stamp.js";

process.chdir(ROOT);
const require = createRequire(import.meta.url);

const { version, dependencies } = JSON.parse(readFileSync("package.json", "utf8"));

const COMMON = {
  absWorkingDir: ROOT,
  bundle: true,
  platform: "node",
  target: "node20.19",
  external: Object.keys(dependencies),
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
  const bySpecifier = LIBRARY_ENTRIES.map(({ specifier, output }) => `["${specifier}", exports.${output}]`);
  const contents = [
    ...entries.map(({ source, output }) => `exports.${output} = () => require("./${source}");`),
    `require("./core/entries.ts").setEntries(new Map([${bySpecifier.join(", ")}]));`,
  ].join("\n");
  const manifest = `const BUILT_MANIFEST = ${JSON.stringify({ version, dependencies })};`;
  await build({
    ...COMMON,
    stdin: { contents, resolveDir: ROOT },
    outfile: "dist/library.cjs",
    format: "cjs",
    sourcemap: "linked",
    plugins: [lazyTimingModel],
    define: { "import.meta.url": "importMetaUrl" },
    // This is `OpenLibrary` of core/library.ts. V8 parses a function in parentheses once, rather than twice.
    banner: {
      js: `module.exports = (function (require, importMetaUrl) { "use strict"; const exports = {}; ${manifest}`,
    },
    footer: { js: "return exports; });" },
  });
  // Node prints the whole line that has thrown an uncaught error, so lines must stay short.
  const { code } = await transform(readFileSync("dist/library.cjs"), {
    minifyWhitespace: true,
    lineLimit: 120,
    legalComments: "none",
  });
  writeLibraryText(code);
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

async function bundleLoader() {
  const { outputFiles } = await build({
    ...COMMON,
    entryPoints: ["core/library.ts"],
    format: "iife",
    globalName: "loader",
    write: false,
    plugins: [lazyBuiltins],
    // The loader is told where it is by the entry points, and never asks.
    define: { "import.meta.url": "undefined" },
  });
  writeLoader(outputFiles[0].text);
}

const digest = sourceDigest();
rmSync("dist", { recursive: true, force: true });
mkdirSync("dist");
await Promise.all([
  bundleLibrary(),
  bundleLoader(),
  build({
    ...COMMON,
    entryPoints: ["cli/loader/hooks.ts"],
    outdir: "dist",
    format: "esm",
    plugins: [lazyBuiltins],
  }),
  declareTypes(),
]);
writeEntryPoints();
writeFileSync(BUILD_STAMP, digest);
