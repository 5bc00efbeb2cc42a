/** Launches that run off the JavaScript thread, one after another, and the copies that are queued among them. */
import { forbidTransfer } from "../../../core/js-runtime.js";
import { launches } from "../../launch/recording.js";
import { pollSoon } from "../../pending.js";
import type { Memory } from "../device.js";
import { canShrink, HostMemory } from "../host.js";
import type { Job, ThreadPool } from "./pool.js";

/** A launch, or a copy, which runs on the JavaScript thread when its turn comes. */
type Work = Job | (() => unknown);

interface Queued {
  readonly work: Work;
  /** The `runAsync` or `launchAsync` that queued it. */
  readonly owner: object | undefined;
  /** Held here, so that the collector leaves them alone. */
  readonly buffers: readonly ArrayBufferLike[];
  readonly settle: (failure: unknown) => void;
}

/**
 * A trip through the event loop takes far longer than a small kernel, so up to this many launches share one. Their buffers
 * are held until the last is over.
 */
const LONGEST_CHAIN = 64;

export class BackgroundQueue {
  /** Counts all the work that it has been given. */
  added = 0;
  private readonly queue: Queued[] = [];
  /** For each buffer, how much work had been added before the last that was given it. */
  private readonly lastUses = new WeakMap<ArrayBufferLike, number>();
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly pool: ThreadPool) {}

  get isIdle(): boolean {
    return this.queue.length === 0;
  }

  /** Whether work that is not over was given memory in this buffer. */
  uses(buffer: ArrayBufferLike): boolean {
    return (this.lastUses.get(buffer) ?? -1) >= this.added - this.queue.length;
  }

  /**
   * Nothing may take a buffer away from a kernel that is running. Node can forbid a transfer, though only for good;
   * it cannot forbid a resize, so a job with a resizable buffer is run at once.
   */
  add(work: Work, memories: readonly (Memory | undefined)[]): Promise<void> {
    const buffers = memories.flatMap((memory) => memory?.host?.buffer ?? []);
    const used = memories.filter((memory) => memory instanceof HostMemory);
    for (const memory of used) memory.backgroundUses++;
    const over = new Promise<void>((resolve, reject: (failure: unknown) => void) => {
      const settle = (failure: unknown): void => {
        for (const memory of used) memory.backgroundUses--;
        if (failure) reject(failure);
        else resolve();
      };
      this.queue.push({ work, owner: launches.awaited, buffers, settle });
    });
    for (const buffer of buffers) this.lastUses.set(buffer, this.added);
    this.added++;
    this.last = over.catch(() => undefined);
    if (buffers.some(canShrink)) {
      this.drain();
    } else {
      for (const buffer of buffers) forbidTransfer(buffer);
      if (this.queue.length === 1) this.advance();
    }
    return over;
  }

  /** Blocks until all the work is over. */
  drain(): void {
    if (this.queue.length === 0) return;
    for (let next = this.queue.shift(); next; next = this.queue.shift()) this.runHere(next);
    pollSoon();
  }

  async finished(): Promise<void> {
    await this.last;
  }

  private runHere({ work, settle }: Queued): void {
    if (typeof work !== "function") return settle(work.failure(this.pool.run(work)));
    work();
    settle(undefined);
  }

  /** Makes the copies at the head of the queue, and starts the launches that follow them. */
  private advance(): void {
    for (let next = this.queue.at(0); next; next = this.queue.at(0)) {
      if (typeof next.work !== "function") return this.start(next);
      this.queue.shift();
      this.runHere(next);
    }
  }

  /** Only launches of one owner are chained, so that no promise waits for work that came after its own. */
  private start(first: Queued): void {
    const jobs: Job[] = [];
    for (const { work, owner } of this.queue) {
      if (typeof work === "function" || owner !== first.owner || jobs.length === LONGEST_CHAIN) break;
      jobs.push(work);
    }
    this.pool.runInBackground(jobs, (error) => {
      // A `drain` has settled them all meanwhile.
      if (this.queue[0] !== first) return;
      this.queue.splice(0, jobs.length).forEach(({ settle }, i) => settle(error ?? jobs[i].failure(jobs[i].status)));
      this.advance();
      pollSoon();
    });
  }
}
