/** Device memory, and copies between it and the host through pinned buffers. */
import type { Memory, Stream } from "../device.js";
import { CachingAllocator, type Block } from "./allocator.js";
import { DEFAULT_STREAM, type Driver, type Handle, type PinnedBuffer } from "./driver.js";
import type { Resource } from "./resource.js";
import { DriverEvent } from "./streams.js";

/** A large copy goes in pieces, so that the host fills one while the device takes another. */
const PIECE_BYTES = 4 * 2 ** 20;
const PINNED_BUDGET = 8 * PIECE_BYTES;

function* piecesOf(bytes: Uint8Array): Generator<readonly [start: number, piece: Uint8Array]> {
  for (let start = 0; start < bytes.length; start += PIECE_BYTES) {
    yield [start, bytes.subarray(start, start + PIECE_BYTES)];
  }
}

export class Staging {
  private readonly pinned: CachingAllocator<PinnedBuffer>;

  constructor(private readonly driver: Driver) {
    const heap = {
      allocate: (byteLength: number) => driver.allocatePinned(byteLength),
      free: (buffer: PinnedBuffer) => driver.freePinned(buffer),
      synchronize: () => driver.synchronize(),
    };
    this.pinned = new CachingAllocator(heap, PINNED_BUDGET);
  }

  write(address: number, source: Uint8Array, stream: Handle): void {
    for (const [start, piece] of piecesOf(source)) {
      const block = this.pinned.allocate(piece.length);
      const fences: DriverEvent[] = [];
      try {
        block.memory.bytes.set(piece);
        this.driver.copyToDevice(address + start, block.memory, piece.length, stream);
        fences.push(new DriverEvent(this.driver, stream, "untimed"));
      } finally {
        this.pinned.release(block, fences);
      }
    }
  }

  read(address: number, target: Uint8Array): void {
    for (const [start, piece] of piecesOf(target)) {
      const block = this.pinned.allocate(piece.length);
      try {
        this.driver.copyToHost(block.memory, address + start, piece.length, DEFAULT_STREAM);
        this.driver.synchronizeStream(DEFAULT_STREAM);
        piece.set(block.memory.bytes.subarray(0, piece.length));
      } finally {
        this.pinned.release(block);
      }
    }
  }

  /** Every piece is queued at once, so that the result holds nothing of work that is queued later. */
  async readAsync(address: number, target: Uint8Array, stream: Handle): Promise<void> {
    const copies: (readonly [Uint8Array, Block<PinnedBuffer>])[] = [];
    let copied: DriverEvent | undefined;
    try {
      for (const [start, piece] of piecesOf(target)) {
        const block = this.pinned.allocate(piece.length);
        copies.push([piece, block]);
        this.driver.copyToHost(block.memory, address + start, piece.length, stream);
      }
      copied = new DriverEvent(this.driver, stream, "untimed");
      await copied.finished();
      for (const [piece, { memory }] of copies) piece.set(memory.bytes.subarray(0, piece.length));
    } finally {
      copied?.dispose();
      if (!copied) this.driver.synchronizeStream(stream);
      for (const [, block] of copies) this.pinned.release(block);
    }
  }

  trim(): void {
    this.pinned.trim();
  }
}

/** What memory needs of its device. */
export interface MemoryHost {
  readonly driver: Driver;
  readonly staging: Staging;
  /** The driver's stream for work that uses `resource`. */
  route(stream: Stream | undefined, resource: Resource): Handle;
}

export class DriverMemory implements Memory {
  constructor(
    private readonly device: MemoryHost,
    readonly address: number,
    readonly byteLength: number,
    readonly resource: Resource,
  ) {}

  write(offset: number, source: Uint8Array, stream?: Stream): void {
    this.device.staging.write(this.address + offset, source, this.device.route(stream, this.resource));
  }

  read(offset: number, target: Uint8Array): void {
    this.device.staging.read(this.address + offset, target);
  }

  readAsync(offset: number, target: Uint8Array, stream?: Stream): Promise<void> {
    return this.device.staging.readAsync(this.address + offset, target, this.device.route(stream, this.resource));
  }

  copyFrom(offset: number, source: Memory, sourceOffset: number, byteLength: number, stream?: Stream): void {
    if (byteLength === 0) return;
    this.device.route(stream, (source as DriverMemory).resource);
    const handle = this.device.route(stream, this.resource);
    this.device.driver.copyOnDevice(this.address + offset, source.address + sourceOffset, byteLength, handle);
  }

  clear(stream?: Stream): void {
    if (this.byteLength === 0) return;
    this.device.driver.clear(this.address, this.byteLength, this.device.route(stream, this.resource));
  }

  free(): void {
    this.resource.release();
  }
}
