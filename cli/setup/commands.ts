/** Runs the commands of `tilec setup`, saying what each is, and stops them when the user interrupts. */
import { spawn, spawnSync, type ChildProcess } from "node:child_process";
import { isAbsolute } from "node:path";
import { createInterface } from "node:readline/promises";
import { chalkStderr as chalk } from "chalk";
import { TilecError } from "../../core/errors.js";
import { findTool } from "../../core/tools.js";

export interface SetupOptions {
  /** Also clang, which the emulated AMD and Metal devices need, and lld, which the tests compare with. */
  readonly all?: boolean;
  /** Into the user's own folder, even if the system has LLVM or could be given it. */
  readonly user?: boolean;
  readonly yes?: boolean;
  readonly dryRun?: boolean;
  readonly quiet?: boolean;
}

export type Command = readonly string[];

/** Why one way of installing has failed. The next is then tried. */
export class Obstacle extends Error {}

const pathOf = (program: string): string => (isAbsolute(program) ? program : (findTool(program) ?? program));

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

let running: ChildProcess | undefined;
let interruption: NodeJS.Signals | undefined;

function stopIfInterrupted(): void {
  if (interruption) throw new TilecError("setup-failed", "it was interrupted, and nothing was installed");
}

/** Lets `work` unwind and clean up after a signal, which then ends the process as it would have at once. */
export async function withCleanInterruption(work: () => Promise<void>): Promise<void> {
  const interrupt = (signal: NodeJS.Signals): void => {
    interruption = signal;
    running?.kill(signal);
  };
  for (const signal of SIGNALS) process.on(signal, interrupt);
  try {
    await work();
  } finally {
    for (const signal of SIGNALS) process.off(signal, interrupt);
    if (interruption) process.kill(process.pid, interruption);
  }
}

interface RunOptions {
  readonly env?: NodeJS.ProcessEnv;
  /** An interruption waits for it, since its own children would go on writing into what is being removed. */
  readonly runsToEnd?: boolean;
}

/** Whether the command has succeeded. What it prints goes to the standard error. */
export async function runUnannounced(
  [program, ...args]: Command,
  { env, runsToEnd }: RunOptions = {},
): Promise<boolean> {
  stopIfInterrupted();
  const child = spawn(pathOf(program), args, { env: { ...process.env, ...env }, stdio: ["inherit", 2, 2] });
  running = runsToEnd ? undefined : child;
  const status = await new Promise((resolve) => child.once("error", resolve).once("exit", resolve));
  running = undefined;
  stopIfInterrupted();
  return status === 0;
}

async function confirm(): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question("Run it? [Y/n] ").catch(() => "n");
  terminal.close();
  return !/^\s*n/i.test(answer);
}

export function announce(command: Command): void {
  console.error(chalk.bold(`$ ${command.join(" ")}`));
}

/** Prints the command and, on a terminal, asks before it runs it. A dry run counts as a success. */
export async function runCommand(command: Command, { yes, dryRun }: SetupOptions): Promise<boolean> {
  announce(command);
  if (dryRun) return true;
  if (!yes && process.stdin.isTTY && !(await confirm())) throw new TilecError("setup-failed", "nothing was installed");
  return runUnannounced(command);
}

/** What a command that only asks something prints, in English. */
export function outputOf([program, ...args]: Command, env?: NodeJS.ProcessEnv): string {
  const options = { encoding: "utf8", env: { ...process.env, LC_ALL: "C", ...env } } as const;
  return (spawnSync(pathOf(program), args, options).stdout as string | null) ?? "";
}
