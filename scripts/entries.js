/** The package's public modules: what users import, where it is written, and its name under dist/. */
export const LIBRARY_ENTRIES = [
  { specifier: "tilec", source: "runtime/index.ts", output: "index" },
  { specifier: "tilec/lang", source: "stdlib/lang.ts", output: "lang" },
  { specifier: "tilec/arch", source: "stdlib/arch.ts", output: "arch" },
  { specifier: "tilec/dist", source: "runtime/ranks/index.ts", output: "dist" },
  { specifier: "tilec/ops", source: "stdlib/ops/index.ts", output: "ops" },
];
