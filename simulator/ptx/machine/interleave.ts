import type { Launch } from "./launch.js";

/** A device runs 1 to 2^7 turns at a time, so that one often gets far ahead of the others. */
const BURST_LENGTHS = 8;

/** Runs the launches of several devices to their ends, in an order that the first one's seed picks. */
export function interleave(launches: readonly Launch[]): void {
  const [first] = launches;
  const running = launches.map((launch) => ({ launch, turns: launch.turns() }));
  while (running.length > 0) {
    const index = first.random(running.length);
    const { launch, turns } = running[index];
    const before = launch.progress;
    for (let left = 1 << first.random(BURST_LENGTHS); left > 0; left--) {
      if (!turns.next().done) continue;
      running.splice(index, 1);
      break;
    }
    if (launch.progress !== before) for (const other of running) other.launch.noteProgressElsewhere();
  }
}
