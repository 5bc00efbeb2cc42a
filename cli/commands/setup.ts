/** `tilec setup`: installs LLVM from the machine's own package sources, saying what it runs. */
import { join } from "node:path";
import { llvmCandidates, llvmCandidatesIn } from "../../compiler/llvm/find.js";
import { hasLlvm, llvmVersion } from "../../compiler/llvm/index.js";
import { TilecError } from "../../core/errors.js";
import { findTool, findToolIn, managedPrefix, OLDEST_LLVM, unpackedPrefix } from "../../core/tools.js";
import { Obstacle, runCommand, type SetupOptions } from "../setup/commands.js";
import { CONDA, OTHER_MANAGERS, rootAccess, SYSTEM_MANAGERS, type Manager } from "../setup/managers.js";
import { PACKAGE_SOURCES } from "../setup/sources.js";
import { unpackLlvm } from "../setup/unpack.js";

export type { SetupOptions };

const TOOLS = ["clang++", "ld.lld"];

const hasTools = (): boolean => TOOLS.every(findTool);

/** The library in the user's own folder, if that has all that is wanted. */
function ownLibrary(all: boolean): string | undefined {
  return [unpackedPrefix(), managedPrefix()]
    .filter((prefix) => !all || TOOLS.every((name) => findToolIn([join(prefix, "bin")], name)))
    .flatMap(llvmCandidatesIn)
    .at(0);
}

/** The ways to install, best first. Each gives the library, once all that is wanted is there. */
function attempts(options: SetupOptions): (() => Promise<string | undefined>)[] {
  const { all = false, user } = options;
  const unusable = new Set(hasLlvm() ? [] : llvmCandidates());
  const installedLibrary = (): string | undefined =>
    all && !hasTools() ? undefined : llvmCandidates().find((path) => !unusable.has(path));

  const through = (managers: readonly Manager[]) =>
    managers
      .filter(({ isPresent }) => isPresent())
      .map(({ steps }) => async () => {
        // Whether it worked is judged by what is there afterwards: one unreachable source fails `apt-get update`.
        for (const command of steps(all)) await runCommand(command, options);
        return user ? ownLibrary(all) : installedLibrary();
      });
  const unpacking = PACKAGE_SOURCES.filter(({ isPresent }) => isPresent()).map((source) => async () => {
    await unpackLlvm(source, options);
    return ownLibrary(all);
  });

  if (user) return [...unpacking, ...through([CONDA])];
  const access = rootAccess();
  const system = access === "none" ? [] : through(SYSTEM_MANAGERS);
  // Nobody is asked for a password that they may not have, where the user's own folder will do.
  return [...(access === "free" ? [...system, ...unpacking] : [...unpacking, ...system]), ...through(OTHER_MANAGERS)];
}

function isSetUp({ all = false, user }: SetupOptions): boolean {
  if (user) return hasLlvm() && ownLibrary(all) !== undefined;
  return hasLlvm() && (!all || hasTools());
}

export async function setup(options: SetupOptions): Promise<void> {
  const { all = false, user, dryRun, quiet } = options;
  // A library that TILEC_LLVM names hides any that could be installed, so its fault is the one to report.
  if (process.env.TILEC_LLVM) llvmVersion();
  if (isSetUp(options)) {
    if (!quiet) console.log(`LLVM ${llvmVersion().text} is installed, at ${llvmVersion().path}. Nothing to do.`);
    return;
  }
  const ways = attempts(options);
  const obstacles: string[] = [];
  for (const attempt of ways) {
    try {
      const library = await attempt();
      if (dryRun) return;
      if (library) return console.log(`LLVM is installed, at ${library}.`);
    } catch (error) {
      if (!(error instanceof Obstacle)) throw error;
      obstacles.push(error.message);
    }
  }
  const wanted = all ? `LLVM ${OLDEST_LLVM} or later with clang and lld` : `LLVM ${OLDEST_LLVM} or later`;
  const none = `no known package manager that ${user ? "installs with no root" : "this user can run"} was found`;
  const reason = ways.length === 0 ? none : obstacles.join("; ") || "it is still missing";
  throw new TilecError("setup-failed", `${wanted} could not be set up: ${reason}`, {
    hint: "install micromamba and run this again, or install it yourself; `tilec doctor` shows what is found",
  });
}
