/** Device memory, and copies between it and the host through pinned buffers. */
import type { Memory, Stream } from "../device.js";
import { oneRow, splitRows, type Rows, type StridedMemory } from "../strided.js";
import { CachingAllocator, type Block } from "./allocator.js";
import { MAX_PITCH, type Driver, type Handle, type PinnedBuffer } from "./driver.js";
import type { Resource } from "./resource.js";
import { DriverEvent } from "./streams.js";

/** A large copy goes in pieces, so that the host fills one while the device takes another. */
const PIECE_BYTES = 4 * 2 ** 20;
const PINNED_BUDGET = 8 * PIECE_BYTES;

/** What one pinned buffer carries: some of the host's bytes, and the rows that they are on the device. */
interface Piece {
  readonly bytes: Uint8Array;
  /** Their offsets are device addresses. */
  readonly parts: readonly Rows[];
}

function* piecesOf(address: number, all: Iterable<Rows>, bytes: Uint8Array): Generator<Piece> {
  let parts: Rows[] = [];
  let start = 0;
  let end = 0;
  for (const rows of all) {
    const mostBytes = rows.pitch > MAX_PITCH ? Math.min(rows.rowBytes, PIECE_BYTES) : PIECE_BYTES;
    for (const part of splitRows({ ...rows, offset: address + rows.offset }, mostBytes)) {
      if (end - start + part.rowBytes * part.count > PIECE_BYTES) {
        yield { bytes: bytes.subarray(start, end), parts };
        parts = [];
        start = end;
      }
      parts.push(part);
      end += part.rowBytes * part.count;
    }
  }
  if (end > start) yield { bytes: bytes.subarray(start, end), parts };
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

  write(pieces: Iterable<Piece>, stream: Handle): void {
    const { driver } = this;
    for (const { bytes, parts } of pieces) {
      const block = this.pinned.allocate(bytes.length);
      const fences: DriverEvent[] = [];
      try {
        block.memory.bytes.set(bytes);
        let host = block.memory.pointer;
        for (const rows of parts) {
          if (rows.count === 1) driver.copyToDevice(rows.offset, host, rows.rowBytes, stream);
          else driver.copyRowsToDevice(rows, host, stream);
          host += BigInt(rows.rowBytes * rows.count);
        }
        fences.push(new DriverEvent(driver, stream, "untimed"));
      } finally {
        this.pinned.release(block, fences);
      }
    }
  }

  read(pieces: Iterable<Piece>, stream: Handle): void {
    for (const { bytes, parts } of pieces) {
      const block = this.pinned.allocate(bytes.length);
      try {
        this.copyToHost(block.memory, parts, stream);
        this.driver.synchronizeStream(stream);
        bytes.set(block.memory.bytes.subarray(0, bytes.length));
      } finally {
        this.pinned.release(block);
      }
    }
  }

  /** Every piece is queued at once, so that the result holds nothing of work that is queued later. */
  async readAsync(pieces: Iterable<Piece>, stream: Handle): Promise<void> {
    const copies: (readonly [Uint8Array, Block<PinnedBuffer>])[] = [];
    let copied: DriverEvent | undefined;
    try {
      for (const { bytes, parts } of pieces) {
        const block = this.pinned.allocate(bytes.length);
        copies.push([bytes, block]);
        this.copyToHost(block.memory, parts, stream);
      }
      copied = new DriverEvent(this.driver, stream, "untimed");
      await copied.finished();
      for (const [bytes, { memory }] of copies) bytes.set(memory.bytes.subarray(0, bytes.length));
    } finally {
      copied?.dispose();
      if (!copied) this.driver.synchronizeStream(stream);
      for (const [, block] of copies) this.pinned.release(block);
    }
  }

  private copyToHost({ pointer }: PinnedBuffer, parts: readonly Rows[], stream: Handle): void {
    let host = pointer;
    for (const rows of parts) {
      if (rows.count === 1) this.driver.copyToHost(host, rows.offset, rows.rowBytes, stream);
      else this.driver.copyRowsToHost(host, rows, stream);
      host += BigInt(rows.rowBytes * rows.count);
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

export class DriverMemory implements StridedMemory {
  constructor(
    private readonly device: MemoryHost,
    readonly address: number,
    readonly byteLength: number,
    readonly resource: Resource,
  ) {}

  write(offset: number, source: Uint8Array, stream?: Stream): void {
    this.writeRows([oneRow(offset, source.length)], source, stream);
  }

  read(offset: number, target: Uint8Array): void {
    this.readRows([oneRow(offset, target.length)], target);
  }

  readAsync(offset: number, target: Uint8Array, stream?: Stream): Promise<void> {
    return this.readRowsAsync([oneRow(offset, target.length)], target, stream);
  }

  writeRows(rows: Iterable<Rows>, source: Uint8Array, stream?: Stream): void {
    this.device.staging.write(piecesOf(this.address, rows, source), this.device.route(stream, this.resource));
  }

  readRows(rows: Iterable<Rows>, target: Uint8Array): void {
    this.device.staging.read(piecesOf(this.address, rows, target), this.device.route(undefined, this.resource));
  }

  readRowsAsync(rows: Iterable<Rows>, target: Uint8Array, stream?: Stream): Promise<void> {
    return this.device.staging.readAsync(
      piecesOf(this.address, rows, target),
      this.device.route(stream, this.resource),
    );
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
