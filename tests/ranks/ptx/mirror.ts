/**
 * A job of two ranks on one thread. Only rank 0 runs. Rank 1 tells the checker of the same things, with the two ranks
 * swapped, so its signals arrive but its puts bring no data. That suits a program that treats the ranks alike.
 */
import type { Device } from "tilec";
import * as dist from "tilec/dist";
import type { Caller, Note, Request } from "../../../core/ranks/simulated.js";
import { simulation, type RankThread } from "../../../runtime/ranks/simulated/thread.js";
import { Coordinator } from "../../../simulator/ranks/coordinator.js";
import type { HostRequest, Reply, Turn } from "../../../simulator/ranks/protocol.js";
import { Rank } from "../../../simulator/ranks/rank.js";

const swapped = <Event extends object>(event: Event): Event =>
  "rank" in event ? { ...event, rank: 1 - (event.rank as number) } : event;

class MirroredRank extends Rank {
  private readonly image: Rank;
  private readonly coordinator: Coordinator;
  private ownTurn!: Turn;
  private replies: Reply[] = [];

  constructor(ranksPerMachine: number) {
    super({ rank: 0, size: 2, ranksPerMachine }, (turn) => {
      this.ownTurn = turn;
      this.image.takeTurns([], turn.isStuck);
      return this.replies[0];
    });
    this.image = new Rank({ rank: 1, size: 2, ranksPerMachine }, (turn) => {
      this.replies = this.coordinator.takeTurns([this.ownTurn, turn]);
      return this.replies[1];
    });
    this.coordinator = new Coordinator(2, 0, (rank, site) => [this, this.image][rank].locate(site));
  }

  override beginKernel(name: string, grid: readonly number[]): void {
    super.beginKernel(name, grid);
    this.image.beginKernel(name, grid);
  }

  override leaveKernel(): void {
    super.leaveKernel();
    this.image.leaveKernel();
  }

  override note(caller: Caller, note: Note): void {
    super.note(caller, note);
    this.image.note(caller, swapped(note));
  }

  override post(caller: Caller, request: Request | HostRequest) {
    this.image.post(caller, swapped(request));
    return super.post(caller, request);
  }
}

/** Runs `job` as rank 0 of two. */
export function mirrored(device: Device | string, distance: "near" | "far", job: () => void): void {
  simulation.thread = { rank: new MirroredRank(distance === "near" ? 2 : 1) } as unknown as RankThread;
  dist.init({ device });
  try {
    job();
  } finally {
    dist.finalize();
    simulation.thread = undefined;
  }
}
