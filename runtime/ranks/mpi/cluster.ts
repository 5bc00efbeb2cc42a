/** The ranks of an MPI job, the machines that they are on, and the memory that those of one machine share. */
import { existsSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { HUGE_PAGE, HUGE_PAGES_FROM } from "../../devices/cpu/pool-source.js";
import { MPI, type MpiLibrary } from "./library.js";
import type { Native } from "./native/index.js";
import { alignedAlias, bytesToBoundary, claimPages, preferHugePages } from "./pages.js";
import { ranksPerMachine } from "./parameters.js";
import type { MpiSession } from "./session.js";

/** The largest page of any processor that tilec runs on. */
const PAGE_BYTES = 2 ** 16;
/** Open MPI's own queues are sparse files in the same folder, of this size for each rank. They must find room later. */
const QUEUE_BYTES = 4 * 2 ** 20;
/** Open MPI wants a twentieth more room than it uses. If it finds less, the other ranks of the machine hang. */
const MARGIN = 1.06;

/** A piece of memory for each rank of the machine. */
export interface SharedMemory {
  /** By rank in the world, and 0 for those of other machines. */
  readonly bases: readonly number[];
  /** All the ranks of the machine call it. */
  free(): void;
}

function sharedBytesFree(): number {
  const folder = process.env.OMPI_MCA_osc_sm_backing_directory ?? (existsSync("/dev/shm") ? "/dev/shm" : tmpdir());
  try {
    const { bavail, bsize } = statfsSync(folder);
    return bavail * bsize;
  } catch {
    return 0;
  }
}

/** Its methods are collective, and the caller holds the lock. */
export class Cluster {
  readonly mpi: MpiLibrary;
  readonly rank: number;
  readonly size: number;
  /** A copy of `MPI_COMM_WORLD`, so that no message of ours meets one of the program's. */
  readonly world: number;
  readonly machine: number;
  /** The world's ranks on this machine, this one too. */
  readonly neighbours: readonly number[];

  constructor(
    session: MpiSession,
    readonly native: Native,
  ) {
    const { mpi, rank } = session;
    this.mpi = mpi;
    this.rank = rank;
    this.size = session.size;
    this.world = mpi.get("MPI_Comm_dup", session.world);
    mpi.call("MPI_Comm_set_errhandler", this.world, mpi.handle("errors_are_fatal"));
    const real = mpi.get("MPI_Comm_split_type", this.world, MPI.MPI_COMM_TYPE_SHARED, rank, mpi.handle("info_null"));
    this.machine = mpi.get("MPI_Comm_split", real, Math.floor(session.localRank / ranksPerMachine()), rank);
    mpi.call("MPI_Comm_free", [real]);
    this.neighbours = this.ranksOf(this.machine);
  }

  /** The world's rank of each member. */
  ranksOf(comm: number): number[] {
    const { mpi } = this;
    const ranks = new Int32Array(mpi.get("MPI_Comm_size", comm));
    const word = mpi.handle("int32_t");
    mpi.call("MPI_Allgather", Int32Array.of(this.rank), 1, word, ranks, 1, word, comm);
    return [...ranks];
  }

  /** The largest of the members' numbers, in each position. */
  largest(comm: number, numbers: readonly number[]): number[] {
    const { mpi } = this;
    const result = new Int32Array(numbers.length);
    const own = Int32Array.from(numbers);
    mpi.call("MPI_Allreduce", own, result, own.length, mpi.handle("int32_t"), mpi.handle("op_max"), comm);
    return [...result];
  }

  holdsOnAll(comm: number, condition: boolean): boolean {
    return this.largest(comm, [Number(!condition)])[0] === 0;
  }

  /** Gives undefined on every member if MPI has no component that can make the window. */
  private makeWindow(comm: number, make: (window: number[]) => number): number | undefined {
    const { mpi } = this;
    const window = [0];
    mpi.call("MPI_Comm_set_errhandler", comm, mpi.handle("errors_return"));
    const code = make(window);
    mpi.call("MPI_Comm_set_errhandler", comm, mpi.handle("errors_are_fatal"));
    return this.holdsOnAll(comm, code === 0) ? Number(window[0]) : undefined;
  }

  /** Gives undefined on every rank of the machine if they cannot share so much. Its pages have been claimed. */
  share(byteLength: number): SharedMemory | undefined {
    const { mpi, machine, neighbours } = this;
    const isLarge = byteLength >= HUGE_PAGES_FROM;
    const page = isLarge ? HUGE_PAGE : PAGE_BYTES;
    const padded = Math.ceil(byteLength / PAGE_BYTES) * PAGE_BYTES + page;
    const needed = neighbours.length * (padded * MARGIN + QUEUE_BYTES);
    // For a single rank Open MPI allocates ordinary memory.
    if (!this.holdsOnAll(machine, neighbours.length === 1 || sharedBytesFree() >= needed)) return undefined;
    const window = this.makeWindow(machine, (made) =>
      mpi.attempt("MPI_Win_allocate_shared", padded, 1, mpi.handle("info_null"), machine, [0], made),
    );
    if (window === undefined) return undefined;

    const mapped = neighbours.map((_, i) => mpi.get("MPI_Win_shared_query", window, i, [0], [0]));
    const alias = isLarge && neighbours.length > 1 ? alignedAlias(mapped[0]) : undefined;
    const starts = mapped.map((start) => start + (alias?.shift ?? 0));
    // Each process maps the window at another address, so the owner of a piece decides how much of it to skip.
    const ownSkip = starts.map((start, i) => (neighbours[i] === this.rank ? bytesToBoundary(start, page) : 0));
    const bases = new Array<number>(this.size).fill(0);
    for (const [i, skip] of this.largest(machine, ownSkip).entries()) bases[neighbours[i]] = starts[i] + skip;
    const free = (): void => {
      alias?.unmap();
      mpi.call("MPI_Win_free", [window]);
    };

    const own = bases[this.rank];
    if (isLarge) preferHugePages(own, byteLength);
    const isClaimed = claimPages(own, byteLength);
    if (isClaimed === undefined) this.native.clear(own, byteLength);
    if (this.holdsOnAll(machine, isClaimed !== false)) return { bases, free };
    free();
    return undefined;
  }

  /** Lets every rank of the world put to, and get from, this memory at any time. */
  expose(base: number, byteLength: number): number | undefined {
    const { mpi, world } = this;
    const window = this.makeWindow(world, (made) =>
      mpi.attempt("MPI_Win_create", base, byteLength, 1, mpi.handle("info_null"), world, made),
    );
    if (window !== undefined) mpi.call("MPI_Win_lock_all", MPI.MPI_MODE_NOCHECK, window);
    return window;
  }

  close(): void {
    for (const comm of [this.machine, this.world]) this.mpi.call("MPI_Comm_free", [comm]);
  }
}
