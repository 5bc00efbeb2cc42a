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

export default defineConfig({
  plugins: [standardDecorators],
  resolve: {
    alias: LIBRARY_ENTRIES.map(({ specifier, source }) => ({
      find: new RegExp(`^${specifier}$`),
      replacement: fileURLToPath(new URL(source, import.meta.url)),
    })),
  },
  test: {
    include: ["tests/**/*.test.ts"],
    // These install the package from the registry: `npm run test:install`.
    exclude: process.env.TILEC_INSTALL_TESTS ? [] : ["tests/install/**"],
    globalSetup: ["tests/support/global-setup.ts"],
    maxWorkers: Math.min(availableParallelism(), 4),
    testTimeout: 120_000,
    hookTimeout: 120_000,
    experimental: { fsModuleCache: true },
  },
});
