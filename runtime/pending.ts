/** Releases that wait for something that JavaScript gets no callback for: a GPU's event, or another library's deleter. */

// The global timers may be a test runner's fakes, or a DOM's, which cannot be unreferenced.
import { clearTimeout, setTimeout } from "node:timers";

export interface Pending {
  isDone(): boolean;
  release(): void;
  /** Whether the event loop stays alive for it. */
  readonly isAwaited: boolean;
}

const SHORTEST_PAUSE_MS = 1;
const LONGEST_PAUSE_MS = 256;
/** How many entries a call of `pollSoon` looks at, on average. */
const POLLS_PER_CALL = 32;

const pending = new Set<Pending>();
let awaited = 0;
let skippedCalls = 0;
let pause = SHORTEST_PAUSE_MS;
let timer: NodeJS.Timeout | undefined;

function schedule(milliseconds: number): void {
  clearTimeout(timer);
  pause = milliseconds;
  timer = setTimeout(() => {
    pollPending();
    if (pending.size > 0) schedule(Math.min(2 * pause, LONGEST_PAUSE_MS));
  }, pause);
  if (awaited === 0) timer.unref();
}

/** Calls `release` once, on this thread, now or some time after the entry is done. */
export function releaseWhenDone(entry: Pending): void {
  if (entry.isDone()) return entry.release();
  pending.add(entry);
  if (entry.isAwaited) awaited++;
  schedule(SHORTEST_PAUSE_MS);
}

/** Releases all that is done. A release may add entries, or poll again. */
export function pollPending(): void {
  if (pending.size === 0) return;
  skippedCalls = 0;
  for (const entry of pending) {
    if (!entry.isDone()) continue;
    pending.delete(entry);
    if (entry.isAwaited && --awaited === 0) timer?.unref();
    try {
      entry.release();
    } catch {
      // It is not the caller's failure, and a failed device reports its fault again on its next use.
    }
  }
}

/** For a synchronous loop, in which no timer fires. Its cost does not grow with the number of entries. */
export function pollSoon(): void {
  if (++skippedCalls * POLLS_PER_CALL >= pending.size) pollPending();
}
