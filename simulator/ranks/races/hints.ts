/** What to do about a race. The clocks show how nearly its accesses are ordered, and so what is missing. */
import { HOST } from "../../../core/ranks/simulated.js";
import { blockText } from "../wording.js";
import { endsBefore, isIssuedBefore, type Access } from "./accesses.js";
import { includes, join } from "./clocks.js";
import type { Race } from "./index.js";

const isAtomic = ({ kind }: Access): boolean => kind === "atomicRead" || kind === "atomicWrite";

const isRead = ({ kind }: Access): boolean => kind === "read" || kind === "atomicRead";

/** The earlier access has been issued, and may not have arrived. */
function forPutInFlight({ earlier, later, start }: Race): string {
  const what = isAtomic(earlier) ? "an atomic whose result is not used" : "a put";
  const sender = earlier.origin.rank;
  if (later.collective)
    return `${what} may still be in flight; call dist.barrier(), and not only dist.sync(), before the collective`;
  if (later.origin.rank === sender) {
    return isRead(later)
      ? `${what} is in flight even for its own rank; call dist.quiet() before reading it back`
      : "two writes to one place on a peer may arrive in either order; call dist.fence() between them";
  }
  if (includes(start.clock.ranks[sender].fenced, earlier)) {
    return `a signal or a fence delivers only the puts to the rank that is then signalled; signal rank ${earlier.target} and wait for that, or call dist.quiet() on rank ${sender} first`;
  }
  return `${what} is still in flight after dist.sync() and after the end of its kernel; use dist.barrier(), or call dist.quiet() on rank ${sender} first`;
}

function forCollective({ earlier, later, start }: Race): string {
  const [collective, other] = later.collective ? [later, earlier] : [earlier, later];
  const sameRank = other.origin.rank === collective.origin.rank;
  if (sameRank && start.rank === other.origin.rank && other.block !== collective.block) {
    return "a collective, like a barrier, waits for no other block of its own rank; put the two in separate launches, or order the blocks with atomics";
  }
  if (other.collective) {
    return "one rank may return from a collective while another is still in it; call dist.sync() between two that share a tensor";
  }
  if (collective === earlier) {
    return "one rank may return from a collective while another is still in it; call dist.sync() after it";
  }
  if (collective.block === HOST) return "a collective waits only for its team; make the other rank meet this one first";
  return "a collective in a kernel may touch every member's tensors as soon as one member calls it; call dist.barrier() before it, once they are ready";
}

/** The reader has come close to waiting for the earlier access. */
function forMissedWait({ earlier, later, start, blocks }: Race): string | undefined {
  const pending = blocks.get(later.block)?.pending;
  if (pending && endsBefore(earlier, { ...start, clock: join(start.clock, pending) })) {
    return 'a relaxed atomic orders nothing that follows it; give the one that reads the flag order: "acquire"';
  }
  const waiter = [...blocks.values()].find(({ clock }) => endsBefore(earlier, { rank: start.rank, clock }));
  if (!waiter?.kernel) return undefined;
  return `block ${blockText(waiter.block, waiter.kernel)} has waited for it, but a wait or a barrier holds back only the block that calls it; wait in each block that needs it, or use two launches`;
}

function forUnordered({ earlier, later }: Race): string {
  const both = [earlier, later];
  if (both.some(isAtomic)) {
    return "while other ranks use a flag or a counter, touch it only with atomics; to reset or read it plainly, call dist.barrier() before and after";
  }
  if (both.some(({ block }) => block === HOST)) {
    return "the host does not wait for other ranks by itself; call dist.barrier() on every rank between the two";
  }
  if (!both.some(isRead))
    return "give each writer a place of its own, or put a signal or dist.barrier() between the two";
  const reader = isRead(earlier) ? earlier : later;
  const reuse = `if the write reuses the buffer, it must wait for rank ${reader.origin.rank} to signal that it has read`;
  if (reader.followsStaleWait) {
    return `the reader's last wait ended on a signal that its rank had already seen; if a flag serves several rounds, signal and wait for a higher value in each. Or, ${reuse}`;
  }
  return `if the read is to see the write, its own block must wait for a flag that is signalled after that write, or pass dist.barrier(); ${reuse}. Among threads or roles, the block needs a barrier before one of them signals, and after one has waited`;
}

export function hintFor(race: Race): string {
  const { earlier, later, start } = race;
  const clock = race.blocks.get(later.block)?.clock ?? start.clock;
  if (later.isCached && endsBefore(earlier, { ...start, clock, block: later.block })) {
    return "the load is an ld.global.nc, which is only for memory that nothing writes while the kernel runs";
  }
  if (earlier.isInFlight && isIssuedBefore(earlier, start)) return forPutInFlight(race);
  if (earlier.collective || later.collective) return forCollective(race);
  return forMissedWait(race) ?? forUnordered(race);
}
