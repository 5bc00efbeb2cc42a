/** The package managers that install LLVM themselves: the system's, which need root, and those that a user has. */
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { findTool, LLVM_VERSIONS, managedPrefix, REFERENCE_LLVM } from "../../core/tools.js";
import { outputOf, type Command } from "./commands.js";

/** Steps are made one by one, as a later one may depend on an earlier. */
export interface Manager {
  readonly isPresent: () => boolean;
  readonly steps: (all: boolean) => Iterable<Command>;
}

const isRoot = (): boolean => process.getuid?.() === 0;

/** How this user can act as root: with no question asked, perhaps with a password, or not at all. */
export function rootAccess(): "free" | "password" | "none" {
  if (isRoot()) return "free";
  const sudo = findTool("sudo");
  if (!sudo) return "none";
  return spawnSync(sudo, ["-n", "true"], { stdio: "ignore" }).status === 0 ? "free" : "password";
}

const asRoot = (...command: string[]): Command => (isRoot() ? command : ["sudo", ...command]);

export const isLinuxWith = (...tools: string[]): boolean => process.platform === "linux" && tools.every(findTool);

/** Those of the most wanted version that apt knows. `flags` say which of apt's lists to ask. */
export function aptPackages(all: boolean, flags: readonly string[] = []): string[] {
  const has = (name: string): boolean => /Candidate: \d/.test(outputOf(["apt-cache", "policy", name, ...flags]));
  const version = LLVM_VERSIONS.find((candidate) => has(`libllvm${candidate}`)) ?? REFERENCE_LLVM;
  return [`libllvm${version}`, ...(all ? [`clang-${version}`, `lld-${version}`] : [])];
}

/** Fedora and Arch use the same names. */
export const unversionedPackages = (all: boolean): string[] => ["llvm-libs", ...(all ? ["clang", "lld"] : [])];

export const SYSTEM_MANAGERS: readonly Manager[] = [
  {
    isPresent: () => isLinuxWith("apt-get"),
    *steps(all) {
      yield asRoot("apt-get", "update");
      yield asRoot("apt-get", "install", "-y", "--no-install-recommends", ...aptPackages(all));
    },
  },
  {
    isPresent: () => isLinuxWith("dnf"),
    steps: (all) => [asRoot("dnf", "install", "-y", ...unversionedPackages(all))],
  },
  {
    isPresent: () => isLinuxWith("pacman"),
    steps: (all) => [asRoot("pacman", "-S", "--needed", "--noconfirm", ...unversionedPackages(all))],
  },
];

const conda = () => ["micromamba", "mamba", "conda"].find(findTool);

/** It installs into the user's own folder. */
export const CONDA: Manager = {
  isPresent: () => Boolean(conda()),
  steps(all) {
    const verb = existsSync(join(managedPrefix(), "conda-meta")) ? "install" : "create";
    // On Windows the C API is a library of its own.
    const library = `${process.platform === "win32" ? "libllvm-c" : "libllvm"}${REFERENCE_LLVM}`;
    const packages = [library, ...(all ? [`clangxx=${REFERENCE_LLVM}`, `lld=${REFERENCE_LLVM}`] : [])];
    return [[conda() ?? "conda", verb, "-y", "-p", managedPrefix(), "-c", "conda-forge", ...packages]];
  },
};

export const OTHER_MANAGERS: readonly Manager[] = [
  {
    isPresent: () => Boolean(findTool("brew")),
    steps: (all) => [["brew", "install", "llvm", ...(all ? ["lld"] : [])]],
  },
  CONDA,
  {
    isPresent: () => process.platform === "win32" && Boolean(findTool("winget")),
    steps: () => [["winget", "install", "--exact", "--id", "LLVM.LLVM"]],
  },
];
