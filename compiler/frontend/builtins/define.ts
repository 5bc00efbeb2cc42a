/** Built-ins are known by the identity of the function that users import, so no build tool can hide one. */
import { TilecError } from "../../../core/errors.js";
import { Builtin, type Implementation } from "../values/terms.js";
import { setBuiltinName } from "./names.js";

const builtins = new WeakMap<object, Builtin>();

export const builtinOf = (fn: object): Builtin | undefined => builtins.get(fn);

function register(fn: object, builtin: Builtin): void {
  builtins.set(fn, builtin);
  setBuiltinName(fn, builtin.name);
}

export function hostCall(name: string): TilecError {
  return new TilecError("host-call", `${name}() is a tile operation, and was called outside a kernel`, {
    hint: "call it from a function marked with kernel(...), and run that with launch(kernel, grid, args)",
  });
}

/** Marks functions of the host's API, so that a kernel that calls one is told so, and does not inline its source. */
export function hostOnly(hint: string, functions: Readonly<Record<string, object>>, module = "tilec"): void {
  for (const [name, fn] of Object.entries(functions)) {
    const message = `${name}() of "${module}" is for the host, and cannot be called in a kernel`;
    register(fn, new Builtin(name, (t) => t.fail("unsupported-function", message, hint)));
  }
}

/**
 * Makes a function that means `implementation` in a kernel. On the host it runs `onHost`, or else throws.
 * `Signature` is how TypeScript sees it, and `arity` is the most arguments that it takes.
 */
export function defineBuiltin<Signature extends CallableFunction>(
  name: string,
  arity: number,
  implementation: Implementation,
  onHost?: Signature,
): Signature {
  const refuse = (): never => {
    throw hostCall(name);
  };
  const fn = Object.defineProperty(onHost ?? refuse, "name", { value: name });
  register(fn, new Builtin(name, implementation, arity));
  return fn as Signature;
}

const libraryFunctions = new WeakSet<object>();

export const isLibraryFunction = (fn: object): boolean => libraryFunctions.has(fn);

/** Marks operations that are written in the language, so that their arguments are checked as a built-in's are. */
export function markAsLibrary(...functions: readonly object[]): void {
  for (const fn of functions) libraryFunctions.add(fn);
}
