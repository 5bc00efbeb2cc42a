/** An agent is a rank's host, or one block of one launch. Its own events happen in the order of the log. */
import type { RunningKernel } from "../protocol.js";
import { extended, join, joinPasts, withKnowledge, type Clock } from "./clocks.js";
import { raised } from "./counts.js";

/** The time of one rank. Each event of each of its agents takes the next. */
export interface Timeline {
  time: number;
}

export class Agent {
  /** Goes up with everything that tells the agent's earlier accesses from its later ones. */
  version = 0;
  /** What was released through the atomics whose results it has seen. An acquire adds it to the clock. */
  pending: Clock | undefined;
  /** Its last wait was for a signal that it knew of in an earlier round. Its threads may each wait in one round. */
  hasStaleWait = false;
  /** Its clock when it started, or last sent a signal or an atomic. That is taken for the start of a round. */
  roundStart: Clock;
  /** What a relaxed atomic releases: the clock at the last fence, or at the start of the kernel. */
  private released: Clock;
  /** That of its last event, if the clock does not have it yet. */
  private unrecorded: number | undefined;

  constructor(
    readonly rank: number,
    readonly block: number,
    readonly kernel: RunningKernel | undefined,
    private readonly timeline: Timeline,
    /** What happens before its next event. It may lack the agent's own events. */
    public clock: Clock,
  ) {
    this.released = clock;
    this.roundStart = clock;
  }

  /** Gives the time of a new event. */
  tick(): number {
    this.unrecorded = ++this.timeline.time;
    return this.unrecorded;
  }

  /** The clock, with all the agent's own events. */
  now(): Clock {
    this.version++;
    if (this.unrecorded === undefined) return this.clock;
    const seen = extended(this.clock.ranks[this.rank].seen, { block: this.block, time: this.unrecorded });
    this.unrecorded = undefined;
    this.clock = withKnowledge(this.clock, this.rank, { seen });
    return this.clock;
  }

  learn(clock: Clock | undefined): void {
    this.version++;
    this.clock = join(this.clock, clock);
  }

  /** It has read a word through which this was released. */
  receive(clock: Clock | undefined): void {
    this.pending = this.pending ? join(this.pending, clock) : clock;
  }

  /** It has read a flag after so many atomics. */
  observe(flag: number, atomics: number): void {
    const flags = raised(this.clock.flags, flag, atomics);
    if (flags !== this.clock.flags) this.learn({ ranks: this.clock.ranks, flags });
  }

  acquire(): void {
    this.learn(this.pending);
    this.pending = undefined;
  }

  release(): void {
    this.released = this.now();
  }

  /** NVSHMEM's fence and quiet both contain a fence of the device, which acquires as well as releases. */
  fence(kind: "fence" | "quiet"): void {
    this.acquire();
    const { seen, completed } = this.now().ranks[this.rank];
    this.clock = withKnowledge(this.clock, this.rank, { fenced: seen, completed: kind === "quiet" ? seen : completed });
    this.released = this.clock;
  }

  /** What a relaxed atomic on this rank's memory releases. It arrives after the fenced puts to that rank, and no others. */
  releasedTo(peer: number): Clock {
    if (peer === this.rank) return this.released;
    const { fenced, arrived } = this.released.ranks[this.rank];
    const more = arrived.slice();
    more[peer] = joinPasts(arrived[peer], fenced);
    return more[peer] === arrived[peer] ? this.released : withKnowledge(this.released, this.rank, { arrived: more });
  }
}
