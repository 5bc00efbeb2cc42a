/** The start and the end of MPI in this process, for the engines that build on it. */
import { TilecError } from "../../../core/errors.js";
import { failExit } from "../failures.js";
import { loadMpi, MPI, type MpiLibrary } from "./library.js";
import { watchingSiblings } from "./siblings.js";

export interface MpiSession {
  readonly mpi: MpiLibrary;
  /** `MPI_COMM_WORLD`, which is an address. */
  readonly world: number;
  readonly rank: number;
  readonly size: number;
  /** Among the ranks on this machine. */
  readonly localRank: number;
  /** False if the program had initialised MPI, in which case it finalises it too. */
  readonly isOwned: boolean;
  finalize(): void;
  /** For a listener of the process's `exit`. */
  abort(status: number): void;
}

export interface Settings {
  /** One of `MPI_THREAD_SINGLE` and so on. */
  readonly threadLevel: number;
  /** Open MPI's parameters. One that `mpirun` or the environment has set stays as it is. */
  readonly defaults: Readonly<Record<string, string>>;
}

function initialize(mpi: MpiLibrary, { threadLevel, defaults }: Settings): void {
  for (const [name, value] of Object.entries(defaults)) process.env[`OMPI_MCA_${name}`] ??= value;
  watchingSiblings(() => mpi.get("MPI_Init_thread", null, null, threadLevel));
}

/** Under the launcher of another MPI, each process would take itself for the whole world. */
function checkLauncher(size: number): void {
  const started = Number(process.env.PMI_SIZE);
  if (size > 1 || !(started > 1)) return;
  throw new TilecError("library-missing", `${started} processes were started by a launcher that is not Open MPI's`, {
    hint: "use Open MPI's mpirun, which Debian also calls mpirun.openmpi; `tilec run --ranks N` simulates ranks",
  });
}

/** Initialises MPI, unless the program has. With no `mpirun`, the world is this process alone. */
export function startMpi(settings: Settings = { threadLevel: MPI.MPI_THREAD_SERIALIZED, defaults: {} }): MpiSession {
  const mpi = loadMpi();
  if (mpi.get("MPI_Finalized")) {
    throw new TilecError("no-ranks", "MPI has been finalised, and cannot start again in this process", {
      hint: "call dist.init() once, and dist.finalize() after all the ranks' work",
    });
  }
  const isOwned = !mpi.get("MPI_Initialized");
  if (isOwned) initialize(mpi, settings);
  const world = mpi.handle("comm_world");
  const rank = mpi.get("MPI_Comm_rank", world);
  const size = mpi.get("MPI_Comm_size", world);
  checkLauncher(size);
  const machine = mpi.get("MPI_Comm_split_type", world, MPI.MPI_COMM_TYPE_SHARED, rank, mpi.handle("info_null"));
  const localRank = mpi.get("MPI_Comm_rank", machine);
  mpi.call("MPI_Comm_free", [machine]);
  return {
    mpi,
    world,
    rank,
    size,
    localRank,
    isOwned,
    finalize: () => (isOwned ? mpi.call("MPI_Finalize") : undefined),
    // Open MPI's launcher ends the job when a process exits with no `MPI_Finalize`. `MPI_Abort` would do so too early:
    // Node prints an uncaught error only after the listeners of `exit` have run.
    abort: (status) => failExit(rank, status),
  };
}

/** Whether Open MPI's `mpirun`, or another launcher that speaks PMIx, has started this process. It loads nothing. */
export const isUnderLauncher = ({ env } = process): boolean => Boolean(env.OMPI_COMM_WORLD_SIZE ?? env.PMIX_RANK);
