/** The symmetric heap in one launch's global memory: the rank's own copy, and a window onto each peer's. */
import type { SimulatedRank, SymmetricRegion } from "../../../core/ranks/simulated.js";
import type { Allocation, GlobalMemory, Region } from "../memory/global.js";

/** The windows lie above all other global memory. Within one, addresses are as far apart as in the heap. */
const FIRST_PEER_WINDOW = 2 ** 51 + 2 ** 50;
const PEER_WINDOW_BYTES = 2 ** 42;

/** Whose heap some global memory is in. `shift` turns its addresses into symmetric ones. */
export interface Owner {
  readonly rank: number;
  readonly shift: number;
}

export class Heap {
  private readonly windows = new Map<number, Allocation>();
  private readonly owners = new Map<Allocation, Owner | undefined>();
  private lastRegion: Region | undefined;
  private lastOwner: Owner | undefined;

  constructor(
    private readonly rank: SimulatedRank,
    private readonly memory: GlobalMemory,
  ) {}

  /** The allocation that a symmetric address is in, or is the end of. */
  allocationAt(address: number): SymmetricRegion | undefined {
    return this.rank.regions.findLast((region) => region.address <= address && address <= endOf(region));
  }

  ownerOf(region: Region): Owner | undefined {
    if (region === this.lastRegion) return this.lastOwner;
    if (!this.owners.has(region.allocation)) {
      const isSymmetric = this.rank.regions.some(({ address }) => address === region.start);
      this.owners.set(region.allocation, isSymmetric ? { rank: this.rank.rank, shift: 0 } : undefined);
    }
    this.lastRegion = region;
    return (this.lastOwner = this.owners.get(region.allocation));
  }

  /** The global address of a rank's copy of an address in `region`. */
  addressOn(peer: number, region: SymmetricRegion, address: number): number {
    if (peer === this.rank.rank) return address;
    const start = FIRST_PEER_WINDOW + peer * PEER_WINDOW_BYTES + (region.address % PEER_WINDOW_BYTES);
    if (!this.windows.has(start)) {
      const name = `${this.memory.regionAt(region.address)?.allocation.name ?? "a symmetric tensor"} on rank ${peer}`;
      const window = this.memory.map(this.rank.bytesOf(region, peer), { address: BigInt(start), name });
      this.windows.set(start, window);
      this.owners.set(window, { rank: peer, shift: region.address - start });
    }
    return start + (address - region.address);
  }

  closeWindows(): void {
    for (const window of this.windows.values()) this.memory.free(window);
    this.windows.clear();
  }
}

export const endOf = ({ address, byteLength }: SymmetricRegion): number => address + byteLength;
