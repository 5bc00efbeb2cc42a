import type { Launch } from "../../machine/launch.js";
import type { Warp } from "../../machine/warp.js";
import type { Region } from "../../memory/global.js";
import type { Access } from "../access.js";
import { TensorMapChecker } from "../tensor-maps.js";
import { ConcurrentLaunch } from "./concurrent.js";
import { Footprint, laneOf, markOf, OBSERVED, OTHER_READ, READ, UNCHANGED, WRITE, type Visit } from "./footprint.js";
import { areMorallyStrong, GlobalOrder, isOrdered, isVisibleToAsync } from "./order.js";
import { Prerequisites } from "./prerequisites.js";
import { RaceReporter } from "./reports.js";

/** How much an earlier read is worth keeping beside a new one: the further away, the likelier a write races with it. */
const SUPERSEDED = 0;
const SAME_WARP = 1;
const SAME_CLUSTER = 2;
const OTHER_CLUSTER = 3;
const READ_ONLY = 4;

function differs(a: DataView, atA: number, b: DataView, atB: number, bytes: number): boolean {
  if (bytes === 1) return a.getUint8(atA) !== b.getUint8(atB);
  if (bytes === 2) return a.getUint16(atA) !== b.getUint16(atB);
  for (let i = 0; i < bytes; i += 4) if (a.getInt32(atA + i, true) !== b.getInt32(atB + i, true)) return true;
  return false;
}

/**
 * The race checker for global memory. A cell is as large as the kernel's smallest store, and remembers its last write
 * and two reads. So a race is found whichever access runs first, unless more threads than two have read the cell.
 */
export class GlobalShadow {
  readonly footprint: Footprint;
  readonly order: GlobalOrder;
  readonly prerequisites: Prerequisites;
  /** The launch in another stream that this one may run beside, if that has released any flag. */
  readonly concurrent: ConcurrentLaunch | undefined;
  readonly tensorMaps = new TensorMapChecker();
  private readonly reporter: RaceReporter;

  /** The access that is being made, lane by lane. */
  private access!: Access;
  private visit!: Visit;
  private region: Region | undefined;
  private isEarly = false;

  constructor(launch: Launch) {
    this.footprint = new Footprint(launch.program.globalGranule);
    this.order = new GlobalOrder(this.footprint);
    this.prerequisites = new Prerequisites(launch, this);
    const [last] = launch.options.isConcurrent ? launch.memory.unfinished : [];
    this.concurrent = last?.footprint.flags.size > 0 ? new ConcurrentLaunch(launch, this.order, last) : undefined;
    this.reporter = new RaceReporter(launch);
  }

  read(access: Access, lane: number, region: Region, address: number, bytes: number): void {
    // The write that follows stands for the whole of an atomic update.
    if (access.manner.updates) return;
    this.concurrent?.checkRead(access, lane, region, address, bytes);
    if (region.allocation.isInput && !this.prerequisites.mayOverlap) return;
    if (access !== this.access || region !== this.region) this.begin(access, region);
    if (this.isEarly) this.prerequisites.check(access, lane, region, address, bytes);
    const { footprint } = this;
    const own = markOf(this.visit, lane);
    const first = footprint.cellOf(address);
    const last = footprint.cellOf(address + bytes - 1);
    // Neighbouring cells nearly always have the same past, so each verdict is remembered for the next cell.
    let clearedWrite = 0;
    let lastRead = 0;
    let lastOther = 0;
    let keptRead = 0;
    for (let cell = first; cell <= last; cell++) {
      const at = footprint.cellAt(cell);
      const { words } = footprint;
      const write = words[at + WRITE];
      if (write !== clearedWrite && write !== 0) {
        clearedWrite = this.checkRead(write, lane, address + (cell - first) * footprint.cellBytes);
        words[at + WRITE] = clearedWrite;
      }
      const read = words[at + READ];
      const other = words[at + OTHER_READ];
      if (read !== lastRead || other !== lastOther) {
        lastRead = read;
        lastOther = other;
        const worth = this.worthOf(read, lane);
        keptRead = worth > SUPERSEDED && worth >= this.worthOf(other, lane) ? read : other;
      }
      words[at + READ] = own;
      words[at + OTHER_READ] = keptRead;
    }
  }

  /** Call it before the bytes change. `incoming` holds the new ones from `start` on, if they are known. */
  write(
    access: Access,
    lane: number,
    region: Region,
    address: number,
    bytes: number,
    incoming?: DataView,
    start = 0,
  ): void {
    if (access !== this.access || region !== this.region) this.begin(access, region);
    if (this.isEarly) this.prerequisites.check(access, lane, region, address, bytes);
    const { footprint } = this;
    const { cellBytes } = footprint;
    const own = markOf(this.visit, lane);
    const regionOffset = address - region.start;
    for (let cell = footprint.cellOf(address), offset = 0; offset < bytes; cell++, offset += cellBytes) {
      const changes =
        incoming === undefined || differs(region.view, regionOffset + offset, incoming, start + offset, cellBytes);
      const at = footprint.cellAt(cell);
      const { words } = footprint;
      if (changes) {
        if (words[at + WRITE] !== 0) this.checkWrite(words[at + WRITE], lane, address + offset);
        for (let slot = at + READ; slot <= at + OTHER_READ; slot++) {
          if (words[slot] !== 0 && this.checkWrite(words[slot], lane, address + offset)) words[slot] = 0;
        }
      }
      words[at + WRITE] = changes ? own : own | UNCHANGED;
    }
  }

  /** After an asynchronous write: what to call when its warp has waited for it. */
  completionOf(access: Access): () => void {
    // A store that lies wholly outside its tensor has made no visit.
    if (access !== this.access) return () => {};
    const { visit } = this;
    return () => this.order.complete(access.warp, visit);
  }

  /** After the read of a bulk copy, with the write to shared memory that it feeds. */
  noteDelivery(read: Access, write: Access): void {
    if (read === this.access) this.visit.delivery = write;
  }

  private get warp(): Warp {
    return this.access.warp;
  }

  private begin(access: Access, region: Region): void {
    if (access !== this.access) {
      this.footprint.forgetIfFull();
      this.access = access;
      this.visit = this.order.visitFor(access);
      this.isEarly = this.prerequisites.mayBeRunningFor(access.warp);
    }
    this.region = region;
    this.footprint.select(region.start);
  }

  /** Gives the mark of the write as it is after this read. */
  private checkRead(mark: number, lane: number, address: number): number {
    if ((mark & UNCHANGED) !== 0) return mark;
    const write = this.footprint.visitOf(mark);
    if (areMorallyStrong(write, this.visit)) return mark | OBSERVED;
    if (this.visit.manner.readOnly || !this.precedes(mark, write, lane)) this.report(mark, lane, address);
    else if (this.visit.manner.proxy === "async" && !isVisibleToAsync(write, this.warp)) {
      throw this.reporter.missingProxyFence([write, laneOf(mark)], [this.visit, lane], address);
    }
    return mark;
  }

  /** Says whether the earlier access is ordered before this write, and so can be forgotten. */
  private checkWrite(mark: number, lane: number, address: number): boolean {
    const earlier = this.footprint.visitOf(mark);
    if (!earlier.manner.readOnly && this.precedes(mark, earlier, lane)) return true;
    if (!areMorallyStrong(earlier, this.visit)) this.report(mark, lane, address);
    return false;
  }

  private precedes(mark: number, earlier: Visit, lane: number): boolean {
    return (mark & OBSERVED) !== 0 || isOrdered(earlier, laneOf(mark), this.visit, lane, this.warp);
  }

  private worthOf(mark: number, lane: number): number {
    if (mark === 0) return SUPERSEDED;
    const read = this.footprint.visitOf(mark);
    if (read.manner.readOnly) return READ_ONLY;
    if (this.precedes(mark, read, lane)) return SUPERSEDED;
    const { actor } = this.visit;
    if (read.actor === actor) return SAME_WARP;
    return read.actor.cluster === actor.cluster ? SAME_CLUSTER : OTHER_CLUSTER;
  }

  private report(mark: number, lane: number, address: number): void {
    this.reporter.note([this.footprint.visitOf(mark), laneOf(mark)], [this.visit, lane], address);
  }
}
