/** Runs scripts as the ranks of an Open MPI job, on loopback. */
import { join } from "node:path";
import { packageRoot } from "../../core/package.js";
import { runProgram, type Finished, type Surroundings } from "./cli.js";
import { LOOPBACK } from "./loopback.js";
import { hasTools, toolPath } from "./tools.js";

export const hasMpi = (): boolean => hasTools("mpirun");

export interface MpiOptions extends Surroundings {
  /** Treats each so many ranks as a machine of their own, and sends all messages by TCP. */
  readonly ranksPerMachine?: number;
  /** After this, `mpirun` ends the job with a status that is not 0. */
  readonly seconds?: number;
}

/** Runs any command once for each rank. */
export function mpirunCommand(ranks: number, command: readonly string[], options: MpiOptions = {}): Promise<Finished> {
  const { ranksPerMachine, seconds = 100, cwd, env } = options;
  const apart = ranksPerMachine && { OMPI_MCA_btl: "self,tcp", TILEC_MPI_RANKS_PER_MACHINE: `${ranksPerMachine}` };
  const placement = ["--allow-run-as-root", "--oversubscribe", "--bind-to", "none", "-H", `localhost:${ranks}`];
  const args = [...placement, "--timeout", `${seconds}`, "-n", `${ranks}`, ...command];
  return runProgram(toolPath("mpirun"), args, { cwd, env: { ...LOOPBACK, ...apart, ...env } });
}

/** `tilec run --device cpu FILE ARGS...` on each rank, with the built command. */
export function mpirun(ranks: number, script: readonly string[], options?: MpiOptions): Promise<Finished> {
  const cli = join(packageRoot(), "dist", "cli.js");
  return mpirunCommand(ranks, [process.execPath, cli, "run", "--device", "cpu", ...script], options);
}
