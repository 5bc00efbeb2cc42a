import { TilecError } from "../../../core/errors.js";
import type { EarlierLaunch } from "../checker/global/prerequisites.js";
import { FIRST_WINDOW } from "./windows.js";

/** A range of simulated device memory. Kernels read and write `bytes` in place. */
export interface Allocation {
  readonly address: bigint;
  readonly bytes: Uint8Array;
  /** Shown in fault reports. May be changed between launches, say to the name of a kernel's argument. */
  name?: string;
  /** A promise that no launch writes it meanwhile. It spares the checker from tracking reads, which are most of its work. */
  readonly isInput?: boolean;
}

/** An allocation as the executor sees it. Addresses stay below 2^53, so they are exact as numbers. */
export interface Region {
  readonly start: number;
  readonly end: number;
  readonly view: DataView;
  readonly allocation: Allocation;
}

/** So that a null pointer, or a shared address that was never converted, is in no allocation. */
const LOWEST_GLOBAL_ADDRESS = 2 ** 16;

const FIRST_ADDRESS = 2 ** 48;
/** Constant memory lies between these, so that 32 bits can address it. */
const FIRST_CONSTANT_ADDRESS = 2 ** 31;
const CONSTANT_END = 2 ** 32;
/** A module has at most this much constant memory, so an index that runs as far past a variable finds no other. */
const CONSTANT_GUARD_BYTES = 2 ** 16;
const ALIGNMENT = 256;
/** So wide that an index which is wrong by many rows still lands in no other allocation. */
const GUARD_BYTES = 2 ** 26;

export const hex = (value: number | bigint): string => `0x${value.toString(16)}`;

/** The global memory of one simulated device: any access outside its allocations is a fault. */
export class GlobalMemory {
  /** The launches that a dependent or concurrent launch would overlap if it began now, newest first. */
  unfinished: readonly EarlierLaunch[] = [];
  /** Sorted by address. */
  private readonly regions: Region[] = [];
  private nextAddress = FIRST_ADDRESS;

  /** New zeroed memory, aligned to 256 bytes as `cuMemAlloc`'s is. */
  allocate(byteLength: number, name?: string): Allocation {
    return this.map(new Uint8Array(byteLength), { name });
  }

  /** The same for a `.const` variable. */
  allocateConstant(byteLength: number, name: string): Allocation {
    const last: Region | undefined = this.regions[this.indexAfter(CONSTANT_END - 1) - 1];
    const free = Math.max(FIRST_CONSTANT_ADDRESS, (last?.end ?? 0) + CONSTANT_GUARD_BYTES);
    const start = Math.ceil(free / ALIGNMENT) * ALIGNMENT;
    if (start + byteLength > CONSTANT_END)
      throw new TilecError("out-of-memory", `constant memory has no room for ${name}`);
    return this.map(new Uint8Array(byteLength), { address: BigInt(start), name });
  }

  /**
   * Makes existing bytes visible to kernels, with no copy. Without an `address` it picks one that is congruent to
   * `bytes.byteOffset` modulo 256, so that a view is as aligned on the device as it is within its buffer.
   */
  map(bytes: Uint8Array, { address, name, isInput = false }: Partial<Omit<Allocation, "bytes">> = {}): Allocation {
    const start = address === undefined ? this.reserve(bytes) : Number(address);
    const end = start + bytes.byteLength;
    const index = this.indexAfter(start);
    const overlaps = this.regions[index - 1]?.end > start || this.regions[index]?.start < end;
    if (overlaps || start < LOWEST_GLOBAL_ADDRESS || !(end <= FIRST_WINDOW)) {
      throw new TilecError("invalid-address", `cannot map ${bytes.byteLength} bytes at ${hex(address ?? start)}`, {
        hint: "the range must be free, and lie between 2^16 and 2^52",
      });
    }
    const allocation = { address: BigInt(start), bytes, name, isInput };
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
    this.regions.splice(index, 0, { start, end, view, allocation });
    return allocation;
  }

  /** Global addresses are never handed out twice, so a later use of this one faults. */
  free(allocation: Allocation): void {
    const index = this.regions.findIndex((region) => region.allocation === allocation);
    if (index < 0) throw new TilecError("invalid-address", `${hex(allocation.address)} is not allocated`);
    this.regions.splice(index, 1);
  }

  /** Says that the host has waited for all launches. */
  synchronize(): void {
    this.unfinished = [];
  }

  /** The allocation that holds this address. */
  find(address: bigint): Allocation | undefined {
    return this.regionAt(Number(address))?.allocation;
  }

  regionAt(address: number): Region | undefined {
    const region: Region | undefined = this.regions[this.indexAfter(address) - 1];
    return address < region?.end ? region : undefined;
  }

  /** An address in words, relative to the allocation that it is in or near. */
  describe(address: number): string {
    const index = this.indexAfter(address);
    const distance = ({ start, end }: Region): number => Math.max(start - address, address - end, 0);
    const [nearest] = this.regions.slice(Math.max(index - 1, 0), index + 1).sort((a, b) => distance(a) - distance(b));
    if (nearest === undefined || distance(nearest) >= GUARD_BYTES) return `address ${hex(address)}`;
    const { name, bytes } = nearest.allocation;
    const owner = name === undefined ? `the allocation at ${hex(nearest.start)}` : `"${name}"`;
    return `byte ${address - nearest.start} of ${owner} (${bytes.byteLength} bytes)`;
  }

  private reserve(bytes: Uint8Array): number {
    const start = this.nextAddress + (bytes.byteOffset % ALIGNMENT);
    this.nextAddress = Math.ceil((start + bytes.byteLength + GUARD_BYTES) / ALIGNMENT) * ALIGNMENT;
    return start;
  }

  private indexAfter(address: number): number {
    let low = 0;
    let high = this.regions.length;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.regions[middle].start <= address) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
