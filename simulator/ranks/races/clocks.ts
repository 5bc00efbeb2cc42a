/**
 * Vector clocks. Each rank numbers its events in the order of its log. Its host and its kernels run one after another, so
 * whoever knows of an event in a kernel knows of all that came before that kernel, and a clock needs entries only for the
 * blocks of one kernel of each rank. Clocks are immutable, and share their parts.
 */
import { countAt, joinCounts, joinEach, raised, type Counts } from "./counts.js";

/** One event of one rank. */
export interface Moment {
  readonly block: number;
  readonly time: number;
}

/** Some of one rank's events, with all that come before them on that rank. */
export interface Past {
  /** It has every event up to this time, at which no kernel was running. */
  readonly floor: number;
  /** Of the kernel that started then: the time up to which it has each block's events. */
  readonly blocks: Counts;
}

/** What is known of one rank. The last three are about its puts, and the atomics for which it has not waited. */
export interface Knowledge {
  /** These events have happened. A put among them has only started. */
  readonly seen: Past;
  /** These puts will arrive before any later put or atomic of that rank to the same peer. */
  readonly fenced: Past;
  /** These puts have arrived. */
  readonly completed: Past;
  /** By peer: these puts have arrived, if they went to that peer. */
  readonly arrived: readonly (Past | undefined)[];
}

export interface Clock {
  readonly ranks: readonly Knowledge[];
  /** By a flag's number: how many of the atomics on it are known to be done, because someone has read what they left. */
  readonly flags: Counts;
}

const NOTHING: Past = { floor: 0, blocks: undefined };

export function firstClock(size: number): Clock {
  const unknown = { seen: NOTHING, fenced: NOTHING, completed: NOTHING, arrived: [] };
  return { ranks: Array<Knowledge>(size).fill(unknown), flags: undefined };
}

export function includes(past: Past | undefined, { block, time }: Moment): boolean {
  return past !== undefined && (time <= past.floor || (block >= 0 && time <= countAt(past.blocks, block)));
}

/** With the block's events up to this time. Those of the host have a negative block. */
export function extended({ floor, blocks }: Past, { block, time }: Moment): Past {
  return block < 0 ? { floor: time, blocks: undefined } : { floor, blocks: raised(blocks, block, time) };
}

export function joinPasts(a: Past | undefined, b: Past): Past {
  if (!a) return b;
  if (a.floor !== b.floor) return a.floor > b.floor ? a : b;
  const blocks = joinCounts(a.blocks, b.blocks);
  return blocks === a.blocks ? a : blocks === b.blocks ? b : { floor: a.floor, blocks };
}

function joinKnowledge(a: Knowledge, b: Knowledge): Knowledge {
  const seen = joinPasts(a.seen, b.seen);
  const fenced = joinPasts(a.fenced, b.fenced);
  const completed = joinPasts(a.completed, b.completed);
  const arrived = joinEach(a.arrived, b.arrived, (x, y) => joinPasts(x, y as Past));
  const isJoined = (each: Knowledge): boolean =>
    each.seen === seen && each.fenced === fenced && each.completed === completed && each.arrived === arrived;
  return isJoined(a) ? a : isJoined(b) ? b : { seen, fenced, completed, arrived };
}

export function join(a: Clock, b: Clock | undefined): Clock {
  if (!b || a === b) return a;
  const ranks = joinEach(a.ranks, b.ranks, joinKnowledge);
  const flags = joinCounts(a.flags, b.flags);
  return [a, b].find((clock) => clock.ranks === ranks && clock.flags === flags) ?? { ranks, flags };
}

export function withKnowledge({ ranks, flags }: Clock, rank: number, change: Partial<Knowledge>): Clock {
  return { ranks: ranks.with(rank, { ...ranks[rank], ...change }), flags };
}
