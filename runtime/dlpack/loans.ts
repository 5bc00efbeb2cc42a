/**
 * The structures that `toDLPack` has handed out.
 *
 * A consumer may call a deleter on any thread, while JavaScript is blocked, or after it has ended. A callback into
 * JavaScript would then deadlock or crash, and tilec ships native code for Linux only. So the deleter is the C
 * library's `time(time_t *)`: it takes one pointer, is safe on any thread for as long as the process lives, and
 * overwrites the first eight bytes of the structure, which the consumer has no more use for. This thread looks for that
 * mark, and then lets go of the memory.
 */
import { releaseWhenDone } from "../pending.js";
import type { TensorView } from "../tensor/view.js";
import { allocateNative, cLibrary } from "./c-library.js";
import { bytesWithAxes, wordAt, writeDescription, type Description, type Layout } from "./structures.js";

/** Every time until the year 2242 is less. A consumer that only advances a legacy data pointer is not mistaken so. */
const LATEST_TIME = 2n ** 33n;
/** So many deleted structures stay allocated, so that a second use of one is an error and not a crash. */
const REMEMBERED = 1024;

export interface Loan {
  readonly view: TensorView;
  readonly layout: Layout;
  readonly isDeleted: () => boolean;
}

const loans = new Map<bigint, Loan>();
/** Oldest first. */
const deleted = new Set<bigint>();

function retire(handle: bigint): void {
  loans.delete(handle);
  deleted.add(handle);
  if (deleted.size <= REMEMBERED) return;
  const [oldest] = deleted;
  deleted.delete(oldest);
  cLibrary().free(oldest);
}

/** A structure that holds the view's memory until its deleter is called. If `isAwaited`, this thread lives as long. */
export function lend(view: TensorView, layout: Layout, description: Description, isAwaited: boolean): bigint {
  const handle = allocateNative(bytesWithAxes(layout, description.shape.length));
  writeDescription(handle, layout, description, cLibrary().addressOfTime);
  const unmarked = wordAt(handle);
  const isDeleted = (): boolean => {
    const word = wordAt(handle);
    return word !== unmarked && word < LATEST_TIME;
  };
  const letGo = view.storage.hold();
  const release = (): void => {
    retire(handle);
    letGo();
  };
  loans.set(handle, { view, layout, isDeleted });
  releaseWhenDone({ isDone: isDeleted, release, isAwaited });
  return handle;
}

/** Undefined if this thread did not make the structure. */
export function loanAt(handle: bigint): Loan | "deleted" | undefined {
  const loan = loans.get(handle);
  return deleted.has(handle) || loan?.isDeleted() ? "deleted" : loan;
}

/** Whether a consumer may still be using any of the bytes from `start` up to `end`. */
export function isOnLoan(start: number, end: number): boolean {
  for (const { view, isDeleted } of loans.values()) {
    if (view.start < end && start < view.end && !isDeleted()) return true;
  }
  return false;
}
