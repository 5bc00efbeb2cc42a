/** Streams and events over a driver. */
import { setImmediate, setTimeout } from "node:timers/promises";
import { TilecError } from "../../../core/errors.js";
import { releaseOnce } from "../../lifetime.js";
import type { Device, DeviceEvent, Stream } from "../device.js";
import { DEFAULT_STREAM, type Driver, type Handle } from "./driver.js";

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

/** A driver's stream, apart from the object that the user holds, so that memory can remember it. */
export interface Queue {
  readonly handle: Handle;
  /** A closed queue has finished all its work. */
  isOpen: boolean;
}

/** All streams are blocking ones, so work on the default stream is ordered after, and before, that on any other. */
export class DriverStream implements Stream {
  private readonly queue: Queue;
  readonly dispose: () => void;

  constructor(
    readonly device: Device,
    private readonly driver: Driver,
    handle: Handle,
  ) {
    const queue: Queue = (this.queue = { handle, isOpen: true });
    this.dispose = releaseOnce(this, () => {
      if (handle === DEFAULT_STREAM) return;
      queue.isOpen = false;
      try {
        driver.synchronizeStream(handle);
      } finally {
        driver.destroyStream(handle);
      }
    });
  }

  live(): Queue {
    if (!this.queue.isOpen) throw new TilecError("stream-disposed", "this stream has been disposed");
    return this.queue;
  }

  record(): DeviceEvent {
    return new DriverEvent(this.driver, this.live().handle, "timed");
  }

  waitFor(event: DeviceEvent): void {
    const { handle } = this.live();
    // A driver can wait for an event of any of its devices; for any other, the host has to.
    const isOurs = event instanceof DriverEvent && event.driver.constructor === this.driver.constructor;
    if (isOurs) this.driver.waitForEvent(handle, event.live());
    else event.synchronize();
  }

  synchronize(): void {
    this.driver.synchronizeStream(this.live().handle);
  }

  async finished(): Promise<void> {
    const event = new DriverEvent(this.driver, this.live().handle, "untimed");
    try {
      await event.finished();
    } finally {
      event.dispose();
    }
  }
}
