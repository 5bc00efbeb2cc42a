/** The foreign function interface, through which LLVM, drivers and compiled kernels are called. */
import type koffi from "koffi";
import { TilecError } from "./errors.js";
import { isPermissionError, JS_RUNTIME } from "./js-runtime.js";
import { requireDependency } from "./package.js";

export type Koffi = typeof koffi;

/** C calls run on a stack of koffi's own. LLVM and the drivers' JIT compilers expect a main thread's. */
const STACK_BYTES = 8 * 2 ** 20;

function unavailable(cause: unknown): TilecError {
  if (cause instanceof TilecError) {
    return new TilecError("ffi-unavailable", cause.message.split("\nhint: ")[0], { hint: cause.hint });
  }
  if (isPermissionError(cause)) {
    const flag = JS_RUNTIME === "Deno" ? "--allow-ffi" : "--allow-addons";
    return new TilecError("ffi-unavailable", `${JS_RUNTIME} does not let tilec call native code: ${cause.message}`, {
      hint: `\`cpu\`, the GPUs and LLVM need ${flag}`,
      cause,
    });
  }
  return new TilecError("ffi-unavailable", `koffi does not load on ${process.platform}-${process.arch}`, {
    hint: "install tilec again on this platform, with optional dependencies; the `ref` device works without it",
    cause,
  });
}

/** Bun 1.3 aborts when it collects one of koffi's handles of a library, so there they are all kept. */
function keepingLibraries(ffi: Koffi): Koffi {
  const kept: unknown[] = [];
  const load: Koffi["load"] = (...args) => {
    const library = ffi.load(...args);
    kept.push(library);
    return library;
  };
  return { ...ffi, load };
}

let loaded: Koffi | undefined;

export function loadKoffi(): Koffi {
  if (loaded) return loaded;
  try {
    loaded = requireDependency<Koffi>("koffi");
  } catch (cause) {
    throw unavailable(cause);
  }
  if (JS_RUNTIME === "Bun") loaded = keepingLibraries(loaded);
  try {
    loaded.config({ sync_stack_size: Math.max(STACK_BYTES, loaded.config().sync_stack_size ?? 0) });
  } catch {
    // The application has used koffi already, which fixes its settings.
  }
  return loaded;
}
