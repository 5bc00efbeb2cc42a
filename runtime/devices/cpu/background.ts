/** Launches that run off the JavaScript thread, one after another. */
import { markAsUntransferable } from "node:worker_threads";
import type { Memory } from "../device.js";
import type { Job, ThreadPool } from "./pool.js";

interface Queued {
  readonly job: Job;
  /** Held here, so that the collector leaves them alone. */
  readonly buffers: readonly ArrayBufferLike[];
  readonly settle: (failure: unknown) => void;
}

const canShrink = (buffer: ArrayBufferLike): boolean => "resizable" in buffer && buffer.resizable === true;

export class BackgroundQueue {
  private readonly queue: Queued[] = [];
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly pool: ThreadPool) {}

  /**
   * Nothing may take a buffer away from a kernel that is running. Node can forbid a transfer, though only for good;
   * it cannot forbid a resize, so a job with a resizable buffer is run at once.
   */
  add(job: Job, memories: readonly (Memory | undefined)[]): Promise<void> {
    const buffers = memories.flatMap((memory) => memory?.host?.buffer ?? []);
    const over = new Promise<void>((resolve, reject: (failure: unknown) => void) => {
      this.queue.push({ job, buffers, settle: (failure) => (failure ? reject(failure) : resolve()) });
    });
    this.last = over.catch(() => undefined);
    if (buffers.some(canShrink)) {
      this.drain();
    } else {
      for (const buffer of buffers) markAsUntransferable(buffer);
      if (this.queue.length === 1) this.start(this.queue[0]);
    }
    return over;
  }

  /** Blocks until every job is over. */
  drain(): void {
    for (let next = this.queue.shift(); next; next = this.queue.shift()) {
      next.settle(next.job.failure(this.pool.run(next.job)));
    }
  }

  async finished(): Promise<void> {
    await this.last;
  }

  private start(queued: Queued): void {
    this.pool.runInBackground(queued.job, (error, status) => {
      if (this.queue[0] !== queued) return;
      this.queue.shift();
      queued.settle(error ?? queued.job.failure(status));
      if (this.queue.length > 0) this.start(this.queue[0]);
    });
  }
}
