/** The order of a grid's blocks. Each runs to its end before the next starts, unless it waits for another. */
import { kernelError } from "../diagnostics/index.js";
import type { ClusterState } from "./block.js";
import type { Pause } from "./polling.js";

/** A block that is running, or the blocks of one cluster. */
export interface RunningCluster {
  readonly state: ClusterState;
  readonly firstBlock: readonly number[];
  /** It pauses in loops that poll, and for other ranks. */
  readonly steps: Iterator<readonly Pause[], void, undefined>;
}

/** How many blocks can wait at once. It is more than any GPU holds. */
export const RESIDENT_BLOCKS = 2 ** 14;

/**
 * Seeing the same on every trip does not prove a deadlock, since a loop may be counting towards a store that ends a
 * wait. So the waiting blocks together get many such trips, and at least a few each.
 */
const PATIENCE = { rounds: 4, trips: 2 ** 15, tripsIfItMayEndItself: 2 ** 20 };

export function isHopeless(polls: readonly Pause[], idleRounds: number): boolean {
  const mayEnd = polls.some(({ deciders }) => deciders?.mayEndItself);
  const trips = mayEnd ? PATIENCE.tripsIfItMayEndItself : PATIENCE.trips;
  return idleRounds > PATIENCE.rounds && idleRounds * polls.length > trips;
}

function deadlock(waiting: readonly (readonly Pause[])[], hasUnstarted: boolean): Error {
  const who = waiting.length === 1 ? "a block waits" : `${waiting.length} blocks wait`;
  return kernelError("deadlock", `deadlock: ${who} in a loop whose condition nothing changes`, waiting[0][0].span, {
    hint: hasUnstarted
      ? `only ${RESIDENT_BLOCKS} blocks run at once, and fewer on a GPU, so none may wait for all the others`
      : "every other block has ended or waits too; check the value that the loop waits for, and who writes it",
  });
}

/** Takes the blocks from `unstarted` in order, and runs them all to their ends. */
export function runBlocks(unstarted: Iterator<RunningCluster, void, undefined>): void {
  let running: RunningCluster[] = [];
  let hasUnstarted = true;
  let idleRounds = 0;
  while (hasUnstarted || running.length > 0) {
    // Doubling takes a barrier across the whole grid few rounds to fill.
    const wanted = Math.min(Math.max(1, 2 * running.length), RESIDENT_BLOCKS);
    const before = running.length;
    while (hasUnstarted && running.length < wanted) {
      const next = unstarted.next();
      if (next.done) hasUnstarted = false;
      else running.push(next.value);
    }
    const steps = running.map((block) => block.steps.next());
    const waiting = steps.flatMap((step) => (step.done ? [] : [step.value]));
    const polls = waiting.flat();
    const isIdle = waiting.length === before && before === running.length && polls.every(({ repeats }) => repeats > 1);
    idleRounds = isIdle ? idleRounds + 1 : 0;
    if (isHopeless(polls, idleRounds)) throw deadlock(waiting, hasUnstarted);
    running = running.filter((_, i) => !steps[i].done);
  }
}
