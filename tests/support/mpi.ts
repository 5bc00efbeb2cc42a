/** Runs scripts as the ranks of an Open MPI job, on loopback. */
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { packageRoot } from "../../core/package.js";
import { runProgram, type Finished, type Surroundings } from "./cli.js";
import { LOOPBACK } from "./loopback.js";
import { scratchFolder } from "./scratch.js";
import { hasTools, toolPath } from "./tools.js";

export const hasMpi = (): boolean => hasTools("mpirun");

export interface MpiOptions extends Surroundings {
  /** Treats each so many ranks as a machine of their own, and sends all messages by TCP. */
  readonly ranksPerMachine?: number;
  /** After this, `mpirun` ends the job with a status that is not 0. */
  readonly seconds?: number;
}

/** What each rank has printed, one rank after another. `mpirun`'s own output mixes their lines, cut at any place. */
function outputOfRanks(folder: string): string {
  const paths = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((path) => path.endsWith("stdout"));
  return paths
    .sort()
    .map((path) => readFileSync(join(folder, path), "utf8"))
    .join("");
}

/** Runs any command once for each rank. */
export async function mpirunCommand(
  ranks: number,
  command: readonly string[],
  options: MpiOptions = {},
): Promise<Finished> {
  const { ranksPerMachine, seconds = 100, cwd, env } = options;
  const apart = ranksPerMachine && { OMPI_MCA_btl: "self,tcp", TILEC_MPI_RANKS_PER_MACHINE: `${ranksPerMachine}` };
  const placement = ["--allow-run-as-root", "--oversubscribe", "--bind-to", "none", "-H", `localhost:${ranks}`];
  const folder = scratchFolder();
  const args = [...placement, "--output-filename", folder, "--timeout", `${seconds}`, "-n", `${ranks}`, ...command];
  const finished = await runProgram(toolPath("mpirun"), args, { cwd, env: { ...LOOPBACK, ...apart, ...env } });
  return { ...finished, stdout: outputOfRanks(folder) };
}

/** `tilec run --device cpu FILE ARGS...` on each rank, with the built command. */
export function mpirun(ranks: number, script: readonly string[], options?: MpiOptions): Promise<Finished> {
  const cli = join(packageRoot(), "dist", "cli.js");
  return mpirunCommand(ranks, [process.execPath, cli, "run", "--device", "cpu", ...script], options);
}
