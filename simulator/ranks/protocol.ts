/** What a simulated rank and the coordinator say to each other in a turn. All of it can be sent between threads. */
import type { SourceLocation } from "../../core/errors.js";
import type { Note, Request } from "../../core/ranks/simulated.js";

/** Who does something, and where. */
export interface Origin {
  /** Within the world. */
  readonly rank: number;
  /** The block's number in the grid of the rank's running kernel, or `HOST`. */
  readonly block: number;
  /** The number that the rank has given its line. */
  readonly site: number;
  /** Finding it may make the rank compile its kernel again, so read it only for a report. */
  readonly location: SourceLocation | undefined;
}

/** Asks a rank that waits for its reply where one of its sites is. */
export type Locate = (rank: number, site: number) => SourceLocation | undefined;

export interface RunningKernel {
  readonly name: string;
  readonly grid: readonly number[];
}

/** What the hosts of a team's ranks do together. The runtime has made sure that they agree, by way of `gather`. */
export type HostCall = { readonly team: number } &
  /** `purpose` is the user's call, for a report. */
  (
    | { readonly name: "gather"; readonly bytes: Uint8Array; readonly purpose: string }
    | { readonly name: "allocate"; readonly byteLength: number }
    | { readonly name: "release"; readonly address: number }
    | { readonly name: "split"; readonly start: number; readonly stride: number; readonly size: number }
    | { readonly name: "destroyTeam" }
    | { readonly name: "finalize" }
  );

export type HostRequest = { readonly kind: "host"; readonly call: HostCall };

/** An allocation, with every rank's copy. */
export interface Allocation {
  readonly address: number;
  readonly byteLength: number;
  readonly copies: readonly SharedArrayBuffer[];
}

/** What a `HostCall` gives. A rank that `split` leaves out gets no team. */
export interface HostResult {
  readonly gathered?: Uint8Array[];
  readonly allocation?: Allocation;
  readonly team?: { readonly handle: number; readonly members: readonly number[] };
}

/** A `Caller` with the number that the rank has given its site. */
export interface SentCaller {
  readonly block: number;
  readonly site: number;
}

export type Event =
  | { readonly kind: "beginKernel"; readonly kernel: RunningKernel }
  | { readonly kind: "endKernel" }
  | (SentCaller & { readonly kind: "note"; readonly note: Note })
  | (SentCaller & { readonly kind: "post"; readonly ticket: number; readonly request: Request | HostRequest });

/** What a rank has done since its last turn. Plain reads and writes are many, so they are packed apart from the rest. */
export interface Log {
  readonly accesses: Float64Array;
  readonly events: readonly Event[];
  /** For each event, how much of `accesses` comes before it. */
  readonly positions: readonly number[];
}

export interface Turn {
  readonly log: Log;
  readonly polling: readonly SentCaller[];
  readonly isStuck: boolean;
}

export interface Outcome {
  readonly ticket: number;
  readonly value: bigint;
  readonly result?: HostResult;
}

export interface Reply {
  readonly outcomes: readonly Outcome[];
  /** As `SimulatedRank.takeTurns` gives it. */
  readonly hasChanged: boolean;
}
