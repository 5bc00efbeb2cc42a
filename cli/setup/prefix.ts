/**
 * Turns unpacked packages, which expect to be in `/`, into a folder that works wherever it is:
 *
 *     lib/libLLVM.so.22.1          and the libraries that it or the tools need and the system lacks
 *     lib/tilec-dependencies.txt   those to load before it, in order
 *     bin/clang-22                 with `--all`, a script that runs the one in root/
 *     root/usr/...                 with `--all`, the rest of the packages
 */
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, isAbsolute, join, relative, sep } from "node:path";
import { DEPENDENCY_LIST, LIBRARY_NAME } from "../../compiler/llvm/find.js";
import { OLDEST_LLVM } from "../../core/tools.js";
import { Obstacle, outputOf } from "./commands.js";

export const rootOf = (prefix: string): string => join(prefix, "root");

interface Entry {
  readonly path: string;
  readonly isLink: boolean;
}

/** Files and links. No link is followed. */
function entriesUnder(folder: string): Entry[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    return entry.isDirectory() ? entriesUnder(path) : { path, isLink: entry.isSymbolicLink() };
  });
}

function link(path: string, target: string): void {
  rmSync(path, { force: true });
  symlinkSync(relative(dirname(path), target), path);
}

/** Makes the links that lead from `/` lead from `root`, and adds those of a merged `/usr`, which linker scripts go through. */
function rerootLinks(root: string, entries: readonly Entry[]): void {
  for (const { path } of entries.filter(({ isLink }) => isLink)) {
    const target = readlinkSync(path);
    if (isAbsolute(target)) link(path, join(root, target));
  }
  for (const name of ["lib", "lib64"]) {
    if (!existsSync(join(root, name))) link(join(root, name), join(root, "usr", name));
  }
}

class Libraries {
  readonly folder: string;
  private readonly taken = new Set<string>();

  constructor(
    private readonly prefix: string,
    private readonly entries: readonly Entry[],
  ) {
    this.folder = join(prefix, "lib");
    mkdirSync(this.folder);
  }

  /** Moves a library into `lib`. Gives its name after those of the libraries that it needs and that had to move too. */
  take(name: string): string[] {
    if (this.taken.has(name)) return [];
    this.taken.add(name);
    const entry = this.entries.find(({ path }) => basename(path) === name && existsSync(path));
    const file = entry && realpathSync(entry.path);
    if (!file?.startsWith(this.prefix + sep)) throw new Obstacle(`neither the system nor the packages have ${name}`);
    const moved = join(this.folder, name);
    renameSync(file, moved);
    link(file, moved);
    return [...this.takeMissing(moved), name];
  }

  /** Only what the system lacks is taken. A second copy of what Node has loaded, such as the C library, would not work. */
  takeMissing(file: string): string[] {
    const listing = outputOf(["ldd", file], { LD_LIBRARY_PATH: undefined });
    return Array.from(listing.matchAll(/^\s*(\S+) => not found$/gm)).flatMap(([, name]) => this.take(name));
  }
}

/** The packages bring the C library's headers, and lld stands in for a linker that the system may lack. */
const CLANG_FLAGS = '--sysroot="$prefix/root" --start-no-unused-arguments -fuse-ld=lld --end-no-unused-arguments';

const TOOLS = { clang: CLANG_FLAGS, "clang++": CLANG_FLAGS, "ld.lld": "" };

function addTools(prefix: string, version: number, libraries: Libraries): void {
  mkdirSync(join(prefix, "bin"));
  for (const [name, flags] of Object.entries(TOOLS)) {
    const places = [`root/usr/lib/llvm-${version}/bin/${name}`, `root/usr/bin/${name}`];
    const tool = places.find((place) => existsSync(join(prefix, place)));
    if (!tool) throw new Obstacle(`the packages have no ${name}`);
    libraries.takeMissing(realpathSync(join(prefix, tool)));
    const script = [
      "#!/bin/sh",
      'prefix="${0%/*}/.."',
      'export LD_LIBRARY_PATH="$prefix/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"',
      `exec "$prefix/${tool}" ${flags} "$@"`,
    ];
    // The version in its name makes `findTool` prefer it to an older one on the PATH.
    writeFileSync(join(prefix, "bin", `${name}-${version}`), `${script.join("\n")}\n`, { mode: 0o755 });
  }
}

/** `prefix` has no link in its path, and holds only the packages, in `root`. Gives LLVM's major version. */
export function arrangePrefix(prefix: string, all: boolean): number {
  const entries = entriesUnder(rootOf(prefix));
  rerootLinks(rootOf(prefix), entries);
  const name = entries
    .flatMap(({ path, isLink }) => (isLink ? [] : basename(path)))
    .find((each) => LIBRARY_NAME.test(each));
  if (!name) throw new Obstacle("the packages have no shared library of LLVM");
  const version = Number(/\d+/.exec(name)?.[0]);
  if (version < OLDEST_LLVM) throw new Obstacle(`the system's packages have only LLVM ${version}`);

  const libraries = new Libraries(prefix, entries);
  const dependencies = libraries.take(name).slice(0, -1);
  writeFileSync(join(libraries.folder, DEPENDENCY_LIST), dependencies.map((each) => `${each}\n`).join(""));
  if (all) addTools(prefix, version, libraries);
  else rmSync(rootOf(prefix), { recursive: true });
  return version;
}
