/** Plays every rank of a job against the coordinator, with no threads. A site is the line of that number in step.ts. */
import { TilecError } from "../../../core/errors.js";
import { WORLD } from "../../../core/ranks/model.js";
import { HOST, type Note, type Request } from "../../../core/ranks/simulated.js";
import { Coordinator } from "../../../simulator/ranks/coordinator.js";
import { LogWriter } from "../../../simulator/ranks/log.js";
import type {
  Allocation,
  HostCall,
  HostRequest,
  Outcome,
  Reply,
  SentCaller,
} from "../../../simulator/ranks/protocol.js";

export interface TurnOptions {
  readonly isStuck?: boolean;
  readonly ended?: readonly number[];
  readonly polling?: Readonly<Record<number, readonly SentCaller[]>>;
}

export class Table {
  readonly ranks: readonly number[];
  private readonly logs: readonly LogWriter[];
  private readonly coordinator: Coordinator;
  private readonly outcomes = new Map<number, Outcome>();
  private tickets = 0;

  constructor(size: number, seed = 0) {
    this.ranks = [...Array(size).keys()];
    this.logs = this.ranks.map(() => new LogWriter());
    this.coordinator = new Coordinator(size, seed, (_, line) => ({ file: "step.ts", line, column: 1 }));
  }

  /** Gives a function that tells the outcome, once there is one. */
  post(rank: number, request: Request | HostRequest, block = HOST, line = 1): () => Outcome | undefined {
    const ticket = this.tickets++;
    this.logs[rank].add({ kind: "post", block, site: line, ticket, request });
    return () => this.outcomes.get(ticket);
  }

  note(rank: number, note: Note, block = 0): void {
    this.logs[rank].add({ kind: "note", block, site: 1, note });
  }

  begin(grid: readonly number[] = [1], ranks = this.ranks): void {
    for (const rank of ranks) this.logs[rank].add({ kind: "beginKernel", kernel: { name: "step", grid } });
  }

  end(): void {
    for (const log of this.logs) log.add({ kind: "endKernel" });
  }

  turn({ isStuck = true, ended = [], polling = {} }: TurnOptions = {}): Reply[] {
    const replies = this.coordinator.takeTurns(
      this.logs.map((log, rank) =>
        ended.includes(rank) ? undefined : { log: log.take(), polling: polling[rank] ?? [], isStuck },
      ),
    );
    for (const outcome of replies.flatMap(({ outcomes }) => outcomes)) this.outcomes.set(outcome.ticket, outcome);
    return replies;
  }

  /** Takes turns until the checker finds something. */
  fault(options?: TurnOptions): TilecError {
    try {
      for (let turn = 0; turn < 4; turn++) this.turn(options);
    } catch (error) {
      if (error instanceof TilecError) return error;
      throw error;
    }
    throw new Error("the checker has found nothing");
  }

  /** Every host makes the call. */
  call(call: HostCall): Outcome[] {
    const outcomes = this.ranks.map((rank) => this.post(rank, { kind: "host", call }));
    this.turn();
    return outcomes.map((outcome) => outcome() as Outcome);
  }

  allocate(byteLength: number): Allocation {
    return this.call({ name: "allocate", team: WORLD, byteLength })[0].result?.allocation as Allocation;
  }

  split(start: number, stride: number, size: number): (number | undefined)[] {
    return this.call({ name: "split", team: WORLD, start, stride, size }).map(({ result }) => result?.team?.handle);
  }
}
