/** The order of a grid's blocks on a simulated rank, where what a block waits for may come from another rank. */
import type { Caller } from "../../../core/ranks/simulated.js";
import { Poll, type Pause } from "../polling.js";
import { isHopeless, RESIDENT_BLOCKS, type RunningCluster } from "../scheduler.js";
import type { RankLink } from "./link.js";
import { AtomicPause } from "./tickets.js";

/** So many blocks share each turn, if they wait only for their atomics. */
const BLOCKS_A_TURN = 64;

/** A trip that began before a change may not have seen it, and a loop counts a repeat only after the trip that follows. */
const TRIPS_TO_BE_SURE = 3;

/** A round that needs a turn takes about as long as this many that do not, and uses up that much patience. */
const ROUNDS_A_TURN = 32;

const isPowerOfTwo = (count: number): boolean => (count & (count - 1)) === 0;

/** The rounds since anything last changed. */
class Idleness {
  rounds = 0;
  private effort = 0;
  /** The repeats of each pause, when these rounds first met it. */
  private readonly repeatsAtStart = new Map<Pause, number>();

  reset(): void {
    this.rounds = 0;
    this.effort = 0;
    this.repeatsAtStart.clear();
  }

  /** Counts a round, and tells whether only another rank can change anything. */
  count(pauses: readonly Pause[], needsTurn: boolean, areThreadsBusy: boolean): boolean {
    this.rounds++;
    this.effort += needsTurn ? ROUNDS_A_TURN : 1;
    let haveAllRepeated = true;
    for (const pause of pauses) {
      const atStart = this.repeatsAtStart.get(pause) ?? pause.repeats;
      this.repeatsAtStart.set(pause, atStart);
      haveAllRepeated &&= pause.repeats - atStart >= TRIPS_TO_BE_SURE;
    }
    const isProved = !areThreadsBusy && pauses.every(({ deciders }) => deciders?.isInert ?? true);
    return haveAllRepeated && (isProved || isHopeless(pauses, this.effort));
  }
}

interface Waiting {
  readonly cluster: RunningCluster;
  readonly pauses: readonly Pause[];
  /** Some of its threads have passed a barrier in this round, so they may be at work. */
  readonly isBusy: boolean;
}

function step(cluster: RunningCluster): Waiting[] {
  const before = cluster.state.progress;
  const { done, value } = cluster.steps.next();
  return done ? [] : [{ cluster, pauses: value, isBusy: cluster.state.progress !== before }];
}

/** Doubling takes a barrier across the whole grid few rounds to fill. */
function blocksWanted(waiting: readonly Waiting[]): number {
  const blocked = waiting.filter(({ pauses }) => !pauses.every((pause) => pause instanceof AtomicPause));
  return Math.min(Math.max(1, 2 * blocked.length, Math.min(2 * waiting.length, BLOCKS_A_TURN)), RESIDENT_BLOCKS);
}

function pollers(link: RankLink, waiting: readonly Waiting[]): Caller[] {
  return waiting.flatMap(({ cluster, pauses }) => {
    const poll = pauses.find((pause) => pause instanceof Poll);
    return poll ? [link.callerAt(cluster.firstBlock, poll.span)] : [];
  });
}

/** Takes the blocks from `unstarted` in order, and runs them all to their ends. A deadlock is thrown by a turn. */
export function runBlocksOnRank(link: RankLink, unstarted: Iterator<RunningCluster, void, undefined>): void {
  const idleness = new Idleness();
  let waiting: Waiting[] = [];
  for (;;) {
    const running = waiting.map(({ cluster }) => cluster);
    const before = running.length;
    for (const wanted = blocksWanted(waiting); running.length < wanted;) {
      const next = unstarted.next();
      if (next.done) break;
      running.push(next.value);
    }
    if (running.length === 0) return;
    waiting = running.flatMap(step);

    const pauses = waiting.flatMap((each) => each.pauses);
    const isIdle = before === running.length && before === waiting.length && pauses.every(({ repeats }) => repeats > 1);
    if (!isIdle) idleness.reset();
    const areThreadsBusy = waiting.some(({ isBusy }) => isBusy);
    const isStuck = isIdle && idleness.count(pauses, link.needsTurn, areThreadsBusy);
    // A turn costs far more than a trip of a loop, so turns become rarer while nothing changes.
    const takesTurn = waiting.length > 0 && (link.needsTurn || isStuck || isPowerOfTwo(idleness.rounds));
    if (takesTurn && link.takeTurns(isStuck ? pollers(link, waiting) : [], isStuck)) idleness.reset();
  }
}
