import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { packageRoot } from "../../core/package.js";

export interface Finished {
  readonly status: number;
  readonly stdout: string;
  readonly stderr: string;
}

export interface Surroundings {
  readonly cwd?: string;
  readonly env?: NodeJS.ProcessEnv;
}

export function runProgram(
  program: string,
  args: readonly string[],
  { cwd, env }: Surroundings = {},
): Promise<Finished> {
  const options = { cwd: cwd ?? packageRoot(), env: { ...process.env, FORCE_COLOR: "0", ...env }, maxBuffer: 2 ** 28 };
  return new Promise((resolve) => {
    execFile(program, args, options, (error, stdout, stderr) => {
      resolve({ status: error ? (typeof error.code === "number" ? error.code : -1) : 0, stdout, stderr });
    }).stdin?.end();
  });
}

/** Runs the built command, by default in the checkout. */
export function tilec(args: readonly string[], surroundings?: Surroundings): Promise<Finished> {
  const cli = join(packageRoot(), "dist", "cli.js");
  if (!existsSync(cli)) throw new Error("dist/ is missing: run `npm run build`");
  return runProgram(process.execPath, [cli, ...args], surroundings);
}

/** The standard output of a run that must succeed. */
export async function succeeds(run: Promise<Finished>): Promise<string> {
  const { status, stdout, stderr } = await run;
  expect(status, stderr + stdout).toBe(0);
  return stdout;
}

/** The message of a run that must fail as a user's mistake does: one error, no stack trace, and no other output. */
export async function fails(run: Promise<Finished>): Promise<string> {
  const { status, stdout, stderr } = await run;
  expect({ status, stdout }, stderr).toEqual({ status: 1, stdout: "" });
  expect(stderr.match(/^error/gm), stderr).toHaveLength(1);
  expect(stderr).not.toMatch(/^\s+at |node:internal|node_modules|Node\.js v/m);
  return stderr;
}
