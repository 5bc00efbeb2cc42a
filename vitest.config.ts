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

/** Installing the package needs the registry, so those tests are apart: `npm run test:install`. */
const INSTALL = { name: "install", include: ["tests/install/*.test.ts"], globalSetup: ["tests/install/pack.ts"] };

/** Building a kit and running it takes minutes: `npm run test:kit`. */
const KIT = { name: "kit", include: ["tests/kit/archive/*.test.ts"] };

/** These leave no state behind, so they share processes, in which the compiler stays loaded and warm. */
const STATELESS = {
  name: "stateless",
  include: ["tests/{arch,block,conformance,emulation,frontend,fuzz,gpu,ops,passes,simulator}/**/*.test.ts"],
  isolate: false,
};

const ISOLATED = {
  name: "isolated",
  include: ["tests/**/*.test.ts"],
  exclude: [...INSTALL.include, ...KIT.include, ...STATELESS.include],
};

const PROJECTS_APART: Record<string, object[] | undefined> = { install: [INSTALL], kit: [KIT] };

export default defineConfig(({ mode }) => ({
  plugins: [standardDecorators],
  resolve: {
    alias: LIBRARY_ENTRIES.map(({ specifier, source }) => ({
      find: new RegExp(`^${specifier}$`),
      replacement: fileURLToPath(new URL(source, import.meta.url)),
    })),
  },
  test: {
    projects: (PROJECTS_APART[mode] ?? [STATELESS, ISOLATED]).map((test) => ({ extends: true, test })),
    env: { TILEC_VERIFY: "1", ...(mode === "full" && { TILEC_TEST_TIER: "full" }) },
    globalSetup: ["tests/support/global-setup.ts"],
    maxWorkers: Math.min(availableParallelism(), 4),
    testTimeout: 120_000,
    hookTimeout: 120_000,
    experimental: { fsModuleCache: true },
  },
}));
