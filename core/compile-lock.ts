/**
 * Lets one thread of a process compile at a time, once it has simulated ranks. LLVM's options, its registry of back ends
 * and its handler of fatal errors belong to the whole process. And a rank that waits finds the kernel in the cache.
 */

/** A holder that was stopped in mid-compilation releases nothing, so no thread waits longer than this for one holder. */
const LONGEST_WAIT_MS = 60_000;
const FREE = 0;

/** Its one word is `FREE`, or says which thread holds it. */
let word: Int32Array | undefined;
let isHeld = false;

const holderOf = (threadId: number): number => threadId + 1;

/** Gives the lock, to hand to new threads. Such a thread passes in the one that it was handed. */
export function shareCompileLock(handed?: Int32Array): Int32Array {
  return (word ??= handed ?? new Int32Array(new SharedArrayBuffer(4)));
}

/** Does nothing unless that thread holds the lock. */
export function releaseCompileLock(threadId: number): void {
  if (word && Atomics.compareExchange(word, 0, holderOf(threadId), FREE) !== FREE) Atomics.notify(word, 0);
}

function acquire(lock: Int32Array, threadId: number): void {
  for (let expected = FREE; ;) {
    const holder = Atomics.compareExchange(lock, 0, expected, holderOf(threadId));
    if (holder === expected) return;
    expected = holder !== FREE && Atomics.wait(lock, 0, holder, LONGEST_WAIT_MS) === "timed-out" ? holder : FREE;
  }
}

/** Calls may nest. */
export function withCompileLock<Result>(work: () => Result): Result {
  if (!word || isHeld) return work();
  const { threadId } = process.getBuiltinModule("node:worker_threads");
  acquire(word, threadId);
  isHeld = true;
  try {
    return work();
  } finally {
    isHeld = false;
    releaseCompileLock(threadId);
  }
}
