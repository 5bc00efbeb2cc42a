/** Metal's command queue. Launches gather in a command buffer, which is committed when it is full or JavaScript pauses. */
import { setImmediate, setTimeout } from "node:timers/promises";
import { TilecError } from "../../../core/errors.js";
import type { Id, ObjectiveC } from "./objc.js";

/** `MTLCommandBufferStatus`. */
const STATUS = { completed: 4, error: 5 } as const;
const LAUNCHES_PER_BATCH = 32;
/** Short work is polled on every turn of the event loop, and longer work by a timer, which costs no core. */
const EAGER_POLLING_MS = 1;

/** One command buffer. */
export interface Batch {
  /** How long the GPU had worked for this queue when it finished the batch. Undefined until it has. */
  busySeconds: number | undefined;
}

interface Pending extends Batch {
  readonly commands: Id;
  launches: number;
  /** What the batch needs until it ends. */
  readonly retained: Set<Id>;
}

export class CommandQueue {
  /** The batch of the latest launch. */
  last: Batch = { busySeconds: 0 };
  private open: { readonly batch: Pending; readonly encoder: Id } | undefined = undefined;
  private readonly committed: Pending[] = [];
  private busySeconds = 0;
  private idleSince = 0;
  private failure: string | undefined = undefined;

  constructor(
    private readonly objc: ObjectiveC,
    private readonly queue: Id,
  ) {}

  /** The encoder is serial, so each launch sees what those before it wrote. */
  private begin(): NonNullable<CommandQueue["open"]> {
    const { objc } = this;
    this.collect();
    const commands = objc.send(this.queue, "commandBuffer");
    const encoder = commands && objc.send(commands, "computeCommandEncoder");
    if (!commands || !encoder) throw new TilecError("driver-error", "Metal gave no command buffer");
    const batch = {
      commands: objc.send(commands, "retain"),
      launches: 0,
      retained: new Set<Id>(),
      busySeconds: undefined,
    };
    this.last = batch;
    queueMicrotask(() => this.commit());
    return (this.open = { batch, encoder: objc.send(encoder, "retain") });
  }

  /** `encode` adds one launch, and names each buffer that the launch reaches by its address. */
  launch(encode: (encoder: Id, keep: (buffer: Id) => void) => void): void {
    this.objc.pooled(() => {
      const { batch, encoder } = this.open ?? this.begin();
      encode(encoder, (buffer) => batch.retained.has(buffer) || batch.retained.add(this.objc.send(buffer, "retain")));
      if (++batch.launches === LAUNCHES_PER_BATCH) this.commit();
    });
  }

  commit(): void {
    const { objc, open } = this;
    if (!open) return;
    this.open = undefined;
    objc.pooled(() => {
      objc.send(open.encoder, "endEncoding");
      objc.send(open.encoder, "release");
      objc.send(open.batch.commands, "commit");
    });
    this.committed.push(open.batch);
  }

  /** Lets go of the oldest batches, as far as they have ended. */
  private collect(): void {
    const { objc, committed } = this;
    while (committed.length > 0) {
      const [batch] = committed;
      const status = objc.send(batch.commands, "status");
      if (status < STATUS.completed) return;
      if (status === STATUS.error) this.failure ??= objc.describeError(objc.send(batch.commands, "error"));
      // Batches that share no memory may overlap.
      const [start, end] = [objc.send(batch.commands, "GPUStartTime"), objc.send(batch.commands, "GPUEndTime")];
      batch.busySeconds = this.busySeconds += Math.max(0, end - Math.max(start, this.idleSince));
      this.idleSince = Math.max(this.idleSince, end);
      for (const object of [batch.commands, ...batch.retained]) objc.send(object, "release");
      committed.shift();
    }
  }

  /** Whether the batch and all before it have ended. A failure of any is reported here, once. */
  isDone(batch: Batch): boolean {
    if (batch === this.open?.batch) this.commit();
    if (batch.busySeconds === undefined) this.objc.pooled(() => this.collect());
    const { failure } = this;
    this.failure = undefined;
    if (failure !== undefined) throw new TilecError("launch-failed", `a launch failed on Metal: ${failure}`);
    return batch.busySeconds !== undefined;
  }

  wait(batch: Batch): void {
    while (!this.isDone(batch))
      this.objc.pooled(() => this.objc.send(this.committed[0].commands, "waitUntilCompleted"));
  }

  async finished(batch: Batch): Promise<void> {
    const start = performance.now();
    while (!this.isDone(batch)) await (performance.now() - start < EAGER_POLLING_MS ? setImmediate() : setTimeout(1));
  }
}
