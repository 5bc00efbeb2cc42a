/**
 * What the published entry points import. All of tilec is one script, dist/library.cjs, since Node keeps no bytecode
 * for ES modules, and parsing tilec anew would be most of what a script's first launch costs.
 */
import { join } from "node:path";
import { requireWithCodeCache } from "./code-cache.js";
import { packageRoot } from "./package.js";

/** By name, a function that runs that entry point's modules and gives its exports. */
type Library = Readonly<Record<string, () => object>>;

let library: Library | undefined;

/** `use` names the bytecode to have ready. Only the first call's counts. */
export function loadEntry(name: string, use = "library"): object {
  library ??= requireWithCodeCache<Library>(join(packageRoot(), "dist", "library.cjs"), use);
  return library[name]();
}
