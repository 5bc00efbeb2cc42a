/** Metal's command queue. Commands gather in a command buffer, which is committed when it is full or JavaScript pauses. */
import { setImmediate, setTimeout } from "node:timers/promises";
import { TilecError } from "../../../core/errors.js";
import type { Id, ObjectiveC } from "./objc.js";

/** `MTLCommandBufferStatus`. */
const STATUS = { completed: 4, error: 5 } as const;
/**
 * The system ends a command buffer that runs for too long, and all of its commands fail together. So a batch is full
 * once it has this many commands, or once they have used this much memory, which stands in for their time. MLX commits
 * at about the same sizes.
 */
const COMMANDS_PER_BATCH = 32;
const BYTES_PER_BATCH = 40 * 2 ** 20;
/** Short work is polled on every turn of the event loop, and longer work by a timer, which costs no core. */
const EAGER_POLLING_MS = 1;

export interface Failure {
  /** They count from 1, in the order of the queue. */
  readonly number: number;
  readonly reason: string;
}

/** One command buffer. */
export interface Batch {
  /** How long the GPU had worked for this queue when it finished the batch. Undefined until it has. */
  busySeconds: number | undefined;
  /** The latest failure, of this batch or of any before it. */
  latestFailure?: Failure;
}

export interface MetalBuffer {
  readonly id: Id;
  readonly gpuAddress: number;
  readonly contents: bigint;
  readonly length: number;
  /** Whether another library has had it, and so may still use it on a queue of its own. */
  isLent: boolean;
  /** These stay with the buffer when it is handed out again. */
  lastUse: Batch;
  lastWrite: Batch;
}

/** An allocation, as a command uses it. */
export interface Operand {
  readonly buffer: MetalBuffer;
  readonly byteLength: number;
  /** Why its content cannot be trusted: a failed command wrote to it, or one that read such content did. */
  failure: string | undefined;
}

export interface Command {
  readonly encoder: "computeCommandEncoder" | "blitCommandEncoder";
  readonly reads: readonly Operand[];
  readonly writes: readonly Operand[];
  /** It writes every byte, so that nothing of an earlier failure remains. */
  readonly replaces?: boolean;
}

interface Pending extends Batch {
  readonly commandBuffer: Id;
  readonly commands: Command[];
  bytes: number;
  /** What the batch needs until it ends. */
  readonly retained: Set<Id>;
}

/** A point in the queue. Waiting for it throws if something before it failed that nobody had been told of by then. */
export interface Mark {
  readonly batch: Batch;
  readonly reportedFailures: number;
}

export class CommandQueue {
  /** The batch of the latest command. */
  last: Batch = { busySeconds: 0 };
  private open: Pending | undefined = undefined;
  private encoder: { readonly id: Id; readonly kind: Command["encoder"] } | undefined = undefined;
  private readonly committed: Pending[] = [];
  private busySeconds = 0;
  private idleSince = 0;
  private latestFailure: Failure | undefined = undefined;
  private reportedFailures = 0;

  constructor(
    private readonly objc: ObjectiveC,
    private readonly queue: Id,
  ) {}

  /** A compute encoder is serial, and Metal orders encoders that share a buffer, so each command sees all before it. */
  add(command: Command, encode: (encoder: Id) => void): void {
    const { objc } = this;
    objc.pooled(() => {
      const batch = this.open ?? this.begin();
      encode(this.encoderFor(batch, command.encoder));
      for (const { buffer, byteLength } of [...command.reads, ...command.writes]) {
        if (!batch.retained.has(buffer.id)) batch.retained.add(objc.send(buffer.id, "retain"));
        buffer.lastUse = batch;
        batch.bytes += byteLength;
      }
      for (const { buffer } of command.writes) buffer.lastWrite = batch;
      if (batch.commands.push(command) >= COMMANDS_PER_BATCH || batch.bytes >= BYTES_PER_BATCH) this.commit();
    });
  }

  commit(): void {
    const { objc, open } = this;
    if (!open) return;
    this.open = undefined;
    objc.pooled(() => {
      this.endEncoding();
      objc.send(open.commandBuffer, "commit");
    });
    this.committed.push(open);
  }

  /** Whether the batch and all before it have ended, well or not. It commits nothing. */
  hasEnded(batch: Batch): boolean {
    if (batch.busySeconds === undefined && batch !== this.open) this.objc.pooled(() => this.collect());
    return batch.busySeconds !== undefined;
  }

  /** Blocks until the batch has ended, well or not. */
  waitForEnd(batch: Batch): void {
    if (batch === this.open) this.commit();
    while (!this.hasEnded(batch)) {
      this.objc.pooled(() => this.objc.send(this.committed[0].commandBuffer, "waitUntilCompleted"));
    }
  }

  /** Blocks until the host can read the operand, and throws if what it would read is not a result. */
  waitForContent(operand: Operand): void {
    const { lastWrite } = operand.buffer;
    this.waitForEnd(lastWrite);
    if (operand.failure === undefined) return;
    this.noteReported(lastWrite.latestFailure);
    throw new TilecError(
      "launch-failed",
      `a launch failed on Metal, and what is being read depends on it: ${operand.failure}`,
      {
        hint: "compute it again into a new tensor, or first overwrite all of this one with copyFrom",
      },
    );
  }

  /** The end of all commands so far. */
  mark(): Mark {
    this.commit();
    return { batch: this.last, reportedFailures: this.reportedFailures };
  }

  isDone({ batch, reportedFailures }: Mark): boolean {
    if (!this.hasEnded(batch)) return false;
    const failure = batch.latestFailure;
    if (!failure || failure.number <= reportedFailures) return true;
    this.noteReported(failure);
    throw new TilecError("launch-failed", `a launch failed on Metal: ${failure.reason}`);
  }

  wait(mark: Mark): void {
    this.waitForEnd(mark.batch);
    this.isDone(mark);
  }

  async finished(mark: Mark): Promise<void> {
    const start = performance.now();
    while (!this.isDone(mark)) await (performance.now() - start < EAGER_POLLING_MS ? setImmediate() : setTimeout(1));
  }

  private noteReported(failure: Failure | undefined): void {
    this.reportedFailures = Math.max(this.reportedFailures, failure?.number ?? 0);
  }

  private begin(): Pending {
    const { objc } = this;
    this.collect();
    const commandBuffer = objc.send(this.queue, "commandBuffer");
    if (!commandBuffer) throw new TilecError("driver-error", "Metal gave no command buffer");
    objc.send(commandBuffer, "retain");
    this.open = { commandBuffer, commands: [], bytes: 0, retained: new Set(), busySeconds: undefined };
    this.last = this.open;
    queueMicrotask(() => this.commit());
    return this.open;
  }

  /** A command buffer has one encoder at a time. */
  private encoderFor({ commandBuffer }: Pending, kind: Command["encoder"]): Id {
    if (this.encoder?.kind === kind) return this.encoder.id;
    this.endEncoding();
    const id = this.objc.send(commandBuffer, kind);
    if (!id) throw new TilecError("driver-error", "Metal gave no command encoder");
    this.encoder = { id: this.objc.send(id, "retain"), kind };
    return id;
  }

  private endEncoding(): void {
    if (!this.encoder) return;
    this.objc.send(this.encoder.id, "endEncoding");
    this.objc.send(this.encoder.id, "release");
    this.encoder = undefined;
  }

  /** Lets go of the oldest batches, as far as they have ended. */
  private collect(): void {
    const { objc, committed } = this;
    while (committed.length > 0) {
      const [batch] = committed;
      const { commandBuffer } = batch;
      const status = objc.send(commandBuffer, "status");
      if (status < STATUS.completed) return;
      this.traceFailures(
        batch,
        status === STATUS.error ? objc.describeError(objc.send(commandBuffer, "error")) : undefined,
      );
      // Batches that share no memory may overlap.
      const start = objc.send(commandBuffer, "GPUStartTime");
      const end = objc.send(commandBuffer, "GPUEndTime");
      this.busySeconds += Math.max(0, end - Math.max(start, this.idleSince));
      batch.busySeconds = this.busySeconds;
      this.idleSince = Math.max(this.idleSince, end);
      for (const object of [commandBuffer, ...batch.retained]) objc.send(object, "release");
      committed.shift();
    }
  }

  /** Metal runs the batches after a failed one, so the failure passes to whatever they compute from its results. */
  private traceFailures(batch: Pending, batchReason: string | undefined): void {
    for (const { reads, writes, replaces } of batch.commands.splice(0)) {
      // A kernel may read what it writes.
      const inputs = replaces ? reads : [...reads, ...writes];
      const reason = batchReason ?? inputs.find(({ failure }) => failure !== undefined)?.failure;
      for (const operand of writes) operand.failure = reason;
      if (reason !== undefined) this.latestFailure = { number: (this.latestFailure?.number ?? 0) + 1, reason };
    }
    batch.latestFailure = this.latestFailure;
  }
}
