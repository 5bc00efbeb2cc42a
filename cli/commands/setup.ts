/** `tilec setup`: installs LLVM with the machine's own package manager, saying what it runs. */
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline/promises";
import { chalkStderr as chalk } from "chalk";
import { llvmCandidates } from "../../compiler/llvm/find.js";
import { hasLlvm, llvmVersion } from "../../compiler/llvm/index.js";
import { TilecError } from "../../core/errors.js";
import { findTool, LLVM_VERSIONS, managedPrefix, OLDEST_LLVM, REFERENCE_LLVM } from "../../core/tools.js";

export interface SetupOptions {
  /** Also clang, which the emulated AMD and Metal devices need, and lld, which the tests compare with. */
  readonly all?: boolean;
  readonly yes?: boolean;
  readonly dryRun?: boolean;
  readonly quiet?: boolean;
}

type Command = readonly string[];

/** One package manager's way to install. Steps are made one by one, as a later one may depend on an earlier. */
interface Installer {
  readonly isPresent: () => boolean;
  readonly steps: (all: boolean) => Iterable<Command>;
}

const asRoot = (...command: string[]): Command =>
  process.getuid?.() === 0 || !findTool("sudo") ? command : ["sudo", ...command];

function aptHas(name: string): boolean {
  const { stdout } = spawnSync("apt-cache", ["policy", name], {
    encoding: "utf8",
    env: { ...process.env, LC_ALL: "C" },
  });
  return /Candidate: \d/.test(stdout ?? "");
}

const conda = () => ["micromamba", "mamba", "conda"].find(findTool);

const INSTALLERS: readonly Installer[] = [
  {
    isPresent: () => process.platform === "linux" && Boolean(findTool("apt-get")),
    *steps(all) {
      yield asRoot("apt-get", "update");
      const version = LLVM_VERSIONS.find((candidate) => aptHas(`libllvm${candidate}`)) ?? REFERENCE_LLVM;
      const packages = [`libllvm${version}`, ...(all ? [`clang-${version}`, `lld-${version}`] : [])];
      yield asRoot("apt-get", "install", "-y", "--no-install-recommends", ...packages);
    },
  },
  {
    isPresent: () => process.platform === "linux" && Boolean(findTool("dnf")),
    steps: (all) => [asRoot("dnf", "install", "-y", "llvm-libs", ...(all ? ["clang", "lld"] : []))],
  },
  {
    isPresent: () => process.platform === "linux" && Boolean(findTool("pacman")),
    steps: (all) => [asRoot("pacman", "-S", "--needed", "--noconfirm", "llvm-libs", ...(all ? ["clang", "lld"] : []))],
  },
  {
    isPresent: () => Boolean(findTool("brew")),
    steps: (all) => [["brew", "install", "llvm", ...(all ? ["lld"] : [])]],
  },
  {
    isPresent: () => Boolean(conda()),
    steps(all) {
      const verb = existsSync(join(managedPrefix(), "conda-meta")) ? "install" : "create";
      // On Windows the C API is a library of its own.
      const library = `${process.platform === "win32" ? "libllvm-c" : "libllvm"}${REFERENCE_LLVM}`;
      const packages = [library, ...(all ? [`clangxx=${REFERENCE_LLVM}`, `lld=${REFERENCE_LLVM}`] : [])];
      return [[conda() ?? "conda", verb, "-y", "-p", managedPrefix(), "-c", "conda-forge", ...packages]];
    },
  },
  {
    isPresent: () => process.platform === "win32" && Boolean(findTool("winget")),
    steps: () => [["winget", "install", "--exact", "--id", "LLVM.LLVM"]],
  },
];

const hasTools = () => ["clang++", "ld.lld"].every(findTool);

async function confirm(): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await terminal.question("Run it? [Y/n] ").catch(() => "n");
  terminal.close();
  return !/^\s*n/i.test(answer);
}

async function runSteps(steps: Iterable<Command>, { yes, dryRun }: SetupOptions): Promise<void> {
  for (const [program, ...args] of steps) {
    console.error(chalk.bold(`$ ${[program, ...args].join(" ")}`));
    if (dryRun) continue;
    if (!yes && process.stdin.isTTY && !(await confirm()))
      throw new TilecError("setup-failed", "nothing was installed");
    // Whether it worked is judged by what is there afterwards: one unreachable source fails `apt-get update`.
    spawnSync(findTool(program) ?? program, args, { stdio: ["inherit", process.stderr, process.stderr] });
  }
}

export async function setup(options: SetupOptions): Promise<void> {
  const { all = false, dryRun, quiet } = options;
  // A library that TILEC_LLVM names hides any that could be installed, so its fault is the one to report.
  if (process.env.TILEC_LLVM) llvmVersion();
  if (hasLlvm() && (!all || hasTools())) {
    if (!quiet) console.log(`LLVM ${llvmVersion().text} is installed, at ${llvmVersion().path}. Nothing to do.`);
    return;
  }
  const unusable = new Set(hasLlvm() ? [] : llvmCandidates());
  const installers = INSTALLERS.filter(({ isPresent }) => isPresent());
  for (const { steps } of installers) {
    await runSteps(steps(all), options);
    if (dryRun) return;
    const library = llvmCandidates().find((path) => !unusable.has(path));
    if (library && (!all || hasTools())) return console.log(`LLVM is installed, at ${library}.`);
  }
  const wanted = all ? `LLVM ${OLDEST_LLVM} or later with clang and lld` : `LLVM ${OLDEST_LLVM} or later`;
  const reason = installers.length > 0 ? "it is still missing" : "no known package manager was found";
  throw new TilecError("setup-failed", `${wanted} could not be set up: ${reason}`, {
    hint: "install micromamba and run this again, or install it yourself; `tilec doctor` shows what is found",
  });
}
