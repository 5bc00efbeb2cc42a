/** Node's module hooks, which run on a thread of their own. They let Node import TypeScript, in a project or not. */
import type { InitializeHook, LoadHook, ResolveHook } from "node:module";
import { relative } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { MessagePort } from "node:worker_threads";
import { decodeText } from "../../core/text.js";
import { ownTranspiler, transpilerAt } from "./transpiler.js";

export { serveTranspiler } from "./transpiler.js";

const OWN_MODULE = /^tilec(\/|$)/;
const TYPESCRIPT_FILE = /^file:[^?#]*\.(m?ts|tsx)([?#]|$)/;

let transpiler = ownTranspiler;
let entry: { readonly url: string; readonly source: Promise<string> } | undefined;

/** Starts on the first file at once, while the main thread has other things to load. */
export const initialize: InitializeHook<{ url: string; port?: MessagePort }> = ({ url, port }) => {
  if (port) transpiler = transpilerAt(port);
  if (!TYPESCRIPT_FILE.test(url)) return;
  entry = { url, source: transpiler.transpile(fileURLToPath(url)) };
  // `load` reports the failure.
  entry.source.catch(() => undefined);
};

export const resolve: ResolveHook = async (specifier, context, next) => {
  // Always the copy that is running: kernels made by another would be strangers to it.
  if (OWN_MODULE.test(specifier)) return next(specifier, { ...context, parentURL: import.meta.url });
  const importer = context.parentURL?.startsWith("file:") ? fileURLToPath(context.parentURL) : undefined;
  try {
    const resolved = await next(specifier, context);
    // TypeScript needs no `with { type: "json" }`.
    return resolved.format === "json" ? { ...resolved, importAttributes: { type: "json" } } : resolved;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (!importer || (code !== "ERR_MODULE_NOT_FOUND" && code !== "ERR_UNSUPPORTED_DIR_IMPORT")) throw error;
    const path = await transpiler.resolveAsTypeScript(specifier, importer);
    if (path) return next(pathToFileURL(path).href, context);
    const message = `${relative(".", importer)} imports "${specifier}", which was not found`;
    throw Object.assign(new Error(message), { code: "ERR_MODULE_NOT_FOUND" });
  }
};

export const load: LoadHook = async (url, context, next) => {
  if (!TYPESCRIPT_FILE.test(url)) {
    const loaded = await next(url, context);
    const isText = loaded.format === "module" || loaded.format === "json";
    return isText && loaded.source instanceof Uint8Array ? { ...loaded, source: decodeText(loaded.source) } : loaded;
  }
  const source = await (url === entry?.url ? entry.source : transpiler.transpile(fileURLToPath(url)));
  return { format: "module", source, shortCircuit: true };
};
