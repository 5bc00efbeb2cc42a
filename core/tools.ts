/** Finds programs from outside, such as `ptxas` and `clang++`. None is needed to compile or launch on a GPU. */
import { accessSync, constants, realpathSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, join, resolve } from "node:path";
import { TilecError } from "./errors.js";
import { checkoutTools } from "./package.js";

/** Loading it takes milliseconds, which a script that starts no tool should not pay. */
const childProcess = () => process.getBuiltinModule("node:child_process");

export const OLDEST_LLVM = 19;
/** The version that tilec is tuned and tested with. */
export const REFERENCE_LLVM = 22;
const NEWEST_LLVM_SOUGHT = 30;

/** LLVM's major versions, most wanted first: the reference, then later ones, then earlier ones. */
export const LLVM_VERSIONS: readonly number[] = [
  ...Array.from({ length: NEWEST_LLVM_SOUGHT - REFERENCE_LLVM + 1 }, (_, i) => REFERENCE_LLVM + i),
  ...Array.from({ length: REFERENCE_LLVM - OLDEST_LLVM }, (_, i) => REFERENCE_LLVM - 1 - i),
];

const LLVM_TOOL = /^(clang|clang\+\+|lld|ld\.lld|llc|opt|llvm-.*)$/;
const CUDA_TOOL = /^(ptxas|nvdisasm|nvcc|cuobjdump)$/;

function dataFolder(): string {
  const { LOCALAPPDATA, XDG_DATA_HOME } = process.env;
  const data = (process.platform === "win32" ? LOCALAPPDATA : XDG_DATA_HOME) || join(homedir(), ".local", "share");
  return resolve(data, "tilec");
}

/** The conda environment into which `tilec setup` installs, on a machine with no other package manager to use. */
export const managedPrefix = (): string => join(dataFolder(), "llvm");

/** Where `tilec setup` unpacks the system's packages for a user who cannot install them. */
export const unpackedPrefix = (): string => join(dataFolder(), "unpacked");

/** Folders with `bin` and `lib` in them where a package manager may have put LLVM, most wanted first. */
export function llvmPrefixes(): string[] {
  const { CONDA_PREFIX, HOMEBREW_PREFIX, ProgramFiles } = process.env;
  const conda = [managedPrefix(), ...(CONDA_PREFIX ? [CONDA_PREFIX] : [])];
  if (process.platform === "win32") {
    return [...conda.map((prefix) => join(prefix, "Library")), join(ProgramFiles ?? "C:\\Program Files", "LLVM")];
  }
  const homebrew = process.platform === "darwin" ? ["/opt/homebrew", "/usr/local"] : ["/home/linuxbrew/.linuxbrew"];
  const kegs = (HOMEBREW_PREFIX ? [HOMEBREW_PREFIX] : homebrew).flatMap((root) =>
    [`llvm@${REFERENCE_LLVM}`, "llvm", ...LLVM_VERSIONS.map((version) => `llvm@${version}`), "lld"].map((keg) =>
      join(root, "opt", keg),
    ),
  );
  const distributions = LLVM_VERSIONS.flatMap((version) => [
    `/usr/lib/llvm-${version}`,
    `/usr/lib64/llvm${version}`,
    `/usr/lib/llvm${version}`,
  ]);
  return [unpackedPrefix(), ...conda, ...distributions, ...kegs];
}

/** Every folder that is searched for a program, in order. */
export function toolFolders(): string[] {
  const { PATH = "", CUDA_HOME, CUDA_PATH, ROCM_PATH } = process.env;
  const toolkits = [CUDA_HOME, CUDA_PATH, "/usr/local/cuda", ROCM_PATH, "/opt/rocm", ...checkoutTools("cuda")];
  const prefixes = [...toolkits.filter((prefix): prefix is string => Boolean(prefix)), ...llvmPrefixes()];
  return [...PATH.split(delimiter).filter(Boolean), ...prefixes.map((prefix) => join(prefix, "bin"))];
}

function isProgram(path: string): boolean {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

/** The environment variable that names a tool: `TILEC_PTXAS`, `TILEC_CLANGXX`, `TILEC_LD_LLD`. */
export function toolVariable(name: string): string {
  return `TILEC_${name.replaceAll("+", "x").replace(/\W/g, "_").toUpperCase()}`;
}

/** The path of a program. */
export function findTool(name: string): string | undefined {
  const named = process.env[toolVariable(name)];
  if (named) return isProgram(named) ? named : undefined;
  return findToolIn(toolFolders(), name);
}

/** For LLVM's programs, a recent versioned name (`clang++-22`) wins over the plain one. */
export function findToolIn(folders: readonly string[], name: string): string | undefined {
  const suffix = process.platform === "win32" ? ".exe" : "";
  const names = LLVM_TOOL.test(name) ? [...LLVM_VERSIONS.map((version) => `${name}-${version}`), name] : [name];
  for (const candidate of names) {
    const path = folders.map((folder) => join(folder, candidate + suffix)).find(isProgram);
    // CUDA's programs find their siblings and headers from their own path, so a link to one does not work.
    if (path) return CUDA_TOOL.test(name) ? realpathSync(path) : path;
  }
  return undefined;
}

/** How to get a tool that was not found. */
export function toolHint(name: string): string {
  const variable = toolVariable(name);
  if (process.env[variable]) return `${variable} is set to ${process.env[variable]}, which is not a program`;
  if (LLVM_TOOL.test(name)) return `run \`tilec setup --all\`, or set ${variable} to its path`;
  if (CUDA_TOOL.test(name)) return `install NVIDIA's CUDA toolkit, or set ${variable} to its path`;
  return `install it, or set ${variable} to its path`;
}

export function requireTool(name: string): string {
  const path = findTool(name);
  if (path === undefined) throw new TilecError("tool-missing", `${name} was not found`, { hint: toolHint(name) });
  return path;
}

/** Runs a tool to its end. If it fails, the error holds what it printed. */
export function runTool(name: string, args: readonly string[], input?: string): { stdout: string; stderr: string } {
  const options = { input, encoding: "utf8", maxBuffer: 2 ** 30 } as const;
  const { status, signal, error, stdout, stderr } = childProcess().spawnSync(requireTool(name), args, options);
  if (status === 0) return { stdout, stderr };
  const reason = error?.message ?? (signal ? `it was ended by ${signal}` : (stderr || stdout).trim());
  throw new TilecError("tool-failed", `${name} failed: ${reason}`, { cause: error });
}
