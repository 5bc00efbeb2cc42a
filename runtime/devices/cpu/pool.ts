/** The JavaScript side of the thread pool. Each JavaScript thread has a pool of its own. */
import { isMainThread } from "node:worker_threads";
import { TilecError } from "../../../core/errors.js";
import { loadKoffi } from "../../../core/ffi.js";
import { once } from "../../checks.js";
import type { Dispatch } from "../device.js";
import { JOB, STATUS } from "./pool-source.js";
import { supportFunction } from "./support.js";

/** Of the first byte. Asking for it takes a small array out of the collector's heap, after which it never moves. */
export const addressOfBytes = (bytes: Uint8Array): number => Number(loadKoffi().address(bytes));

/** One launch, as the pool reads it. */
export class Job {
  readonly address: number;
  private readonly fields = new DataView(new ArrayBuffer(JOB.bytes));

  constructor(
    entry: bigint,
    /** Held here, so that it lives as long as the job. */
    readonly parameters: Uint8Array,
    readonly scratchBytes: number,
  ) {
    this.address = addressOfBytes(new Uint8Array(this.fields.buffer));
    this.fields.setBigUint64(JOB.entry, entry, true);
    this.fields.setBigUint64(JOB.parameters, BigInt(addressOfBytes(parameters)), true);
    this.fields.setBigUint64(JOB.scratchBytes, BigInt(scratchBytes), true);
  }

  prepare({ x, y, z }: Dispatch, threads: number): this {
    const { fields } = this;
    fields.setInt32(JOB.grid, x, true);
    fields.setInt32(JOB.grid + 4, y, true);
    fields.setInt32(JOB.grid + 8, z, true);
    fields.setInt32(JOB.threads, threads, true);
    fields.setInt32(JOB.status, STATUS.pending, true);
    return this;
  }

  /** Makes the thread that runs this job in the background go on with `next`. */
  linkTo(next: Job): void {
    this.fields.setBigUint64(JOB.next, BigInt(next.address), true);
  }

  /** It may be read only once the job is over. */
  get status(): number {
    return this.fields.getInt32(JOB.status, true);
  }

  /** What a status means to the one who launched it. */
  failure(status: number): TilecError | undefined {
    if (status === STATUS.done) return undefined;
    return new TilecError("out-of-memory", `cannot allocate ${this.scratchBytes} bytes for the tiles of a block`, {
      hint: "use smaller tiles",
    });
  }
}

interface Asynchronous {
  async(pool: number, job: number, done: (error: unknown, status: number) => void): void;
}

export class ThreadPool {
  private readonly pool: number;
  private readonly native: (pool: number, job: number) => number;
  private readonly detached: Asynchronous;
  private readonly abandonAtExit: () => void;
  readonly preferHugePages: (address: number, byteLength: number) => void;

  constructor() {
    this.pool = Number(supportFunction<() => number | bigint>("tilec_pool_create", "uint64_t", [])());
    this.native = supportFunction("tilec_pool_run", "int", ["uint64_t", "uint64_t"]);
    this.detached = supportFunction("tilec_pool_run_detached", "int", ["uint64_t", "uint64_t"]);
    const stopWaiting = supportFunction<(pool: number) => void>("tilec_pool_abandon", "void", ["uint64_t"]);
    // A worker's buffers are freed when it ends, while the process goes on, so a worker must outlive its kernels.
    this.abandonAtExit = once(() => isMainThread && process.prependListener("exit", () => stopWaiting(this.pool)));
    this.preferHugePages = supportFunction("tilec_prefer_huge_pages", "void", ["uint64_t", "uint64_t"]);
  }

  /** Gives the job's status once it is over. If it was started in the background, this only waits. */
  run(job: Job): number {
    return this.native(this.pool, job.address);
  }

  /** Runs the jobs in order, and calls `done` after the last. They must stay alive until then. */
  runInBackground(jobs: readonly Job[], done: (error: unknown) => void): void {
    this.abandonAtExit();
    for (let i = 1; i < jobs.length; i++) jobs[i - 1].linkTo(jobs[i]);
    this.detached.async(this.pool, jobs[0].address, done);
  }
}
