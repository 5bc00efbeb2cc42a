/** The model of `tilec/dist` with no clocks and no pruning: each agent has a set of facts, and every access is kept. */
import { HOST } from "../../../core/ranks/simulated.js";

/** Such as "issued 3", "fenced 3" or "done 3", about the access of that number. */
export type Facts = ReadonlySet<string>;

export const union = (...all: Facts[]): Facts => new Set(all.flatMap((facts) => [...facts]));

export interface Actor {
  readonly rank: number;
  readonly block: number;
  knows: Facts;
  pending: Facts;
  released: Facts;
}

export const newActor = (rank: number, block = HOST, knows: Facts = new Set()): Actor => ({
  rank,
  block,
  knows,
  pending: new Set(),
  released: knows,
});

export interface Touch {
  readonly rank: number;
  readonly target: number;
  readonly start: number;
  readonly end: number;
  readonly writes: boolean;
  readonly isAtomic?: boolean;
  readonly isTransfer: boolean;
  readonly isInFlight?: boolean;
}

export class Oracle {
  private readonly touches: Touch[] = [];

  races(later: Touch, knows: Facts): boolean {
    const followsFences = later.target !== later.rank && (later.writes || later.isAtomic);
    return this.touches.some((earlier, id) => {
      const overlaps = earlier.target === later.target && earlier.start < later.end && later.start < earlier.end;
      const conflicts = (earlier.writes || later.writes) && !(earlier.isAtomic && later.isAtomic);
      const isFenced = followsFences && earlier.rank === later.rank && knows.has(`fenced ${id}`);
      const isReported = earlier.isTransfer || later.isTransfer;
      return overlaps && conflicts && isReported && !knows.has(`done ${id}`) && !isFenced;
    });
  }

  /** Gives the fact that it is done. */
  add(actor: Actor, touch: Touch): string {
    const id = this.touches.push(touch) - 1;
    actor.knows = union(actor.knows, new Set([touch.isInFlight ? `issued ${id}` : `done ${id}`]));
    return `done ${id}`;
  }

  /** The facts, and for each put of the rank of which `given` holds, also `then`. */
  private derive(facts: Facts, rank: number, given: string, then: string, target?: number): Facts {
    const more = this.touches.flatMap((touch, id) =>
      touch.rank === rank && (target ?? touch.target) === touch.target && facts.has(`${given} ${id}`)
        ? `${then} ${id}`
        : [],
    );
    return union(facts, new Set(more));
  }

  fence(actor: Actor, kind: "fence" | "quiet"): void {
    actor.knows = this.derive(union(actor.knows, actor.pending), actor.rank, "issued", "fenced");
    if (kind === "quiet") actor.knows = this.derive(actor.knows, actor.rank, "issued", "done");
    actor.released = actor.knows;
  }

  releasedTo({ rank, released }: Actor, target: number): Facts {
    return this.derive(released, rank, "fenced", "done", target);
  }
}
