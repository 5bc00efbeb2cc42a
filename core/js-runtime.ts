/** Which JavaScript runtime this is, and what it has refused. Bun and Deno both offer Node's modules, with gaps. */
import { dirname, join } from "node:path";

export type JsRuntime = "Node" | "Bun" | "Deno";

export const JS_RUNTIME: JsRuntime = process.versions.bun ? "Bun" : process.versions.deno ? "Deno" : "Node";

/** Such as "Deno 2.8.0". */
export const jsRuntimeVersion = (): string => `${JS_RUNTIME} ${process.versions[JS_RUNTIME.toLowerCase()]}`;

/** Whether the runtime's permission model, rather than the system, has refused something. Deno's message names the flag. */
export function isPermissionError(error: unknown): error is Error {
  const { name, code } = Object(error) as { name?: unknown; code?: unknown };
  return name === "NotCapable" || code === "ERR_ACCESS_DENIED" || code === "ERR_DLOPEN_DISABLED";
}

/** Keeps `postMessage` and `structuredClone` from taking away a buffer that native code uses. Bun has no way to. */
export function forbidTransfer(buffer: ArrayBufferLike): void {
  if (JS_RUNTIME !== "Bun") process.getBuiltinModule("node:worker_threads").markAsUntransferable(buffer);
}

/** An executable of `bun build --compile` has its script in a made-up folder, for which the executable's own stands. */
export function besideExecutable(path: string): string {
  const inside = /^(?:\/\$bunfs\/root|B:[\\/]~BUN[\\/]root)(.*)/.exec(path);
  return inside ? join(dirname(process.execPath), inside[1]) : path;
}
