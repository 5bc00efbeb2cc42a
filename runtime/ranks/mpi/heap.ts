/**
 * The symmetric heap. A window costs a communicator and a file, so small tensors share segments. Every rank makes the
 * same calls, and so puts each tensor at the same place.
 */
import { totalmem } from "node:os";
import { CACHE_LINE } from "../../../compiler/cpu/processor.js";
import { internalError, TilecError } from "../../../core/errors.js";
import { warn } from "../../../core/warnings.js";
import type { Device, Memory } from "../../devices/device.js";
import { addressOfBytes } from "../../devices/cpu/pool.js";
import type { Cluster, SharedMemory } from "./cluster.js";
import type { Native } from "./native/index.js";
import { SEGMENT } from "./native/layout.js";
import { pointersTo, Structures } from "./native/structure.js";

/** A new segment is a quarter of the heap so far, within these bounds, unless one tensor needs more. */
const SMALLEST_SEGMENT = 2 ** 20;
const LARGEST_SEGMENT = 64 * 2 ** 20;

const roundUp = (bytes: number, unit: number): number => Math.max(1, Math.ceil(bytes / unit)) * unit;

/** No JavaScript buffer ever covers it, so none can outlive the window. */
class SymmetricMemory implements Memory {
  constructor(
    private readonly device: Device,
    private readonly native: Native,
    readonly address: number,
    readonly byteLength: number,
    /** Counts the job's tensors, from 1. */
    readonly number: number,
  ) {}

  write(offset: number, source: Uint8Array): void {
    this.device.synchronize();
    this.native.move(BigInt(this.address + offset), source, source.byteLength);
  }

  read(offset: number, target: Uint8Array): void {
    this.device.synchronize();
    this.native.move(target, BigInt(this.address + offset), target.byteLength);
  }

  copyFrom(offset: number, source: Memory, sourceOffset: number, byteLength: number): void {
    this.device.synchronize();
    this.native.move(BigInt(this.address + offset), BigInt(source.address + sourceOffset), byteLength);
  }

  clear(): void {
    this.device.synchronize();
    this.native.clear(this.address, this.byteLength);
  }

  free(): void {
    // Only all the ranks together can free it.
  }
}

interface Segment {
  readonly base: number;
  readonly bytes: number;
  readonly origin: number;
  readonly peers: Uint8Array;
  /** Absent if its memory is the process's own. */
  readonly shared?: SharedMemory;
  readonly window?: number;
  /** By ascending address. */
  readonly tenants: SymmetricMemory[];
}

/** The first gap that is wide enough, and how many tenants come before it. */
function findGap({ base, bytes, tenants }: Segment, wanted: number): { address: number; index: number } | undefined {
  let address = base;
  for (const [index, tenant] of tenants.entries()) {
    if (tenant.address - address >= wanted) return { address, index };
    address = tenant.address + roundUp(tenant.byteLength, CACHE_LINE);
  }
  return base + bytes - address >= wanted ? { address, index: tenants.length } : undefined;
}

/** The caller holds the lock, and no kernel is running. */
export class Heap {
  private readonly segments: Segment[] = [];
  /** What the native functions read of them. */
  private table = new Structures(SEGMENT, 0);
  private nextOrigin = 0;
  private allocations = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly device: Device,
  ) {
    this.publish();
  }

  get hasWindows(): boolean {
    return this.segments.some(({ window }) => window !== undefined);
  }

  allocate(byteLength: number): Memory {
    const wanted = roundUp(byteLength, CACHE_LINE);
    const segment = this.segments.find((each) => findGap(each, wanted)) ?? this.grow(wanted);
    const { address, index } = findGap(segment, wanted) ?? { address: segment.base, index: 0 };
    const memory = new SymmetricMemory(this.device, this.cluster.native, address, byteLength, ++this.allocations);
    segment.tenants.splice(index, 0, memory);
    this.cluster.native.clear(address, byteLength);
    return memory;
  }

  /** The first segment of the smallest size stays, so that a loop over one small tensor makes no windows. */
  release(memory: Memory): void {
    const index = this.segments.findIndex(({ tenants }) => tenants.some((tenant) => tenant === memory));
    const segment = this.segments[index];
    segment.tenants.splice(segment.tenants.indexOf(memory as SymmetricMemory), 1);
    if (segment.tenants.length > 0 || segment === this.segments.find(({ bytes }) => bytes === SMALLEST_SEGMENT)) return;
    this.segments.splice(index, 1);
    this.publish();
    this.destroy(segment);
  }

  close(): void {
    const segments = this.segments.splice(0);
    this.publish();
    for (const segment of segments) this.destroy(segment);
  }

  /** Which tensor, and which of its elements, is at a position in the heap. */
  find(position: number, elementBytes: number): { number: number; element: number } {
    for (const { base, origin, tenants } of this.segments) {
      for (const { address, byteLength, number } of tenants) {
        const offset = position - (origin + address - base);
        if (offset >= 0 && offset < byteLength) return { number, element: offset / elementBytes };
      }
    }
    throw internalError(`no symmetric tensor is at ${position}`);
  }

  private grow(wanted: number): Segment {
    const { cluster } = this;
    const total = this.segments.reduce((sum, { bytes }) => sum + bytes, 0);
    const bytes = roundUp(Math.max(wanted, Math.min(total / 4, LARGEST_SEGMENT)), SMALLEST_SEGMENT);
    const noRoom = (): TilecError =>
      new TilecError("out-of-memory", `not every rank can allocate ${wanted} bytes for a symmetric tensor`, {
        hint: "every rank has a copy of it, so use smaller tensors or fewer ranks on each machine",
      });
    // Its pages are claimed at once, and Linux would sooner kill a process than refuse them.
    const limit = Math.min(totalmem() / cluster.neighbours.length, process.constrainedMemory() || Infinity);
    if (!cluster.holdsOnAll(cluster.world, total + bytes <= limit)) throw noRoom();

    const shared = cluster.share(bytes);
    const base = shared?.bases[cluster.rank] ?? Number(cluster.native.allocate(bytes));
    if (!cluster.holdsOnAll(cluster.world, base !== 0)) {
      this.destroy({ base, shared });
      throw noRoom();
    }
    const bases = shared?.bases ?? Array.from({ length: cluster.size }, (_, i) => (i === cluster.rank ? base : 0));
    const window = cluster.holdsOnAll(cluster.world, !bases.includes(0)) ? undefined : cluster.expose(base, bytes);
    const segment = { base, bytes, origin: this.nextOrigin, peers: pointersTo(bases), shared, window, tenants: [] };
    this.nextOrigin += bytes;
    this.segments.push(segment);
    this.publish();
    if (!shared && cluster.neighbours.length > 1 && cluster.rank === cluster.neighbours[0]) warnOfUnshared(bytes);
    return segment;
  }

  private destroy({ base, shared, window }: Pick<Segment, "base" | "shared" | "window">): void {
    const { mpi, native } = this.cluster;
    if (window !== undefined) {
      mpi.call("MPI_Win_unlock_all", window);
      mpi.call("MPI_Win_free", [window]);
    }
    if (shared) shared.free();
    else native.free(base);
  }

  /** An earlier kernel's puts may still be in flight, so each window counts as dirty. */
  private publish(): void {
    const { segments } = this;
    this.table = new Structures(SEGMENT, segments.length);
    for (const [i, { base, bytes, origin, peers, window = 0 }] of segments.entries()) {
      this.table.set({ base, bytes, origin, peers: addressOfBytes(peers), window, isDirty: Number(window !== 0) }, i);
    }
    const hasWindows = Number(this.hasWindows);
    this.cluster.native.state.set({ segments: this.table.address, segmentCount: segments.length, hasWindows });
  }
}

function warnOfUnshared(bytes: number): void {
  warn("unshared-heap", `the ranks of this machine cannot share ${bytes} bytes each, so puts and gets will be slow`, {
    hint: "make /dev/shm larger (`docker run --shm-size`), and leave Open MPI's `osc` component `sm` on",
    site: "the symmetric heap",
  });
}
