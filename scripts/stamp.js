/** Tells whether dist/ was built from the present source. It needs no package to be installed. */
import { createHash } from "node:crypto";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));
export const BUILD_STAMP = join(ROOT, "dist", ".source-digest");

const SOURCE_FOLDERS = ["core", "compiler", "simulator", "runtime", "stdlib", "cli", "scripts"];

export function sourceDigest() {
  const sources = SOURCE_FOLDERS.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((path) => join(folder, path)),
  ).filter((path) => /\.[jt]s$/.test(path));
  const hash = createHash("sha256");
  for (const path of ["package.json", ...sources.sort()]) hash.update(path).update(readFileSync(join(ROOT, path)));
  return hash.digest("hex");
}

export function isBuilt() {
  return existsSync(BUILD_STAMP) && readFileSync(BUILD_STAMP, "utf8") === sourceDigest();
}
