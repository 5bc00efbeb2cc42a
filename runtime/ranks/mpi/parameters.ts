/** What the environment says of an MPI job, and the parameters of Open MPI that tilec gives other defaults. */
import { homedir } from "node:os";
import { join } from "node:path";
import { TilecError } from "../../../core/errors.js";
import { coresPerRank, readIfPresent } from "../../devices/cpu/threads.js";
import { MPI, type MpiLibrary } from "./library.js";
import type { Settings } from "./session.js";

/** Open MPI reads the first that sets a parameter. The second is Debian's. */
const parameterFiles = (): string[] => [
  join(homedir(), ".openmpi", "mca-params.conf"),
  "/etc/openmpi/openmpi-mca-params.conf",
];

/**
 * Debian switches off `pt2pt`, which in Open MPI 4 is the only one-sided component that works over TCP. Gives the list
 * of components to leave out without it, if a file has it there.
 */
export function oneSidedComponents(files: readonly (string | undefined)[]): string | undefined {
  const setting = files.map((text) => /^\s*osc\s*=(.*)$/m.exec(text ?? "")?.[1].trim()).find(Boolean);
  const excluded = setting?.startsWith("^") ? setting.slice(1).split(/\s*,\s*/) : [];
  if (!excluded.includes("pt2pt")) return undefined;
  const rest = excluded.filter((name) => name !== "pt2pt");
  return rest.length > 0 ? `^${rest.join(",")}` : "";
}

/**
 * Any thread may call MPI, one at a time, which is `MPI_THREAD_SERIALIZED`. In Open MPI 4 that level differs from the lowest
 * only by taking locks of its own, which ours makes needless and which add a sixth to a small collective. A network's
 * driver might care which thread calls it, so only a job on one machine does without them.
 */
function threadLevel({ version }: MpiLibrary, { env } = process): number {
  const isOnOneMachine = env.OMPI_COMM_WORLD_SIZE === env.OMPI_COMM_WORLD_LOCAL_SIZE && env.OMPI_COMM_WORLD_SIZE;
  return isOnOneMachine && version.includes(" v4.") ? MPI.MPI_THREAD_SINGLE : MPI.MPI_THREAD_SERIALIZED;
}

export function settingsFor(mpi: MpiLibrary): Settings {
  const osc = oneSidedComponents(parameterFiles().map(readIfPresent));
  // Open MPI yields by itself only if it has more ranks than slots, and knows nothing of a container's quota.
  const defaults = { ...(osc !== undefined && { osc }), ...(coresPerRank() < 1 && { mpi_yield_when_idle: "1" }) };
  return { threadLevel: threadLevel(mpi), defaults };
}

function countIn(variable: string, most: number): number {
  const text = process.env[variable];
  if (!text) return most;
  const count = Number(text);
  if (Number.isInteger(count) && count >= 1 && count <= most) return count;
  throw new TilecError("bad-environment", `${variable} cannot be "${text}"`, {
    hint: `set it to a whole number from 1 to ${most}, the same on every rank, or leave it unset`,
  });
}

/** Lets one machine stand in for several. */
export const ranksPerMachine = (): number => countIn("TILEC_MPI_RANKS_PER_MACHINE", 2 ** 30);

/** MPI counts with 32 bits. A lower limit takes small tensors down the path of large ones. */
export const messageBytes = (): number => countIn("TILEC_MPI_MESSAGE_BYTES", 2 ** 30);
