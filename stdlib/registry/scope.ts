/** The registry's contents, and the settings that guide its choices. Both nest, and follow `await`. */
import { AsyncLocalStorage } from "node:async_hooks";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, show } from "../../runtime/checks.js";
import type { Stream } from "../../runtime/devices/device.js";
import type { Choice, Entry } from "./choice.js";
import { MODES, type Mode } from "./metadata.js";
import { KINDS, type Kind } from "./packages/declaration.js";
import { checkMapping, type Mapping, type Rules } from "./packages/mapping.js";

/**
 * How operators are chosen and launched inside `withScope`. A setting that is left out keeps its value from outside.
 */
export interface ScopeSettings {
  /** The mode that implementations must allow. By default `inference`. A backward operator is always `training`. */
  readonly mode?: Mode;
  /** With `false`, a call that no device-specific implementation takes is an error. So is one that leaves its mapping. */
  readonly fallback?: boolean;
  /** Is called with each choice of an implementation. */
  readonly log?: (choice: Choice) => void;
  /** Tries each kernel's tuning space on the first call with new sizes, in place of its default configuration. */
  readonly tune?: boolean;
  /** The stream that operators launch their kernels on. */
  readonly stream?: Stream;
  /**
   * With `false`, what was registered or mapped outside the scope is hidden in it, as are the installed packages. The
   * built-in implementations stay.
   */
  readonly inherit?: boolean;
  /** With `false`, a kernel package is used only where a mapping names it. */
  readonly packages?: boolean;
  /** The packages that `kernelize` takes layers from, by the name of the kind of layer. */
  readonly layers?: Mapping;
  /** The packages that operators come from, by the operator's name. */
  readonly operators?: Mapping;
}

/** The settings that are in effect. */
export interface Settings extends Omit<ScopeSettings, Kind> {
  /** The mappings of the scopes that are visible, innermost first. */
  readonly mappings: Readonly<Record<Kind, readonly Rules[]>>;
}

const NO_MAPPINGS = { layers: [], operators: [] };

/** An operator, or the name of a kind of layer. */
export type Subject = object | string;

interface Scope {
  readonly settings: Settings;
  readonly outer?: Scope;
  /** The latest first. */
  readonly entries: Map<Subject, readonly Entry[]>;
}

const ROOT: Scope = { settings: { mappings: NO_MAPPINGS }, entries: new Map() };
const storage = new AsyncLocalStorage<Scope>();
const currentScope = (): Scope => storage.getStore() ?? ROOT;

export const currentSettings = (): Settings => currentScope().settings;

/** Checks that `given` has only valid settings out of `names`, and lays it over the current settings. */
export function settingsWith(caller: string, given: ScopeSettings, names: readonly string[]): Settings {
  checkOptionNames(caller, given, names);
  const { mode = "inference", fallback = true, tune = true, inherit = true, packages = true, log } = given;
  const rules = [
    ["mode", MODES.includes(mode), MODES.join(" or ")],
    ["fallback", typeof fallback === "boolean", "true or false"],
    ["tune", typeof tune === "boolean", "true or false"],
    ["inherit", typeof inherit === "boolean", "true or false"],
    ["packages", typeof packages === "boolean", "true or false"],
    ["log", log === undefined || typeof log === "function", "a function"],
  ] as const;
  for (const [name, holds, expected] of rules) {
    if (!holds) throw new TilecError("bad-option", `${name} must be ${expected}, but is ${show(given[name])}`);
  }
  const outer = inherit ? currentSettings() : { ...currentSettings(), packages: false, mappings: NO_MAPPINGS };
  const mappings: Record<Kind, readonly Rules[]> = { ...outer.mappings };
  for (const kind of KINDS) {
    if (given[kind] !== undefined) mappings[kind] = [checkMapping(kind, given[kind]), ...mappings[kind]];
  }
  const defined = Object.entries(given).filter(([, value]) => value !== undefined);
  return { ...outer, ...Object.fromEntries(defined), mappings };
}

const SETTING_NAMES = ["mode", "fallback", "log", "tune", "stream", "inherit", "packages", ...KINDS];

/** Runs `body` with these settings. What it registers holds only within it. */
export function withScope<Result>(settings: ScopeSettings, body: () => Result): Result {
  const merged = settingsWith("withScope", settings, SETTING_NAMES);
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
