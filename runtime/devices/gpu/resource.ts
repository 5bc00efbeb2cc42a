import type { Queue } from "./queues.js";

/** Memory or code that queued work may need. Its owner holds it, and so does each graph that uses it. */
export class Resource {
  /** Set once holding it no longer keeps it usable. It makes the error for a graph that is replayed even so. */
  revoked: (() => Error) | undefined = undefined;
  /** Whether another library has had it, and so may have used it on any stream. */
  isLent = false;
  private holders = 1;
  private queues: Set<Queue> | undefined = undefined;

  /** `destroy` gets the open streams, other than the default one, on which it was used. */
  constructor(private readonly destroy: (queues: readonly Queue[]) => void) {}

  usedOn(queue: Queue): void {
    const queues = (this.queues ??= new Set());
    if (queues.has(queue)) return;
    for (const earlier of queues) if (!earlier.isOpen) queues.delete(earlier);
    queues.add(queue);
  }

  retain(): void {
    this.holders++;
  }

  release(): void {
    if (--this.holders === 0) this.destroy([...(this.queues ?? [])].filter(({ isOpen }) => isOpen));
  }
}
