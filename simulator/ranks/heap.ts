/** The symmetric heaps of all ranks, as the coordinator holds them. */
import { internalError, TilecError, type SourceLocation } from "../../core/errors.js";
import type { Allocation } from "./protocol.js";

/** Apart from the addresses of every other simulated memory. */
const FIRST_ADDRESS = 2 ** 49;
/** So wide that an index which is wrong by many rows still lands in no other allocation. */
const GUARD_BYTES = 2 ** 24;

export interface HeapEntry extends Allocation {
  /** Such as "symmetric tensor 2". */
  readonly label: string;
  /** Where rank 0 made it. */
  readonly location: SourceLocation | undefined;
}

export class Heap {
  /** By ascending address. No address is used twice. */
  entries: readonly HeapEntry[] = [];
  private nextAddress = FIRST_ADDRESS;
  private count = 0;

  constructor(private readonly size: number) {}

  allocate(byteLength: number, location: SourceLocation | undefined): HeapEntry {
    const copies = Array.from({ length: this.size }, () => this.zeros(byteLength, location));
    const entry = {
      address: this.nextAddress,
      byteLength,
      copies,
      label: `symmetric tensor ${++this.count}`,
      location,
    };
    this.nextAddress += (Math.ceil(byteLength / GUARD_BYTES) + 1) * GUARD_BYTES;
    this.entries = [...this.entries, entry];
    return entry;
  }

  release(entry: HeapEntry): void {
    this.entries = this.entries.filter((other) => other !== entry);
  }

  clear(): void {
    this.entries = [];
    this.count = 0;
  }

  /** The allocation that holds all of these bytes, if one does. */
  find(address: number, bytes: number): HeapEntry | undefined {
    return this.entries.find(
      (entry) => address >= entry.address && address + bytes <= entry.address + entry.byteLength,
    );
  }

  /** Bytes of a rank's heap that are known to exist. */
  bytesAt(rank: number, address: number, bytes: number): Uint8Array {
    const entry = this.find(address, bytes);
    if (!entry) throw internalError(`the symmetric heap has no ${bytes} bytes at ${address}`);
    return new Uint8Array(entry.copies[rank], address - entry.address, bytes);
  }

  wordAt(rank: number, address: number, bytes: number): bigint {
    return this.bytesAt(rank, address, bytes).reduceRight((word, byte) => (word << 8n) | BigInt(byte), 0n);
  }

  setWordAt(rank: number, address: number, bytes: number, word: bigint): void {
    const target = this.bytesAt(rank, address, bytes);
    for (let i = 0; i < bytes; i++) target[i] = Number((word >> BigInt(8 * i)) & 0xffn);
  }

  private zeros(byteLength: number, location: SourceLocation | undefined): SharedArrayBuffer {
    try {
      // A typed array has a lower limit than its buffer.
      return new Uint8Array(new SharedArrayBuffer(byteLength)).buffer;
    } catch (cause) {
      throw new TilecError("out-of-memory", `cannot allocate ${byteLength} bytes for each of ${this.size} ranks`, {
        hint: "this process holds every rank's copy of a symmetric tensor, so use smaller ones",
        location,
        cause,
      });
    }
  }
}
