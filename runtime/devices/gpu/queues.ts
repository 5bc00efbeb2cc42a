/**
 * The order between the default stream and the others. The runtime relies on all work with no stream being ordered
 * with all other work. A driver sees to that for tilec's own streams, which are blocking ones. Other libraries' are
 * mostly not, so they get the same order here from events, and only where work passes from one stream to the other.
 */
import { DEFAULT_STREAM, type Driver, type Handle } from "./driver.js";

/** A driver's stream, apart from the object that the user holds, so that memory can remember it. */
export interface Queue {
  readonly handle: Handle;
  readonly isForeign: boolean;
  /** A closed queue has finished all its work, or the default stream waits for that. */
  isOpen: boolean;
  /** For a foreign one: how much of the default stream's work it has waited for. */
  followed: number;
}

export const newQueue = (handle: Handle, isForeign: boolean): Queue => ({
  handle,
  isForeign,
  isOpen: true,
  followed: -1,
});

export class QueueOrder {
  /** Whether a foreign queue has waited for the default stream since that last got work. */
  private isFollowed = false;
  /** Grows when the default stream gets work that a foreign queue has yet to wait for. */
  private progress = 0;
  /** The foreign queues with work that nothing has waited for, each with the number of its latest use. */
  private readonly ahead = new Map<Queue, number>();
  private uses = 0;

  constructor(private readonly driver: Driver) {}

  /** Comes before any work on the default stream. */
  enterDefault(): Handle {
    if (this.ahead.size > 0) for (const queue of this.ahead.keys()) this.join(queue);
    this.advance();
    return DEFAULT_STREAM;
  }

  /** Comes before any work on the queue. */
  enter(queue: Queue): Handle {
    if (!queue.isForeign) return queue.handle === DEFAULT_STREAM ? this.enterDefault() : queue.handle;
    if (queue.followed !== this.progress) {
      this.link(DEFAULT_STREAM, queue.handle);
      queue.followed = this.progress;
      this.isFollowed = true;
    }
    this.ahead.set(queue, ++this.uses);
    return queue.handle;
  }

  /** Holds back later work on `later` until all that is on `earlier` now is done. */
  link(earlier: Handle, later: Handle): void {
    const event = this.driver.createEvent("untimed");
    try {
      this.driver.recordEvent(event, earlier);
      this.driver.waitForEvent(later, event);
    } finally {
      this.driver.destroyEvent(event);
    }
  }

  /** Makes the default stream wait for a foreign queue's work. The handle is not used again until it gets more. */
  join(queue: Queue): void {
    if (!this.ahead.delete(queue)) return;
    this.link(queue.handle, DEFAULT_STREAM);
    this.advance();
  }

  isAhead(queue: Queue): boolean {
    return this.ahead.has(queue);
  }

  /** Gives a function to call once the host has seen the end of the work that the queue has now. */
  watch(queue: Queue): () => void {
    const latest = this.ahead.get(queue);
    return () => {
      if (this.ahead.get(queue) === latest) this.ahead.delete(queue);
    };
  }

  /** Waits for all streams, tilec's or not. */
  synchronize(): void {
    this.ahead.clear();
    this.driver.synchronize();
  }

  private advance(): void {
    if (!this.isFollowed) return;
    this.isFollowed = false;
    this.progress++;
  }
}
