/** Projects that have installed tilec as a user's would. */
import { inject } from "vitest";
import { runProgram, succeeds, type Surroundings } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";
import { NO_NPM_SETTINGS } from "./pack.js";

export const MINUTES = 60_000;

/** The path of tilec's packed tarball. */
export const tarball = (): string => inject("packed").tarball;

/** The standard output of a command that must succeed. A string is split at its spaces. */
export function run(line: string | readonly string[], { cwd, env }: Surroundings): Promise<string> {
  const [program, ...args] = typeof line === "string" ? line.split(" ") : line;
  return succeeds(runProgram(program, args, { cwd, env: { ...NO_NPM_SETTINGS, ...env } }));
}

export async function install(cwd: string, ...packages: string[]): Promise<void> {
  await run(["npm", "install", "--no-audit", "--no-fund", "--prefer-offline", ...packages], { cwd });
}

/** A new project with `files`, tilec and `packages`. Unless `files` has a package.json, it is of ES modules. */
export async function projectWith(files: Record<string, string>, ...packages: string[]): Promise<string> {
  const cwd = scratchFolder({ "package.json": JSON.stringify({ private: true, type: "module" }), ...files });
  await install(cwd, tarball(), ...packages);
  return cwd;
}
