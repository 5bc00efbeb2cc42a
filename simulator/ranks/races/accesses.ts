/** An access to symmetric memory, and when one happens before another. */
import type { Origin, RunningKernel } from "../protocol.js";
import type { Arrival } from "../teams.js";
import { includes, type Clock, type Moment } from "./clocks.js";
import { countAt } from "./counts.js";

export type AccessKind = "read" | "write" | "atomicRead" | "atomicWrite";

export interface Access extends Moment {
  readonly kind: AccessKind;
  readonly origin: Origin;
  readonly kernel: RunningKernel | undefined;
  /** The time at which its kernel started. */
  readonly floor: number;
  /** The rank whose memory it touches. */
  readonly target: number;
  /** It is a part of a put, a get, a remote atomic or a collective. Two accesses that are not are never reported. */
  readonly isTransfer: boolean;
  /** It reads through the read-only cache, so nothing that its kernel waits for comes before it. */
  readonly isCached?: boolean;
  /** The last wait of its block was for a signal that the block knew of already, and so has ordered nothing. */
  readonly followsStaleWait?: boolean;
  /** It goes on after its agent has. */
  readonly isInFlight: boolean;
  /** The call of the member whose tensor it touches. It then lasts until that member returns. */
  readonly collective?: Arrival;
  /** For an atomic that has written: its flag's number, and its place among that flag's atomics. */
  written?: { readonly flag: number; readonly atomics: number };
}

/** Where an access may start. A collective has one for each member. */
export interface Start {
  readonly clock: Clock;
  readonly rank: number;
  /** The block whose events all come before it, whether or not the clock has them. */
  readonly block?: number;
  /** It is a put or a remote atomic, which keeps its place behind a fence. */
  readonly followsFences?: boolean;
}

/** Whether the agent of the access has at least issued it. */
export function isIssuedBefore(access: Access, { clock, rank, block }: Start): boolean {
  const issuer = access.origin.rank;
  return (issuer === rank && access.block === block) || includes(clock.ranks[issuer].seen, access);
}

export function endsBefore(access: Access, start: Start): boolean {
  const { clock } = start;
  if (access.written && countAt(clock.flags, access.written.flag) >= access.written.atomics) return true;
  if (!access.isInFlight) return isIssuedBefore(access, start);
  const { fenced, completed, arrived } = clock.ranks[access.origin.rank];
  if (includes(completed, access) || includes(arrived[access.target], access)) return true;
  return start.followsFences === true && start.rank === access.origin.rank && includes(fenced, access);
}
