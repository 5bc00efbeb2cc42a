/** The memory of `cpu`, whose copies wait for the launches in the background only where they must. */
import { launches } from "../../launch/recording.js";
import { copyStrided } from "../../tensor/strides.js";
import type { Device, Memory } from "../device.js";
import { HostMemory } from "../host.js";
import { oneRow, type ChangeQueue, type Rows, type StridedMemory } from "../strided.js";
import type { BackgroundQueue } from "./background.js";

export class CpuMemory extends HostMemory implements StridedMemory {
  /** How much work the queue had been given when this was allocated. It is undefined for the caller's own bytes. */
  private readonly allocatedAt: number | undefined;

  constructor(
    device: Device,
    private readonly background: BackgroundQueue,
    host: Uint8Array,
    address: number,
    origin: "allocated" | "wrapped",
  ) {
    super(device, host, address);
    this.allocatedAt = origin === "allocated" ? background.added : undefined;
  }

  /** No work in the background can know of it, so a new tensor is filled without waiting for any. */
  private get isNew(): boolean {
    return this.allocatedAt === this.background.added;
  }

  /** Inside `runAsync`, a change takes its turn in the queue, as on a GPU. */
  private get queuesChanges(): boolean {
    return launches.awaited !== undefined && !this.background.isIdle;
  }

  get changeQueue(): ChangeQueue | undefined {
    return this.queuesChanges ? this.background : undefined;
  }

  override write(offset: number, source: Uint8Array): void {
    // The source may be an array that a tensor shares, and that a queued kernel has yet to fill.
    const isSourceReady = !this.background.uses(source.buffer);
    if (isSourceReady && this.isNew) return this.host.set(source, offset);
    if (!isSourceReady || !this.queuesChanges) return super.write(offset, source);
    const bytes = new Uint8Array(source);
    this.queue(() => this.host.set(bytes, offset), [this]);
  }

  override copyFrom(offset: number, source: Memory, sourceOffset: number, byteLength: number): void {
    const bytes = this.queuesChanges ? source.host?.subarray(sourceOffset, sourceOffset + byteLength) : undefined;
    if (bytes) this.queue(() => this.host.set(bytes, offset), [this, source]);
    else super.copyFrom(offset, source, sourceOffset, byteLength);
  }

  override clear(): void {
    if (this.isNew) this.host.fill(0);
    else if (this.queuesChanges) this.queue(() => this.host.fill(0), [this]);
    else super.clear();
  }

  readAsync(offset: number, target: Uint8Array): Promise<void> {
    return this.readRowsAsync([oneRow(offset, target.length)], target);
  }

  /** The result holds nothing of work that is queued later, and does not wait for that. */
  async readRowsAsync(all: Iterable<Rows>, target: Uint8Array): Promise<void> {
    const copy = (): void => {
      let start = 0;
      for (const { offset, rowBytes, pitch, count } of all) {
        const to = { bytes: target.subarray(start), strides: [rowBytes, 1] };
        copyStrided([count, rowBytes], 1, to, { bytes: this.host.subarray(offset), strides: [pitch, 1] });
        start += count * rowBytes;
      }
    };
    if (this.background.isIdle) copy();
    else await this.background.add(copy, [this]);
  }

  /** A copy within the bounds of its buffers cannot fail, so nothing waits for its outcome. */
  private queue(copy: () => unknown, memories: readonly Memory[]): void {
    void this.background.add(copy, memories);
  }
}
