/** Which files tilec can run. */
import { accessSync, constants, realpathSync, statSync } from "node:fs";
import { TilecError } from "./errors.js";

export const isScriptName = (path: string): boolean => /\.(m?ts|tsx|[cm]?js)$/.test(path);

/** Gives the absolute path, with links resolved. */
export function checkScriptPath(file: string): string {
  try {
    accessSync(file, constants.R_OK);
  } catch (error) {
    const problem = (error as NodeJS.ErrnoException).code === "EACCES" ? "cannot be read" : "does not exist";
    throw new TilecError("file-not-found", `${file} ${problem}`);
  }
  const isFolder = statSync(file).isDirectory();
  if (isFolder || !isScriptName(file)) {
    throw new TilecError("not-a-script", `${file} is ${isFolder ? "a folder" : "not TypeScript or JavaScript"}`, {
      hint: "name a file that ends in .ts, .mts, .js or .mjs",
    });
  }
  return realpathSync(file);
}
