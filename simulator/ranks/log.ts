/** Writes and reads a rank's log. A kernel notes each row or vector that it touches, so neighbours are merged into runs. */
import type { SourceLocation } from "../../core/errors.js";
import type { Caller, Note, Site } from "../../core/ranks/simulated.js";
import type { Event, Log, SentCaller } from "./protocol.js";

type Access = Extract<Note, { kind: "read" | "write" }>;

/** The fields of a run. */
const BLOCK = 0;
const SITE = 1;
const FLAGS = 2;
const RANK = 3;
const START = 4;
const END = 5;
const FIELDS = 6;

const WRITES = 1;
const IS_TRANSFER = 2;
const IS_CACHED = 4;

/** How many of the latest runs an access may join. Warps take turns, and a copy reads and writes by turns. */
const OPEN_RUNS = 16;

export class LogWriter {
  private readonly siteNumbers = new Map<Site, number>();
  private readonly sites: Site[] = [];
  private accesses: number[] = [];
  private events: Event[] = [];
  private positions: number[] = [];

  callerOf({ block, site }: Caller): SentCaller {
    return { block, site: this.numberOf(site) };
  }

  locate(site: number): SourceLocation | undefined {
    return this.sites[site]();
  }

  add(event: Event): void {
    this.events.push(event);
    this.positions.push(this.accesses.length);
  }

  addAccess(caller: Caller, { kind, rank, address, bytes, isTransfer, isCached }: Access): void {
    if (bytes === 0) return;
    const { accesses } = this;
    const site = this.numberOf(caller.site);
    const flags = (kind === "write" ? WRITES : 0) | (isTransfer ? IS_TRANSFER : 0) | (isCached ? IS_CACHED : 0);
    const end = address + bytes;
    // An access never moves to before an event, which may order it with another rank's.
    const oldest = Math.max(this.positions.at(-1) ?? 0, accesses.length - OPEN_RUNS * FIELDS);
    for (let run = accesses.length - FIELDS; run >= oldest; run -= FIELDS) {
      if (address > accesses[run + END] || end < accesses[run + START]) continue;
      if (accesses[run + BLOCK] !== caller.block || accesses[run + SITE] !== site) continue;
      if (accesses[run + FLAGS] !== flags || accesses[run + RANK] !== rank) continue;
      accesses[run + START] = Math.min(accesses[run + START], address);
      accesses[run + END] = Math.max(accesses[run + END], end);
      return;
    }
    accesses.push(caller.block, site, flags, rank, address, end);
  }

  /** Gives what has been added since the last call. */
  take(): Log {
    const { events, positions } = this;
    const accesses = new Float64Array(this.accesses);
    this.accesses = [];
    this.events = [];
    this.positions = [];
    return { accesses, events, positions };
  }

  private numberOf(site: Site): number {
    const known = this.siteNumbers.get(site);
    if (known !== undefined) return known;
    this.sites.push(site);
    this.siteNumbers.set(site, this.siteNumbers.size);
    return this.siteNumbers.size - 1;
  }
}

/** All that the rank has done, in its order. */
export function* eventsOf({ accesses, events, positions }: Log): Generator<Event> {
  let run = 0;
  for (let next = 0; next <= events.length; next++) {
    for (const end = positions[next] ?? accesses.length; run < end; run += FIELDS) {
      const address = accesses[run + START];
      const kind = accesses[run + FLAGS] & WRITES ? "write" : "read";
      const isTransfer = (accesses[run + FLAGS] & IS_TRANSFER) !== 0;
      const note: Access = {
        kind,
        rank: accesses[run + RANK],
        address,
        bytes: accesses[run + END] - address,
        isTransfer,
        isCached: (accesses[run + FLAGS] & IS_CACHED) !== 0,
      };
      yield { kind: "note", block: accesses[run + BLOCK], site: accesses[run + SITE], note };
    }
    if (next < events.length) yield events[next];
  }
}
