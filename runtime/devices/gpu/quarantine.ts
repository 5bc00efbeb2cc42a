/**
 * Blocks that another library has had. It may give one back while its kernels still run, on streams that tilec cannot
 * know, so the block is handed out again only after the host has waited for the whole device.
 */
import type { Fence } from "./allocator.js";

/** With more than either waiting, an allocation waits for the device, so that the cost is shared among many exports. */
const MOST_BLOCKS = 256;
const MOST_SHARE_OF_MEMORY = 1 / 16;

export class Quarantine {
  private blocks = 0;
  private bytes = 0;
  private round = { isOver: false };

  constructor(
    private readonly memoryBytes: number,
    private readonly synchronize: () => void,
  ) {}

  get isFull(): boolean {
    return this.blocks > MOST_BLOCKS || this.bytes > this.memoryBytes * MOST_SHARE_OF_MEMORY;
  }

  admit(capacity: number): Fence {
    const { round, synchronize } = this;
    this.blocks++;
    this.bytes += capacity;
    return { isDone: () => round.isOver, synchronize, dispose: () => undefined };
  }

  /** The host has waited for the device. */
  lift(): void {
    if (this.blocks === 0) return;
    this.round.isOver = true;
    this.round = { isOver: false };
    this.blocks = 0;
    this.bytes = 0;
  }
}
