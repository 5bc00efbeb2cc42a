/**
 * The pages under the heap, on Linux. Open MPI moves a large message between processes by pinning each of its pages, so it
 * is much faster on huge ones. Linux gives those to /dev/shm only on request, and only where a mapping is aligned as its
 * file is.
 */
import { loadKoffi } from "../../../core/ffi.js";
import { once } from "../../checks.js";
import { HUGE_PAGE } from "../../devices/cpu/pool-source.js";
import { readIfPresent } from "../../devices/cpu/threads.js";

/** Of linux/mman.h. `MADV_POPULATE_WRITE` came with Linux 5.14, and `MADV_COLLAPSE` with 6.1. */
const MADV = { HUGEPAGE: 14, POPULATE_WRITE: 23, COLLAPSE: 25 } as const;
const MAP_PRIVATE_ANONYMOUS = 0x22;
const MREMAP_MAYMOVE_FIXED = 3;
const MAP_FAILED = -1;

const isLinux = process.platform === "linux";

type Call = (...args: number[]) => number;

const libc = once(() => {
  const library = loadKoffi().load(null);
  return {
    madvise: library.func("int madvise(uint64_t, size_t, int)") as Call,
    mmap: library.func("int64_t mmap(uint64_t, size_t, int, int, int, int64_t)") as Call,
    mremap: library.func("int64_t mremap(uint64_t, size_t, size_t, int, uint64_t)") as Call,
    munmap: library.func("int munmap(uint64_t, size_t)") as Call,
  };
});

export const bytesToBoundary = (address: number, unit: number): number => (unit - (address % unit)) % unit;

/** A second mapping of the same memory. */
export interface Alias {
  /** What to add to an address in the first. */
  readonly shift: number;
  unmap(): void;
}

/** Maps the shared file that holds `address` again, aligned for huge pages. Undefined if that cannot be done. */
export function alignedAlias(address: number): Alias | undefined {
  const maps = (isLinux && readIfPresent("/proc/self/maps")) || "";
  const mapping = [...maps.matchAll(/^(\w+)-(\w+) rw-s (\w+)/gm)]
    .map((fields) => fields.slice(1).map((digits) => parseInt(digits, 16)))
    .find(([start, end]) => start <= address && address < end);
  if (!mapping) return undefined;
  const [start, end, fileOffset] = mapping;
  const { mmap, mremap, munmap } = libc();
  const reserved = end - start + 2 * HUGE_PAGE;
  const area = mmap(0, reserved, 0, MAP_PRIVATE_ANONYMOUS, -1, 0);
  if (area === MAP_FAILED) return undefined;
  const alias = area + bytesToBoundary(area, HUGE_PAGE) + (fileOffset % HUGE_PAGE);
  const unmap = (): void => void munmap(area, reserved);
  // With an old size of 0, the first mapping stays.
  if (mremap(start, 0, end - start, MREMAP_MAYMOVE_FIXED, alias) === alias) return { shift: alias - start, unmap };
  unmap();
  return undefined;
}

/** Each step may fail, which costs only speed. Only a range that already has a page can be collapsed. */
export function preferHugePages(address: number, byteLength: number): void {
  if (!isLinux) return;
  const { madvise } = libc();
  const first = address + bytesToBoundary(address, HUGE_PAGE);
  const bytes = Math.floor((address + byteLength - first) / HUGE_PAGE) * HUGE_PAGE;
  if (bytes <= 0) return;
  madvise(first, bytes, MADV.HUGEPAGE);
  for (let page = first; page < first + bytes; page += HUGE_PAGE) madvise(page, 1, MADV.POPULATE_WRITE);
  madvise(first, bytes, MADV.COLLAPSE);
}

/**
 * Claims the pages of a mapped file. False if its file system is full, where a store would raise SIGBUS; undefined if the
 * system has no way to tell. Advice on no bytes fails only if that advice is unknown.
 */
export function claimPages(address: number, byteLength: number): boolean | undefined {
  if (!isLinux || libc().madvise(address, 0, MADV.POPULATE_WRITE) !== 0) return undefined;
  return libc().madvise(address, byteLength, MADV.POPULATE_WRITE) === 0;
}
