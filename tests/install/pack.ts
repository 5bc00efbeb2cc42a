/** The global set-up of the tests that install tilec: it starts a fresh clone and packs it, once for all their files. */
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { TestProject } from "vitest/node";
import { packageRoot } from "../../core/package.js";
import { scratchFolder } from "../support/scratch.js";

export interface Packed {
  /** The working tree as a repository of its own, so that nothing that git ignores can help. */
  readonly repository: string;
  /** What `npm start` printed there. */
  readonly started: string;
  readonly tarball: string;
}

declare module "vitest" {
  interface ProvidedContext {
    packed: Packed;
  }
}

/** What `npm test` sets in the environment would point npm at the checkout. */
export const NO_NPM_SETTINGS = Object.fromEntries(
  ["npm_config_local_prefix", "npm_package_json", "INIT_CWD"].map((name) => [name, undefined]),
);

function run(line: string, cwd: string): string {
  const [program, ...args] = line.split(" ");
  return execFileSync(program, args, {
    cwd,
    env: { ...process.env, ...NO_NPM_SETTINGS },
    encoding: "utf8",
    stdio: "pipe",
  });
}

function snapshotRepository(): string {
  const root = packageRoot();
  const repository = scratchFolder();
  const files = run("git ls-files --cached --others --exclude-standard -z", root).split("\0");
  for (const file of files.filter((file) => file && existsSync(join(root, file)))) {
    cpSync(join(root, file), join(repository, file));
  }
  for (const line of ["init -q", "add -A", "-c user.name=test -c user.email=test@example.com commit -q -m snapshot"]) {
    run(`git ${line}`, repository);
  }
  return repository;
}

export default function setup(project: TestProject): void {
  const repository = snapshotRepository();
  const started = run("npm start", repository);
  run("npm pack --ignore-scripts", repository);
  const name = readdirSync(repository).find((each) => each.endsWith(".tgz"))!;
  project.provide("packed", { repository, started, tarball: join(repository, name) });
}
