import { join } from "node:path";
import { buildSync } from "esbuild";
import { packageRoot } from "../../core/package.js";

/**
 * Bundles a script with tilec's source, so that its public imports and those of tilec's insides share one copy.
 * `output` must lie under this package, where the script finds the dependencies.
 */
export function bundleScript(source: string, output: string): void {
  buildSync({
    entryPoints: [source],
    outfile: output,
    // Its `paths` lead from "tilec" to the source.
    tsconfig: join(packageRoot(), "tsconfig.json"),
    bundle: true,
    packages: "external",
    platform: "node",
    format: "esm",
    target: "es2022",
    sourcemap: "linked",
    logLevel: "warning",
  });
}
