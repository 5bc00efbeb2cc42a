/** Loads LLVM's shared library, once, and declares functions of its C API. */
import type { LibraryHandle } from "koffi";
import { withCompileLock } from "../../core/compile-lock.js";
import { TilecError } from "../../core/errors.js";
import { loadKoffi } from "../../core/ffi.js";
import { JS_RUNTIME } from "../../core/js-runtime.js";
import { OLDEST_LLVM, REFERENCE_LLVM } from "../../core/tools.js";
import { dependenciesOf, llvmCandidates, searchRefusal, statesUsableVersion } from "./find.js";

export interface LlvmVersion {
  readonly major: number;
  /** Such as "22.1.0". */
  readonly text: string;
  /** The library's file. */
  readonly path: string;
}

/** An opaque `LLVM...Ref`. */
export type Ref = bigint;
/** An `_Out_` parameter. */
export type Out<T> = [T | null];

/** Settings that the C API offers only as command-line options, which hold for the whole process. */
export const GLOBAL_OPTIONS = [
  // Or the parser itself verifies a module that has line information, and aborts if it is broken.
  "-disable-auto-upgrade-debug-info",
  // Pointers to shared, constant and local memory take 32 bits.
  "-nvptx-short-ptr",
  // Runs the register coalescer at level 0 too, as it does at the other levels. Without it, each operand of inline PTX
  // and each loop-carried value is copied, and `ptxas` does not remove all of those copies.
  "-optimize-regalloc",
];

const SETUP_HINT = `run \`tilec setup\` to install LLVM ${REFERENCE_LLVM}, or set TILEC_LLVM to its shared library`;

interface Loaded {
  readonly library: LibraryHandle;
  /** Held here, since koffi unloads a library whose handle is collected. */
  readonly dependencies: readonly LibraryHandle[];
  readonly version: LlvmVersion;
}

function open(path: string): Loaded {
  const dependencies = dependenciesOf(path).map((dependency) => loadKoffi().load(dependency, { lazy: true }));
  const library = loadKoffi().load(path, { lazy: true });
  const parts = [[0], [0], [0]];
  try {
    library.func("void LLVMGetVersion(_Out_ uint32_t *, _Out_ uint32_t *, _Out_ uint32_t *)")(...parts);
  } catch {
    throw new Error(`it is not the library of LLVM ${OLDEST_LLVM} or later`);
  }
  const version = { major: parts[0][0], text: parts.join("."), path };
  if (version.major < OLDEST_LLVM) throw new Error(`it is LLVM ${version.text}`);
  const words = ["tilec", ...GLOBAL_OPTIONS];
  library.func("void LLVMParseCommandLineOptions(int, const char **, const char *)")(words.length, words, "");
  return { library, dependencies, version };
}

function openFirst(): Loaded | TilecError {
  const named = process.env.TILEC_LLVM;
  const candidates = llvmCandidates();
  const problems = named && candidates.length === 0 ? [`TILEC_LLVM is ${named}, where there is no such library`] : [];
  for (const path of candidates) {
    try {
      return withCompileLock(() => open(path));
    } catch (error) {
      if (error instanceof TilecError) return error;
      problems.push(`${path}: ${(error as Error).message}`);
    }
  }
  const refusal = searchRefusal();
  if (refusal) problems.push(`${JS_RUNTIME} kept tilec from searching for it: ${refusal}`);
  const message = [`LLVM ${OLDEST_LLVM} or later was not found`, ...problems].join("\n  ");
  // The variable hides whatever a set-up installs.
  const hint = named ? "set TILEC_LLVM to LLVM's shared library, or unset it and run `tilec setup`" : SETUP_HINT;
  return new TilecError("llvm-missing", message, { hint });
}

let outcome: Loaded | TilecError | undefined;

function load(): Loaded {
  outcome ??= openFirst();
  if (outcome instanceof TilecError) throw outcome;
  return outcome;
}

/** Whether LLVM loads. */
export function hasLlvm(): boolean {
  return !((outcome ??= openFirst()) instanceof TilecError);
}

/** Whether LLVM has loaded or, if nothing has tried to load it, whether there is a library with the right name. */
export function seemsToHaveLlvm(): boolean {
  return outcome === undefined ? llvmCandidates().some(statesUsableVersion) : hasLlvm();
}

export function llvmVersion(): LlvmVersion {
  return load().version;
}

/** LLVM ends the process on a processor or an instruction that it does not know, so ask before handing it one. */
export function requireLlvm(major: number, what: string): void {
  const found = llvmVersion();
  if (found.major >= major) return;
  const message = `${what} needs LLVM ${major} or later, and ${found.path} is LLVM ${found.text}`;
  throw new TilecError("llvm-too-old", message, { hint: SETUP_HINT });
}

/**
 * Declares C functions by their prototypes. Nothing is loaded until one is called.
 *
 *     const c = declareLlvm<{ createContext(): Ref }>({ createContext: "void *LLVMContextCreate()" });
 */
export function declareLlvm<Api extends object>(prototypes: Record<keyof Api & string, string>): Api {
  const api = {};
  for (const [name, prototype] of Object.entries<string>(prototypes)) {
    Object.defineProperty(api, name, {
      configurable: true,
      get() {
        const value = load().library.func(prototype);
        Object.defineProperty(api, name, { value });
        return value;
      },
    });
  }
  return api as Api;
}

/** Calls a function that takes and returns nothing, and says whether this build of LLVM has it. */
export function callIfPresent(name: string): boolean {
  const { library } = load();
  try {
    library.func(`void ${name}()`)();
    return true;
  } catch {
    return false;
  }
}

const c = declareLlvm<{
  disposeMessage(message: Ref): void;
  errorMessage(error: Ref): Ref;
  disposeErrorMessage(message: Ref): void;
}>({
  disposeMessage: "void LLVMDisposeMessage(void *)",
  errorMessage: "void *LLVMGetErrorMessage(void *)",
  disposeErrorMessage: "void LLVMDisposeErrorMessage(void *)",
});

/** Reads a string that LLVM allocated, and frees it. */
export function takeMessage(message: Ref | null): string {
  if (!message) return "";
  const text = loadKoffi().decode.string(message);
  c.disposeMessage(message);
  return text;
}

/** Consumes an `LLVMErrorRef`, and throws unless it stands for success. */
export function checkError(error: Ref | null, action: string): void {
  if (!error) return;
  const message = c.errorMessage(error);
  const text = loadKoffi().decode.string(message);
  c.disposeErrorMessage(message);
  throw llvmFailure(action, text);
}

export function llvmFailure(action: string, reason: string): TilecError {
  return new TilecError("llvm-failed", `LLVM ${llvmVersion().text} could not ${action}: ${reason.trim()}`, {
    hint: "this is a bug in tilec; please report it with the kernel that caused it",
  });
}
