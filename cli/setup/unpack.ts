/**
 * Installs the system's packages of LLVM into the user's own folder. All is made and tried in a staging folder beside
 * it, and one rename puts it in place, so a set-up that fails or is interrupted leaves what was there.
 */
import { existsSync, mkdirSync, readdirSync, realpathSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { basename, dirname, join } from "node:path";
import { packageFile } from "../../core/package.js";
import { findTool, unpackedPrefix } from "../../core/tools.js";
import { announce, Obstacle, runUnannounced, withCleanInterruption, type SetupOptions } from "./commands.js";
import { arrangePrefix, rootOf } from "./prefix.js";
import type { PackageSource } from "./sources.js";

/** Several machines may share a home folder, and each knows only its own processes. */
const stagingStem = (): string => `.staging-${hostname()}-`;

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== "ESRCH";
  }
}

/** Removes what a set-up that was killed has left. In a container, that one may have had this one's number. */
function removeAbandoned(folder: string): void {
  for (const name of readdirSync(folder).filter((each) => each.startsWith(stagingStem()))) {
    const pid = Number(name.slice(stagingStem().length));
    if (pid === process.pid || !isRunning(pid)) rmSync(join(folder, name), { recursive: true, force: true });
  }
}

/** This process may hold another LLVM already, so a new one loads it. */
async function checkLibrary(prefix: string): Promise<void> {
  const command = [process.execPath, packageFile("dist", "cli.js"), "setup", "--quiet"];
  if (!(await runUnannounced(command, { env: { TILEC_LLVM: prefix, LD_LIBRARY_PATH: undefined } }))) {
    throw new Obstacle("the LLVM that was downloaded does not load on this system");
  }
}

/** It takes the headers, clang and lld. */
async function checkTools(prefix: string, version: number, scratch: string): Promise<void> {
  const source = join(scratch, "check.c");
  writeFileSync(source, "#include <math.h>\ndouble check(double x) { return sin(x); }\n");
  const command = [join(prefix, "bin", `clang-${version}`), "-shared", "-fPIC", source, "-o", `${source}.so`, "-lm"];
  if (!(await runUnannounced(command)))
    throw new Obstacle("the clang that was downloaded does not work on this system");
}

async function stage(source: PackageSource, staging: string, options: SetupOptions): Promise<string> {
  const { all = false } = options;
  const downloads = join(staging, "downloads");
  const prefix = join(staging, "prefix");
  mkdirSync(downloads);
  mkdirSync(rootOf(prefix), { recursive: true });
  const files = await source.download(downloads, options);
  console.error(`Unpacking ${files.length} packages`);
  for (const file of files) {
    const command = source.unpackCommand(file, rootOf(prefix));
    if (await runUnannounced(command, { runsToEnd: true })) continue;
    announce(command);
    throw new Obstacle(`${basename(file)} could not be unpacked`);
  }
  const version = arrangePrefix(prefix, all);
  if (all) await checkTools(prefix, version, staging);
  await checkLibrary(prefix);
  return prefix;
}

function putInPlace(prefix: string, staging: string): void {
  const target = unpackedPrefix();
  const previous = existsSync(target) ? join(staging, "previous") : undefined;
  if (previous) renameSync(target, previous);
  try {
    renameSync(prefix, target);
  } catch (error) {
    // Another set-up may have just put its own there.
    if (existsSync(target)) return;
    if (previous) renameSync(previous, target);
    throw error;
  }
}

async function install(source: PackageSource, staging: string, options: SetupOptions): Promise<void> {
  mkdirSync(dirname(staging), { recursive: true });
  removeAbandoned(dirname(staging));
  mkdirSync(staging);
  try {
    putInPlace(await stage(source, realpathSync(staging), options), staging);
  } finally {
    rmSync(staging, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** Throws an `Obstacle` if it cannot be done. */
export async function unpackLlvm(source: PackageSource, options: SetupOptions): Promise<void> {
  const staging = join(dirname(unpackedPrefix()), `${stagingStem()}${process.pid}`);
  console.error(`The packages are only downloaded, and unpacked into ${unpackedPrefix()}. The system is not changed.`);
  if (options.dryRun) return void (await source.download(join(staging, "downloads"), options));
  if (!findTool("ldd")) throw new Obstacle("ldd is needed to tell which libraries the system lacks");
  try {
    await withCleanInterruption(() => install(source, staging, options));
  } catch (error) {
    const { syscall, message } = error as NodeJS.ErrnoException;
    if (syscall === undefined) throw error;
    throw new Obstacle(`${dirname(staging)} cannot take it (${message}); XDG_DATA_HOME chooses another folder`);
  }
}
