/**
 * A caching allocator, for device memory and for pinned host memory. Asking the driver is slow and freeing through it
 * waits for the device, so blocks are kept by size and handed out again.
 */
import { TilecError } from "../../../core/errors.js";
import { pollPending } from "../../pending.js";

/** Says when the work that was queued on a block has finished. */
export interface Fence {
  isDone(): boolean;
  synchronize(): void;
  dispose(): void;
}

export interface Block<T> {
  readonly memory: T;
  readonly capacity: number;
}

export interface Heap<T> {
  allocate(byteLength: number): T;
  /** Is called only when no work is queued on the memory. */
  free(memory: T): void;
  synchronize(): void;
}

const SMALLEST_BLOCK = 512;
/** The drivers' own page, and the coarsest step between sizes. */
const PAGE = 2 ** 21;

/** Eight sizes to each doubling, so that less than an eighth of a block is wasted. */
export function capacityFor(byteLength: number): number {
  const step = Math.min(Math.max(2 ** Math.floor(Math.log2(byteLength)) / 8, SMALLEST_BLOCK), PAGE);
  return Math.max(Math.ceil(byteLength / step), 1) * step;
}

export class CachingAllocator<T> {
  private readonly idle = new Map<number, Block<T>[]>();
  /** Oldest first. */
  private waiting: { readonly block: Block<T>; readonly fences: readonly Fence[] }[] = [];
  /** Of all blocks, be they in use or cached. */
  private reservedBytes = 0;

  /** Beyond `budget` bytes, it waits for a cached block or gives the cache back before it asks for more. */
  constructor(
    private readonly heap: Heap<T>,
    private readonly budget = Infinity,
  ) {}

  allocate(byteLength: number): Block<T> {
    const capacity = capacityFor(byteLength);
    const cached = this.idle.get(capacity)?.pop() ?? this.reclaim(capacity);
    if (cached) return cached;
    if (this.reservedBytes + capacity > this.budget) this.trim();
    const memory = this.fromHeap(capacity);
    this.reservedBytes += capacity;
    return { memory, capacity };
  }

  /** The block is handed out again only once all `fences` are done. */
  release(block: Block<T>, fences: readonly Fence[] = []): void {
    if (fences.length > 0) this.waiting.push({ block, fences });
    else if (!this.idle.get(block.capacity)?.push(block)) this.idle.set(block.capacity, [block]);
  }

  /** Gives a block straight back to the heap. */
  discard({ memory, capacity }: Block<T>): void {
    this.reservedBytes -= capacity;
    this.heap.free(memory);
  }

  /** Gives every cached block back to the heap, among them those that other libraries have finished with. */
  trim(): void {
    pollPending();
    if (this.waiting.length === 0 && this.idle.size === 0) return;
    this.heap.synchronize();
    this.collect();
    const blocks = [...this.idle.values()].flat();
    this.idle.clear();
    for (const block of blocks) this.discard(block);
  }

  private reclaim(capacity: number): Block<T> | undefined {
    if (this.reservedBytes + capacity > this.budget) {
      this.waiting.find(({ block }) => block.capacity === capacity)?.fences.forEach((fence) => fence.synchronize());
    }
    this.collect();
    return this.idle.get(capacity)?.pop();
  }

  private collect(): void {
    const done = new Set(this.waiting.filter(({ fences }) => fences.every((fence) => fence.isDone())));
    this.waiting = this.waiting.filter((entry) => !done.has(entry));
    for (const { block, fences } of done) {
      this.release(block);
      for (const fence of fences) fence.dispose();
    }
  }

  private fromHeap(capacity: number): T {
    try {
      return this.heap.allocate(capacity);
    } catch (error) {
      if (!(error instanceof TilecError) || error.code !== "out-of-memory") throw error;
      this.trim();
      return this.heap.allocate(capacity);
    }
  }
}
