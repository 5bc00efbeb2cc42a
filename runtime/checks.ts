/** Checks of what a caller hands to the host API, which JavaScript callers reach with no type checker. */
import { types } from "node:util";
import { inspectForMessage } from "../core/describe.js";
import { TilecError } from "../core/errors.js";

/** A value, short enough for a message. */
export const show = (value: unknown): string =>
  inspectForMessage(value, { depth: 1, maxArrayLength: 8, maxStringLength: 60, breakLength: Infinity, compact: true });

export const showList = (items: readonly unknown[]): string => `[${items.join(", ")}]`;

export const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

/** `Array.isArray`, without turning the items into `any`. */
export const isArray = (value: unknown): value is readonly unknown[] => Array.isArray(value);

export const isRecord = (value: unknown): value is Readonly<Record<string, unknown>> =>
  typeof value === "object" && value !== null && !Array.isArray(value);

export const messageOf = (error: unknown): string =>
  error instanceof Error || types.isNativeError(error) ? error.message : String(error);

/** A misspelt option would otherwise be silently ignored. */
export function checkOptionNames(caller: string, options: unknown, names: readonly string[]): void {
  const refusal = (message: string): TilecError =>
    new TilecError("bad-option", message, { hint: `its options are ${names.join(", ")}` });
  if (!isRecord(options)) throw refusal(`${caller} takes an object of options, but got ${show(options)}`);
  const unknown = Object.keys(options).find((name) => !names.includes(name));
  if (unknown !== undefined) throw refusal(`${caller} has no option "${unknown}"`);
}

export function isPlainObject(value: unknown): value is Readonly<Record<string, unknown>> {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Object.prototype) return true;
  // In a test runner's sandbox, what Node's own functions make has the `Object.prototype` of another realm.
  return prototype !== null && Object.getPrototypeOf(prototype) === null && Object.hasOwn(prototype, "isPrototypeOf");
}

/** Calls `compute` at most once, when the value is first needed. */
export function once<T>(compute: () => T): () => T {
  let cell: { readonly value: T } | undefined;
  return () => (cell ??= { value: compute() }).value;
}
