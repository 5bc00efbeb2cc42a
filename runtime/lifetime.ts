/** Ending the life of what a driver holds for us. */

const collected = new FinalizationRegistry<() => void>((release) => {
  try {
    release();
  } catch {
    // Nobody could catch it here, and a failed device reports its fault again on its next use.
  }
});

/**
 * Gives a function that calls `release` the first time, which also happens when `owner` is collected.
 * `release` must not refer to `owner`, nor be written in a scope where another closure does.
 */
export function releaseOnce(owner: object, release: () => void): () => void {
  let isHeld = true;
  const dispose = (): void => {
    if (!isHeld) return;
    isHeld = false;
    collected.unregister(dispose);
    release();
  };
  collected.register(owner, dispose, dispose);
  return dispose;
}
