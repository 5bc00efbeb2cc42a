/** Imports a user's TypeScript or JavaScript file into this process. */
import { register } from "node:module";
import { pathToFileURL } from "node:url";
import type { MessagePort } from "node:worker_threads";
import { TilecError } from "../../core/errors.js";
import { JS_RUNTIME } from "../../core/js-runtime.js";
import { importModule, packageFile } from "../../core/package.js";
import { checkScriptPath, isScriptName } from "../../core/scripts.js";

export interface UserModule {
  /** Absolute, with links resolved. */
  readonly path: string;
  /** Runs the file, and gives its exports. */
  load(): Promise<Record<string, unknown>>;
}

/** Node would take a process with nothing left to do for one that has succeeded. */
function reportUnsettled(): never {
  throw new Error("a top-level await waits for something that can no longer happen");
}

/**
 * The file is being transpiled on another thread from now on, so other work is best done before `load`. With `port`, that
 * is the thread that serves it.
 */
export function openUserModule(file: string, port?: MessagePort): UserModule {
  const path = checkScriptPath(file);
  const url = pathToFileURL(path).href;
  // Bun and Deno read TypeScript themselves, and have no module hooks.
  if (JS_RUNTIME === "Node") {
    register(pathToFileURL(packageFile("dist", "hooks.js")), { data: { url, port }, transferList: port ? [port] : [] });
  }
  return {
    path,
    async load() {
      process.setSourceMapsEnabled(true);
      process.once("beforeExit", reportUnsettled);
      const exports = await importModule<Record<string, unknown>>(url);
      process.off("beforeExit", reportUnsettled);
      return exports;
    },
  };
}

/** In `tilec run --sync-trace script.ts`, the parser takes the script for the flag's optional path. */
export function takeBackScript(path: string | true | undefined, operands: readonly (string | undefined)[]) {
  const isScript = typeof path === "string" && isScriptName(path);
  const [file, ...args] = [isScript ? path : undefined, ...operands].filter((operand) => operand !== undefined);
  if (file === undefined) throw new TilecError("file-not-found", "no file was named", { hint: "see `tilec --help`" });
  return { file, args, path: isScript ? (true as const) : path };
}
