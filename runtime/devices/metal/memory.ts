/** Buffers in shared storage, which the host reads and writes in place once the GPU has done with them. */
import { loadKoffi } from "../../../core/ffi.js";
import type { Memory } from "../device.js";
import type { Id } from "./objc.js";
import type { Batch, CommandQueue } from "./queue.js";

export interface MetalBuffer {
  readonly id: Id;
  readonly gpuAddress: number;
  readonly contents: bigint;
  /** It stays with the buffer when that is handed out again. */
  lastUse: Batch;
}

/** Before Node 22 a typed array holds at most 4 GiB. */
const PIECE_BYTES = 2 ** 30;

export class MetalMemory implements Memory {
  readonly address: number;

  constructor(
    private readonly queue: CommandQueue,
    readonly buffer: MetalBuffer,
    readonly byteLength: number,
    readonly free: () => void,
  ) {
    this.address = buffer.gpuAddress;
  }

  /** Waits for the GPU, and visits a range piece by piece. */
  private visit(offset: number, byteLength: number, use: (piece: Uint8Array, start: number) => void): void {
    this.queue.wait(this.buffer.lastUse);
    for (let start = 0; start < byteLength; start += PIECE_BYTES) {
      const pointer = this.buffer.contents + BigInt(offset + start);
      use(new Uint8Array(loadKoffi().view(pointer, Math.min(PIECE_BYTES, byteLength - start))), start);
    }
  }

  write(offset: number, source: Uint8Array): void {
    this.visit(offset, source.length, (piece, start) => piece.set(source.subarray(start, start + piece.length)));
  }

  read(offset: number, target: Uint8Array): void {
    this.visit(offset, target.length, (piece, start) => target.set(piece, start));
  }

  copyFrom(offset: number, source: Memory, sourceOffset: number, byteLength: number): void {
    this.visit(offset, byteLength, (piece, start) => source.read(sourceOffset + start, piece));
  }

  clear(): void {
    this.visit(0, this.byteLength, (piece) => piece.fill(0));
  }
}
