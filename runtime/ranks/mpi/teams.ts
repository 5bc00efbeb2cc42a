/** Teams, as communicators and as the table that the native functions read. */
import { TilecError } from "../../../core/errors.js";
import { addressOfBytes } from "../../devices/cpu/pool.js";
import type { Members } from "../engine.js";
import type { Cluster, SharedMemory } from "./cluster.js";
import { MPI } from "./library.js";
import { CALL, MOST_TEAMS, TEAM } from "./native/layout.js";
import { pointersTo, Structures, type StructuresOf } from "./native/structure.js";

const BOARD_BYTES = 2 * CALL.bytes;
/** A team's collectives are numbered from its generation, shifted by this, and so above those of any earlier team. */
const SEQUENCE_BITS = 40n;

export interface MpiTeam {
  readonly comm: number;
  readonly rank: number;
  /** Within the world. */
  readonly members: Int32Array;
  readonly calls: StructuresOf<typeof CALL>;
  /** Held here, so that the collector leaves it alone. */
  readonly boards?: Uint8Array;
}

/** The caller of a method that changes them holds the lock, and no kernel is running. */
export class Teams {
  private readonly table = new Structures(TEAM, MOST_TEAMS);
  private readonly places = new Array<MpiTeam | undefined>(MOST_TEAMS).fill(undefined);
  private readonly boards: SharedMemory | undefined;
  /** Part of each handle, so that the handle of a team that has been destroyed never names a new one. */
  private generation = 0;

  constructor(private readonly cluster: Cluster) {
    for (let place = 0; place < MOST_TEAMS; place++) this.table.set({ handle: -1, rank: -1, size: -1 }, place);
    cluster.native.state.set({ teams: this.table.address });
    this.boards = cluster.share(MOST_TEAMS * BOARD_BYTES);
    if (this.boards) cluster.native.clear(this.boards.bases[cluster.rank], MOST_TEAMS * BOARD_BYTES);
    this.add(cluster.mpi.get("MPI_Comm_dup", cluster.world), 0);
  }

  get(handle: number): MpiTeam {
    return this.places[handle % MOST_TEAMS] as MpiTeam;
  }

  /** The members take a place that is free on all of them, and so have one handle. */
  split(parent: number, { start, stride, size }: Members): number | undefined {
    const { cluster } = this;
    const { comm: whole, rank } = this.get(parent);
    const index = (rank - start) / stride;
    const isMember = Number.isInteger(index) && index >= 0 && index < size;
    const own = [this.generation, ...this.places.map((team) => Number(team !== undefined))];
    const [generation, ...taken] = cluster.largest(whole, isMember ? own : own.map(() => 0));
    const place = taken.indexOf(0);
    if (place < 0) {
      throw new TilecError("bad-team", `a rank can be in at most ${MOST_TEAMS} teams at once`, {
        hint: "free those that are no longer needed, with dist.destroyTeam",
      });
    }
    const comm = cluster.mpi.get("MPI_Comm_split", whole, isMember ? 0 : MPI.MPI_UNDEFINED, rank);
    if (!isMember) return undefined;
    this.generation = generation + 1;
    return this.add(comm, place);
  }

  destroy(handle: number): void {
    const { mpi } = this.cluster;
    const { comm } = this.get(handle);
    // The next team in this place reuses the board, which a slow member may still be reading.
    mpi.call("MPI_Barrier", comm);
    mpi.call("MPI_Comm_free", [comm]);
    this.places[handle % MOST_TEAMS] = undefined;
    this.table.set({ handle: -1, rank: -1, size: -1 }, handle % MOST_TEAMS);
  }

  close(): void {
    const { mpi } = this.cluster;
    for (const team of this.places) if (team) mpi.call("MPI_Comm_free", [team.comm]);
    this.boards?.free();
  }

  private add(comm: number, place: number): number {
    const { cluster, generation } = this;
    const members = Int32Array.from(cluster.ranksOf(comm));
    const rank = members.indexOf(cluster.rank);
    const bases = Array.from(members, (member) => this.boards?.bases[member] ?? 0);
    const boards = bases.includes(0) ? undefined : pointersTo(bases.map((base) => base + place * BOARD_BYTES));
    const calls = new Structures(CALL, members.length);
    const handle = generation * MOST_TEAMS + place;
    this.places[place] = { comm, rank, members, calls, boards };
    this.table.set({ handle, rank, size: members.length, comm, sequence: BigInt(generation) << SEQUENCE_BITS }, place);
    const addresses = { members: addressOfBytes(new Uint8Array(members.buffer)), calls: calls.address };
    this.table.set({ ...addresses, boards: boards ? addressOfBytes(boards) : 0 }, place);
    return handle;
  }
}
