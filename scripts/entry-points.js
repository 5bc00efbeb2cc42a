/** Writes the small files of dist/ through which Node, TypeScript, bundlers and file tracers reach the library. */
import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { LIBRARY_ENTRIES } from "./entries.js";

const write = (name, lines, options) => writeFileSync(`dist/${name}`, `${lines.join("\n")}\n`, options);

/**
 * A file tracer, such as @vercel/nft, follows paths that it can work out without running anything. A bundler follows only
 * imports, and so leaves these out.
 */
const TRACED = `// This is never run. It names what tilec loads on first use, for tools that copy only the files that a program needs.
require("typescript");
require("koffi");
// On Linux, koffi chooses between its builds for glibc and musl at run time.
try {
  require("@koromix/koffi-linux-x64/linux_x64/koffi.node");
  require("@koromix/koffi-linux-x64/musl_x64/koffi.node");
  require("@koromix/koffi-linux-arm64/linux_arm64/koffi.node");
  require("@koromix/koffi-linux-arm64/musl_arm64/koffi.node");
} catch {}`;

/** `bundled` is core/library.ts, as a script that declares `loader`. */
export function writeLoader(bundled) {
  write("load.cjs", [
    bundled,
    "exports.loadEntry = loader.entryLoader({",
    '  library: () => require("#library"),',
    '  createRequire: () => require("node:module").createRequire,',
    "});",
    "// This is never called. It leads file tracers to what is loaded on first use.",
    "exports.traced = () => {",
    '  const path = require("path");',
    '  return path.join(__dirname, "traced.cjs");',
    "};",
  ]);
  // A package of kernels is loaded by name at run time, so a tracer does not see which entry points it imports.
  const entries = LIBRARY_ENTRIES.flatMap(({ output }) => [`require("./${output}.cjs");`, `import("./${output}.js");`]);
  write("traced.cjs", [TRACED, ...entries]);
}

/**
 * What bundlers take for the library, by the `module` condition in package.json. A program starts sooner with a string
 * that it seldom needs than with as much code, and no bundler rewrites the kernels in a string.
 */
export function writeLibraryText(code) {
  const script = JSON.stringify(`(function (module) {${code}})`);
  write("library-text.cjs", [
    `process.getBuiltinModule("node:vm").runInThisContext(${script}, "tilec:library")(module);`,
  ]);
}

/** A bundler leaves out `import.meta.url` when it writes CommonJS, and `__filename` when it writes an ES module. */
const IMPORTED_FROM = "import.meta.url ?? __filename";
const REQUIRED_FROM = 'typeof __filename === "string" ? __filename : (process.argv[1] ?? process.execPath)';

const IMPORT_LOADER = 'import { loadEntry } from "./load.cjs";';

export function writeEntryPoints() {
  const file = resolve("dist/library.cjs");
  const require = createRequire(file);
  const library = require(file)(require, pathToFileURL(file).href);
  for (const { source, output } of LIBRARY_ENTRIES) {
    const names = Object.keys(library[output]());
    write(`${output}.js`, [
      IMPORT_LOADER,
      `export const { ${names.join(", ")} } = loadEntry("${output}", ${IMPORTED_FROM});`,
    ]);
    write(`${output}.cjs`, [
      '"use strict";',
      `const entry = require("./load.cjs").loadEntry("${output}", ${REQUIRED_FROM});`,
      ...names.map((name) => `exports.${name} = entry.${name};`),
    ]);
    write(`${output}.d.ts`, [`export * from "./types/${source.replace(/\.ts$/, ".js")}";`]);
  }
  // An ES module can import CommonJS declarations, but not the other way round. One set keeps each class one type.
  write("types/package.json", [JSON.stringify({ type: "commonjs" })]);

  const use = `["compile", "inspect"].includes(process.argv[2]) ? "cli-compile" : "cli"`;
  write("cli.js", ["#!/usr/bin/env node", IMPORT_LOADER, `loadEntry("cli", import.meta.url, ${use});`], {
    mode: 0o755,
  });
  write("rank.js", [IMPORT_LOADER, 'loadEntry("rank", import.meta.url);']);
}
