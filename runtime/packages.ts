/** Reads the `package.json` files of a user's project. */
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { besideExecutable } from "../core/js-runtime.js";
import { readText } from "../core/text.js";
import { isRecord } from "./checks.js";

/** The path of the main script as it was given, or of the executable that holds it. */
export function mainScript(): string | undefined {
  const script = process.argv.at(1);
  return script === undefined ? undefined : besideExecutable(script);
}

/** What may not be read, as under a runtime's permissions, holds no package that could be loaded. */
export function unlessUnreadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    const { code, name } = error as NodeJS.ErrnoException;
    if (typeof code === "string" || name === "NotCapable") return undefined;
    throw error;
  }
}

export function findAbove(start: string, path: string): string | undefined {
  for (let folder = start; ; folder = dirname(folder)) {
    if (existsSync(join(folder, path))) return join(folder, path);
    if (folder === dirname(folder)) return undefined;
  }
}

/** A manifest that cannot be read declares nothing. */
export function readManifest(path: string): Readonly<Record<string, unknown>> {
  try {
    const manifest: unknown = JSON.parse(readText(path));
    return isRecord(manifest) ? manifest : {};
  } catch {
    return {};
  }
}

/** The manifest of the package that an import of `name` reaches from a folder, whatever that package's `exports` say. */
export const findInstalled = (folder: string, name: string): string | undefined =>
  findAbove(folder, join("node_modules", name, "package.json"));

export const DEPENDENCY_FIELDS = ["dependencies", "devDependencies", "optionalDependencies", "peerDependencies"];

/** The names that these fields of a manifest list. */
export function dependencyNames(path: string, fields: readonly string[]): string[] {
  const manifest = readManifest(path);
  const lists = fields.map((field) => manifest[field]).filter(isRecord);
  return [...new Set(lists.flatMap((list) => Object.keys(list)))];
}
