/** How many threads run a launch. */
import { readFileSync } from "node:fs";
import { availableParallelism, cpus } from "node:os";
import { posix } from "node:path";
import { TilecError } from "../../../core/errors.js";

export const MAX_THREADS = 1024;

/** A launch that computes fewer elements is over before another thread could be of use. */
export const INLINE_WORK = 2 ** 17;

export function readIfPresent(path: string): string | undefined {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return undefined;
  }
}

/** The cores' worth of time that Linux's control groups grant this process. Node 20 does not take it into account. */
export function coreQuota(read: (path: string) => string | undefined = readIfPresent): number {
  let cores = Infinity;
  for (const line of read("/proc/self/cgroup")?.split("\n") ?? []) {
    const [, controllers, group] = /^\d+:([^:]*):(\/.*)$/.exec(line) ?? [];
    if (group === undefined || (controllers !== "" && !controllers.split(",").includes("cpu"))) continue;
    // A limit on any enclosing group holds too.
    for (let folder = posix.normalize(group); ; folder = posix.dirname(folder)) {
      const file = (name: string) => read(posix.join("/sys/fs/cgroup", controllers, folder, name));
      const limit =
        controllers === "" ? file("cpu.max")?.split(" ") : [file("cpu.cfs_quota_us"), file("cpu.cfs_period_us")];
      const granted = Number(limit?.[0]) / Number(limit?.[1]);
      if (granted > 0) cores = Math.min(cores, granted);
      if (folder === "/") break;
    }
  }
  return cores;
}

/**
 * This process's share of the cores, which is below 1 if `mpirun` has started more ranks here than there are cores. A rank
 * that it has bound to some cores sees only those, and the others have their own.
 */
export function coresPerRank(env = process.env, usable = availableParallelism(), quota = coreQuota()): number {
  const ranks = Number(env.OMPI_COMM_WORLD_LOCAL_SIZE);
  if (!(ranks > 1)) return Math.min(usable, quota);
  const isBound = Boolean(env.OMPI_MCA_orte_bound_at_launch);
  return Math.min(usable, Math.min(isBound ? cpus().length : usable, quota) / ranks);
}

export function threadCount(requested = process.env.TILEC_THREADS): number {
  if (!requested) return Math.max(1, Math.floor(coresPerRank()));
  const count = Number(requested);
  if (Number.isInteger(count) && count >= 1 && count <= MAX_THREADS) return count;
  throw new TilecError("bad-environment", `TILEC_THREADS cannot be "${requested}"`, {
    hint: `set it to a whole number from 1 to ${MAX_THREADS}, or leave it unset to use every core`,
  });
}
