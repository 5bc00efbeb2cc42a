/** The registry's contents, and the settings that guide its choices. Both nest, and follow `await`. */
import { AsyncLocalStorage } from "node:async_hooks";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, show } from "../../runtime/checks.js";
import type { Stream } from "../../runtime/devices/device.js";
import type { Choice, Entry } from "./choice.js";
import { MODES, type Mode } from "./metadata.js";

/**
 * How operators are chosen and launched inside `withScope`. A setting that is left out keeps its value from outside.
 */
export interface ScopeSettings {
  /** The mode that implementations must allow. By default `inference`. A backward operator is always `training`. */
  readonly mode?: Mode;
  /** With `false`, a call that no device-specific implementation takes is an error. */
  readonly fallback?: boolean;
  /** Is called with each choice of an implementation. */
  readonly log?: (choice: Choice) => void;
  /** Tries each kernel's tuning space on the first call with new sizes, in place of its default configuration. */
  readonly tune?: boolean;
  /** The stream that operators launch their kernels on. */
  readonly stream?: Stream;
  /** With `false`, what was registered outside the scope is hidden in it. The built-in implementations stay. */
  readonly inherit?: boolean;
}

/** An operator, or the name of a kind of layer. */
export type Subject = object | string;

interface Scope {
  readonly settings: ScopeSettings;
  readonly outer?: Scope;
  /** The latest first. */
  readonly entries: Map<Subject, readonly Entry[]>;
}

const ROOT: Scope = { settings: {}, entries: new Map() };
const storage = new AsyncLocalStorage<Scope>();
const currentScope = (): Scope => storage.getStore() ?? ROOT;

export const currentSettings = (): ScopeSettings => currentScope().settings;

/** Checks that `given` has only valid settings out of `names`, and lays it over the current settings. */
export function settingsWith(caller: string, given: ScopeSettings, names: readonly string[]): ScopeSettings {
  checkOptionNames(caller, given, names);
  const { mode = "inference", fallback = true, tune = true, inherit = true, log } = given;
  const rules = [
    ["mode", MODES.includes(mode), MODES.join(" or ")],
    ["fallback", typeof fallback === "boolean", "true or false"],
    ["tune", typeof tune === "boolean", "true or false"],
    ["inherit", typeof inherit === "boolean", "true or false"],
    ["log", log === undefined || typeof log === "function", "a function"],
  ] as const;
  for (const [name, holds, expected] of rules) {
    if (!holds) throw new TilecError("bad-option", `${name} must be ${expected}, but is ${show(given[name])}`);
  }
  const defined = Object.entries(given).filter(([, value]) => value !== undefined);
  return { ...currentSettings(), ...Object.fromEntries(defined) };
}

/** Runs `body` with these settings. What it registers holds only within it. */
export function withScope<Result>(settings: ScopeSettings, body: () => Result): Result {
  const merged = settingsWith("withScope", settings, ["mode", "fallback", "log", "tune", "stream", "inherit"]);
  if (typeof body !== "function") throw new TilecError("bad-argument", `withScope runs a function, not ${show(body)}`);
  const outer = settings.inherit === false ? undefined : currentScope();
  return storage.run({ settings: merged, outer, entries: new Map() }, body);
}

/** Adds an entry to the current scope, and returns a function that removes it again. */
export function addEntry(subject: Subject, entry: Entry): () => void {
  const { entries } = currentScope();
  entries.set(subject, [entry, ...(entries.get(subject) ?? [])]);
  return () => {
    const others = (entries.get(subject) ?? []).filter((each) => each !== entry);
    entries.set(subject, others);
  };
}

/** What has been registered for the subject in the scopes that are visible, innermost first. */
export function registeredEntries(subject: Subject): Entry[] {
  const found: Entry[] = [];
  for (let scope: Scope | undefined = currentScope(); scope; scope = scope.outer) {
    found.push(...(scope.entries.get(subject) ?? []));
  }
  return found;
}
