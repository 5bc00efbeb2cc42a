/** Finds LLVM's shared library on disk, without loading it. */
import { existsSync, readdirSync, realpathSync, statSync } from "node:fs";
import { basename, delimiter, dirname, join } from "node:path";
import { isPermissionError } from "../../core/js-runtime.js";
import { readText } from "../../core/text.js";
import { LLVM_VERSIONS, llvmPrefixes } from "../../core/tools.js";

/** Such as libLLVM.so.22.1, libLLVM-22.so, libLLVM.22.1.dylib, libLLVM.dylib and LLVM-C.dll. */
export const LIBRARY_NAME = /^(libLLVM(-[\d.]+)?\.so[\d.]*|libLLVM([-.][\d.]+)?\.dylib|(lib)?LLVM(-C)?(-\d+)?\.dll)$/i;

function systemFolders(): string[] {
  const { PATH, LD_LIBRARY_PATH, DYLD_LIBRARY_PATH } = process.env;
  const split = (list = "") => list.split(delimiter).filter(Boolean);
  if (process.platform === "win32") return split(PATH);
  if (process.platform === "darwin") return [...split(DYLD_LIBRARY_PATH), "/usr/local/lib"];
  const multiarch = `/usr/lib/${process.arch === "arm64" ? "aarch64" : "x86_64"}-linux-gnu`;
  return [...split(LD_LIBRARY_PATH), multiarch, "/usr/lib64", "/usr/lib", "/usr/local/lib"];
}

let refusal: string | undefined;

/** What the runtime's permission model said, if it has kept a folder from being searched. */
export const searchRefusal = (): string | undefined => refusal;

function librariesIn(folder: string): string[] {
  let names: string[];
  try {
    names = readdirSync(folder);
  } catch (error) {
    if (isPermissionError(error)) refusal ??= error.message;
    return [];
  }
  return names
    .filter((name) => LIBRARY_NAME.test(name))
    .map((name) => join(folder, name))
    .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile())
    .map((path) => realpathSync.native(path));
}

const librariesUnder = (prefix: string) => librariesIn(join(prefix, process.platform === "win32" ? "bin" : "lib"));

/** The major version that a library's name or its Homebrew folder states. */
function statedVersion(path: string): number | undefined {
  const digits = /\d+/.exec(basename(path))?.[0] ?? /[\\/]llvm(?:@\d+)?[\\/](\d+)\./.exec(path)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** Whether a library's path says that it is of a version that tilec works with. */
export const statesUsableVersion = (path: string): boolean => LLVM_VERSIONS.includes(statedVersion(path) ?? 0);

/** Most wanted first. One whose name states no version comes last, and one that is too old is left out. */
function byPreference(paths: readonly string[]): string[] {
  const rank = (path: string) => {
    const version = statedVersion(path);
    return version === undefined ? LLVM_VERSIONS.length : LLVM_VERSIONS.indexOf(version);
  };
  return [...new Set(paths)].filter((path) => rank(path) >= 0).sort((a, b) => rank(a) - rank(b));
}

/** Those of one installation. */
export const llvmCandidatesIn = (folder: string): string[] =>
  byPreference([...librariesIn(folder), ...librariesUnder(folder)]);

/** The libraries to try, in order. `TILEC_LLVM` names a file or an installation's folder, and ends the search. */
export function llvmCandidates(): string[] {
  const named = process.env.TILEC_LLVM;
  if (!named) {
    return byPreference([...llvmPrefixes().flatMap(librariesUnder), ...systemFolders().flatMap(librariesIn)]);
  }
  const stats = statSync(named, { throwIfNoEntry: false });
  if (!stats) return [];
  return stats.isDirectory() ? llvmCandidatesIn(named) : [realpathSync.native(named)];
}

/** Beside a library that `tilec setup` has unpacked, this file names those that it needs and the system lacks. */
export const DEPENDENCY_LIST = "tilec-dependencies.txt";

/** What to load before a library, in order. The system's loader does not search their folder, but takes what is loaded. */
export function dependenciesOf(library: string): string[] {
  const folder = dirname(library);
  const list = join(folder, DEPENDENCY_LIST);
  const names = existsSync(list) ? readText(list).split("\n") : [];
  return names.filter(Boolean).map((name) => join(folder, name));
}

let fingerprint: string | undefined;

/** Changes whenever the LLVM that would be loaded does, so it can be part of a cache's key. Empty with no LLVM. */
export function llvmFingerprint(): string {
  return (fingerprint ??= llvmCandidates()
    .map((path) => {
      const { size, mtimeMs } = statSync(path);
      return `${path}:${size}:${mtimeMs}`;
    })
    .join());
}
