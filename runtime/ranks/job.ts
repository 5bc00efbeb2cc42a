/** This rank's part in a job, from `dist.init` to `dist.finalize`. A launch asks here, so it loads no engine. */
import type { Team } from "../../compiler/api/ranks.js";
import { TilecError } from "../../core/errors.js";
import type { Device, Memory } from "../devices/device.js";
import type { Storage } from "../tensor/storage.js";
import type { Engine } from "./engine.js";

export interface Job {
  readonly engine: Engine;
  /** Those that this rank is in, by `id`. */
  readonly teams: Map<number, Team>;
  /** The symmetric allocations. They are held here, since the collector would free them at another time on each rank. */
  readonly heap: Map<Memory, Storage>;
  /** How many symmetric allocations there have been, which numbers them alike on every rank. */
  allocations: number;
}

export const current: {
  job: Job | undefined;
  /** How many launches and collectives have used ranks, so that a benchmark can tell whether its body does. */
  uses: number;
} = { job: undefined, uses: 0 };

export function currentJob(what: string): Job {
  if (current.job) return current.job;
  throw new TilecError("no-ranks", `${what} needs ranks, and there are none`, {
    hint: "call dist.init() first, and dist.finalize() last",
  });
}

/** The job, for a launch of a kernel that uses ranks. */
export function jobOn(device: Device): Job {
  const job = currentJob("a kernel that uses tilec/dist");
  current.uses++;
  if (job.engine.device === device) return job;
  const message = `the ranks are on ${job.engine.device.name}, but a kernel that uses tilec/dist was launched on ${device.name}`;
  throw new TilecError("device-mismatch", message, { hint: "dist.init({ device }) chooses the device" });
}

export const NOT_SYMMETRIC_HINT = "make it with dist.symmetric(shape, { dtype }), which gives every rank a copy";
