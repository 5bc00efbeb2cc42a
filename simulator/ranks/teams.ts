/** The teams of a job, and the members that wait in each for the others. */
import { WORLD } from "../../core/ranks/model.js";
import type { Request } from "../../core/ranks/simulated.js";
import type { HostRequest, Origin, RunningKernel } from "./protocol.js";

/** A request that has been posted and is not done. */
export interface Pending<R = Request | HostRequest> {
  readonly origin: Origin;
  /** The one that posted it, if the host did not. */
  readonly kernel: RunningKernel | undefined;
  readonly ticket: number;
  readonly request: R;
}

export type Atomic = Pending<Extract<Request, { kind: "atomic" }>>;

/** A member's call of something that the whole team does together. */
export type Arrival = Pending<Extract<Request, { kind: "collective" }> | HostRequest>;

export interface Team {
  /** Their ranks within the world, in the team's order. */
  readonly members: readonly number[];
  /** By rank within the world. A team runs one collective at a time. */
  readonly arrivals: Map<number, Arrival>;
}

/** Each rank numbers its own teams, so a handle means nothing on another rank. */
export class Teams {
  readonly world: Team;
  readonly all = new Set<Team>();
  private readonly handles: Map<number, Team>[];
  private readonly lastHandles: number[];

  constructor(size: number) {
    const members = [...Array(size).keys()];
    this.world = { members, arrivals: new Map() };
    this.all.add(this.world);
    this.handles = members.map(() => new Map([[WORLD, this.world]]));
    this.lastHandles = members.map(() => WORLD);
  }

  find(rank: number, handle: number): Team | undefined {
    const team = this.handles[rank].get(handle);
    return team && this.all.has(team) ? team : undefined;
  }

  /** Gives each member's handle. */
  add(members: readonly number[]): number[] {
    const team: Team = { members, arrivals: new Map() };
    this.all.add(team);
    for (const rank of members) this.handles[rank].set(++this.lastHandles[rank], team);
    return members.map((rank) => this.lastHandles[rank]);
  }

  destroy(team: Team): void {
    if (team !== this.world) this.all.delete(team);
  }
}
