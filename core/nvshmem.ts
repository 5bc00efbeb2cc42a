/** Finds the files of an installation of NVSHMEM, without loading them. */
import { readdirSync, statSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { TilecError } from "./errors.js";
import { checkoutTools } from "./package.js";

/** The bitcode that is linked into kernels, and the shared library that the host calls. */
export type NvshmemPart = "device" | "host";

const FILE_NAMES: Readonly<Record<NvshmemPart, string>> = {
  device: "libnvshmem_device.bc",
  host: "libnvshmem_host.so.3",
};

/** The first of these that is set names an installation's folder or one of its libraries, and ends the search. */
const VARIABLES = ["TILEC_NVSHMEM", "NVSHMEM_HOME"];

const namingVariable = (): string | undefined => VARIABLES.find((name) => process.env[name]);

/** The entries of `parent` whose names match, the highest version first. */
function versionsIn(parent: string, name: RegExp): string[] {
  try {
    return readdirSync(parent)
      .filter((each) => name.test(each))
      .sort((a, b) => b.localeCompare(a, "en", { numeric: true }))
      .map((each) => join(parent, each));
  } catch {
    return [];
  }
}

/** Where pip puts `nvidia-nvshmem-cu12` and `nvidia-nvshmem-cu13` under a prefix. */
const pipFolders = (prefix: string): string[] =>
  versionsIn(join(prefix, "lib"), /^python3/).flatMap((python) =>
    ["site-packages", "dist-packages"].map((packages) => join(python, packages, "nvidia", "nvshmem", "lib")),
  );

/** Every folder that is searched, in order. A checkout keeps its test tools in `.tools`. */
function libraryFolders(): string[] {
  const variable = namingVariable();
  const named = variable && process.env[variable];
  if (named && isFile(named)) return [dirname(named)];
  if (named) return [join(named, "lib"), join(named, "lib64"), named];
  const { VIRTUAL_ENV, CONDA_PREFIX, LD_LIBRARY_PATH = "" } = process.env;
  const environments = [VIRTUAL_ENV, CONDA_PREFIX].filter((prefix): prefix is string => Boolean(prefix));
  const multiarch = `/usr/lib/${process.arch === "arm64" ? "aarch64" : "x86_64"}-linux-gnu`;
  const system = [multiarch, "/usr/lib64", "/usr/lib", "/usr/local/lib"];
  return [
    ...LD_LIBRARY_PATH.split(delimiter).filter(Boolean),
    ...environments.flatMap((prefix) => [join(prefix, "lib"), ...pipFolders(prefix)]),
    // NVIDIA's Debian and RPM packages have a folder for each major version of CUDA.
    ...system.flatMap((folder) => [...versionsIn(join(folder, "nvshmem"), /^\d+$/), folder]),
    "/usr/local/nvshmem/lib",
    "/opt/nvshmem/lib",
    ...[join(homedir(), ".local"), "/usr/local", "/usr"].flatMap(pipFolders),
    ...checkoutTools("nvshmem", "lib"),
  ];
}

function isFile(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch {
    return false;
  }
}

/** Later releases have bitcode for each architecture. The newest that the GPU can run is best. */
function bitcodeIn(folder: string, capability: number): string | undefined {
  const files = versionsIn(folder, /^libnvshmem_device_sm_\d+\.bc$/);
  const suitable = files.filter((path) => Number(/(\d+)\.bc$/.exec(path)?.[1]) <= capability);
  return [...suitable, join(folder, FILE_NAMES.device), ...files.reverse()].find(isFile);
}

/**
 * The path of one part. `capability` is 90 for `sm_90`. A module works only with the host library of its own release,
 * so a folder with both parts wins.
 */
export function findNvshmem(part: NvshmemPart, capability = Infinity): string | undefined {
  const installations = libraryFolders().map((folder) => ({
    device: bitcodeIn(folder, capability),
    host: [join(folder, FILE_NAMES.host)].find(isFile),
  }));
  const whole = installations.find(({ device, host }) => device && host);
  return (whole ?? installations.find((each) => each[part]))?.[part];
}

/** What to say of a part that was not found. */
export function missingNvshmem(part: NvshmemPart): { readonly message: string; readonly hint: string } {
  const variable = namingVariable();
  return {
    message: `NVSHMEM's ${part} library, ${FILE_NAMES[part]}, was not found`,
    hint: variable
      ? `${variable} is set to ${process.env[variable]}, and the file is neither there nor in its lib folder`
      : "install NVSHMEM 3 (libnvshmem3 from conda-forge, or nvidia-nvshmem-cu12 from pip), or set TILEC_NVSHMEM to " +
        "its folder; simulated ranks need nothing installed",
  };
}

export function requireNvshmem(part: NvshmemPart): string {
  const path = findNvshmem(part);
  if (path !== undefined) return path;
  const { message, hint } = missingNvshmem(part);
  throw new TilecError("library-missing", message, { hint });
}

/** A setting of NVSHMEM, and where the host library puts it in `nvshmemi_device_state_d`. */
export interface NvshmemSetting {
  readonly variable: string;
  /** Its name in `nvshmemi_device_host_state_v1`, of nvshmem_types.h. */
  readonly field: string;
  readonly offset: number;
  readonly bytes: number;
}

/** Those that are 0 by default, and behind which much device code lies. */
export const NVSHMEM_SETTINGS: readonly NvshmemSetting[] = [
  { variable: "NVSHMEM_IB_ENABLE_IBGDA", field: "ibgda_is_initialized", offset: 768, bytes: 1 },
  { variable: "NVSHMEM_BCAST_ALGO", field: "gpu_coll_env_params_var.bcast_algo", offset: 140, bytes: 4 },
  { variable: "NVSHMEM_FCOLLECT_ALGO", field: "gpu_coll_env_params_var.fcollect_algo", offset: 176, bytes: 4 },
  {
    variable: "NVSHMEM_FCOLLECT_LL128_THRESHOLD",
    field: "gpu_coll_env_params_var.fcollect_ll128_threshold",
    offset: 200,
    bytes: 8,
  },
];

/** Up to this size, a block's `allReduce` on all ranks is two all-gathers. They are more than half of its code. */
export const SMALL_REDUCTIONS: NvshmemSetting = {
  variable: "NVSHMEM_FCOLLECT_LL_THRESHOLD",
  field: "gpu_coll_env_params_var.fcollect_ll_threshold",
  offset: 152,
  bytes: 8,
};

/** A barrier has a copy of its code for each radix, and each collective has several barriers. */
export const BARRIER_RADIX: NvshmemSetting = {
  variable: "NVSHMEM_BARRIER_TG_DISSEM_KVAL",
  field: "gpu_coll_env_params_var.barrier_tg_dissem_kval",
  offset: 128,
  bytes: 4,
};

/** All on which the linked code depends. */
export const LINKED_SETTINGS: readonly NvshmemSetting[] = [...NVSHMEM_SETTINGS, SMALL_REDUCTIONS, BARRIER_RADIX];

export const isLeftOff = ({ variable }: NvshmemSetting): boolean => (process.env[variable] ?? "0") === "0";
