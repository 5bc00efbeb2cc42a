/** Streams and events over a driver. */
import { setImmediate, setTimeout } from "node:timers/promises";
import { TilecError } from "../../../core/errors.js";
import { releaseOnce } from "../../lifetime.js";
import { pollSoon } from "../../pending.js";
import type { Device, DeviceEvent, Stream } from "../device.js";
import { DEFAULT_STREAM, type Driver, type Handle } from "./driver.js";
import type { Queue, QueueOrder } from "./queues.js";

/** Short work is polled on every turn of the event loop, and longer work by a timer, which costs no core. */
const EAGER_POLLING_MS = 1;

export class DriverEvent implements DeviceEvent {
  private handle: Handle | undefined;
  private readonly release: () => void;

  /** Records it. */
  constructor(
    readonly driver: Driver,
    stream: Handle,
    kind: "timed" | "untimed",
  ) {
    const handle = (this.handle = driver.createEvent(kind));
    this.release = releaseOnce(this, () => driver.destroyEvent(handle));
    try {
      driver.recordEvent(handle, stream);
    } catch (error) {
      this.release();
      throw error;
    }
  }

  live(): Handle {
    if (this.handle === undefined) throw new TilecError("event-disposed", "this event has been disposed");
    return this.handle;
  }

  isDone(): boolean {
    return this.driver.isEventDone(this.live());
  }

  synchronize(): void {
    this.driver.synchronizeEvent(this.live());
  }

  async finished(): Promise<void> {
    const start = performance.now();
    while (!this.isDone()) await (performance.now() - start < EAGER_POLLING_MS ? setImmediate() : setTimeout(1));
  }

  millisecondsSince(start: DeviceEvent): number {
    if (!(start instanceof DriverEvent) || start.driver !== this.driver) {
      throw new TilecError("device-mismatch", "both events must have been recorded on the same device");
    }
    start.synchronize();
    this.synchronize();
    return this.driver.elapsedMilliseconds(start.live(), this.live());
  }

  dispose(): void {
    this.handle = undefined;
    this.release();
  }
}

/** Kept out of the stream's constructor, whose closures would keep the stream alive. */
function closer(driver: Driver, order: QueueOrder, queue: Queue): () => void {
  const { handle } = queue;
  return () => {
    if (handle === DEFAULT_STREAM) return;
    queue.isOpen = false;
    if (queue.isForeign) {
      // The wrapper has been collected, so the handle's owner may have destroyed it.
      if (order.isAhead(queue)) order.synchronize();
      return;
    }
    try {
      driver.synchronizeStream(handle);
    } finally {
      driver.destroyStream(handle);
    }
  };
}

/** Work on the default stream is ordered after, and before, that on any other. */
export class DriverStream implements Stream {
  readonly handle: Handle;
  private readonly close: () => void;

  constructor(
    readonly device: Device,
    private readonly driver: Driver,
    private readonly order: QueueOrder,
    private readonly queue: Queue,
  ) {
    this.handle = queue.handle === DEFAULT_STREAM ? driver.legacyStream : queue.handle;
    this.close = releaseOnce(this, closer(driver, order, queue));
  }

  live(): Queue {
    if (!this.queue.isOpen) throw new TilecError("stream-disposed", "this stream has been disposed");
    return this.queue;
  }

  record(): DeviceEvent {
    return new DriverEvent(this.driver, this.enter(), "timed");
  }

  waitFor(event: DeviceEvent): void {
    const handle = this.enter();
    // A driver can wait for an event of any of its devices; for any other, the host has to.
    const isOurs = event instanceof DriverEvent && event.driver.constructor === this.driver.constructor;
    if (isOurs) this.driver.waitForEvent(handle, event.live());
    else event.synchronize();
  }

  synchronize(): void {
    const handle = this.enter();
    const caughtUp = this.order.watch(this.queue);
    this.driver.synchronizeStream(handle);
    caughtUp();
    pollSoon();
  }

  async finished(): Promise<void> {
    const event = new DriverEvent(this.driver, this.enter(), "untimed");
    const caughtUp = this.order.watch(this.queue);
    try {
      await event.finished();
      caughtUp();
    } finally {
      event.dispose();
    }
  }

  readonly dispose = (): void => {
    try {
      this.order.join(this.queue);
    } finally {
      this.close();
    }
  };

  private enter(): Handle {
    return this.order.enter(this.live());
  }
}
