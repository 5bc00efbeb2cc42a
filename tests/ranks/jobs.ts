/** Runs a script as a job of several ranks, on any engine that there is here. */
import { succeeds, tilec } from "../support/cli.js";
import { present } from "../support/devices.js";
import { hasMpi, mpirun } from "../support/mpi.js";

export const canRun = (device: string) =>
  present(device === "cpu" ? "sim:sm_80" : device).length > 0 && (device !== "cpu" || hasMpi());

/** The lines that the ranks print, sorted. On `cpu` they are processes under `mpirun`. */
export async function linesOfJob(
  device: string,
  ranks: number,
  script: string,
  args: string[] = [],
  ranksPerMachine?: number,
) {
  const apart = ranksPerMachine ? ["--ranks-per-machine", `${ranksPerMachine}`] : [];
  const run =
    device === "cpu"
      ? mpirun(ranks, [script, "--", ...args], { ranksPerMachine })
      : tilec(["run", "--device", device, "--ranks", `${ranks}`, ...apart, script, "--", ...args]);
  return (await succeeds(run)).trim().split("\n").sort();
}
