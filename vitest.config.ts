import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { transform } from "esbuild";
import { defineConfig, type Plugin } from "vitest/config";
import { LIBRARY_ENTRIES } from "./scripts/entries.js";

/** Vite leaves standard decorators as they are, and Node cannot parse them. */
const standardDecorators: Plugin = {
  name: "standard-decorators",
  enforce: "pre",
  async transform(source, id) {
    if (!id.endsWith(".ts") || !/^\s*(export\s+)?@\w/m.test(source)) return undefined;
    const { code, map } = await transform(source, { loader: "ts", target: "es2022", sourcemap: true, sourcefile: id });
    return { code, map };
  },
};

export default defineConfig(({ mode }) => ({
  plugins: [standardDecorators],
  resolve: {
    alias: LIBRARY_ENTRIES.map(({ specifier, source }) => ({
      find: new RegExp(`^${specifier}$`),
      replacement: fileURLToPath(new URL(source, import.meta.url)),
    })),
  },
  test: {
    // Installing the package needs the registry, so those tests are apart: `npm run test:install`.
    include: [mode === "install" ? "tests/install/*.test.ts" : "tests/**/*.test.ts"],
    exclude: mode === "install" ? [] : ["tests/install/**"],
    globalSetup: ["tests/support/global-setup.ts"],
    maxWorkers: Math.min(availableParallelism(), 4),
    testTimeout: 120_000,
    hookTimeout: 120_000,
    experimental: { fsModuleCache: true },
  },
}));
