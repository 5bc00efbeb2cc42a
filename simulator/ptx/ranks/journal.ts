/**
 * Tells the checker of ranks what one cluster does to symmetric memory. That checker takes the cluster for one thread, so
 * a fence there releases all that has been noted. An access is therefore held back until a thread that knows of it fences:
 *
 *     warp 1: st [peer]                                  noted: fence, signal, write
 *     warp 0: nvshmem_fence, nvshmemx_signal_op
 *
 * With a barrier between the two the write is noted first, and with none it races with the load of the peer that waits.
 * In turn, all that is held is noted before the cluster acquires, so a thread that runs ahead of a wait gains nothing by it.
 * Such an access is noted once more after a fence that does not know of it.
 */
import type { Caller, Note, Ticket } from "../../../core/ranks/simulated.js";
import { IN_FLIGHT, manner, type Access } from "../checker/access.js";
import { fault } from "../checker/faults.js";
import type { Cluster } from "../machine/cluster.js";
import { linearIndex } from "../machine/geometry.js";
import { lanesOf } from "../machine/lanes.js";
import type { Warp } from "../machine/warp.js";
import type { Operation } from "../translate/program.js";
import type { RankedLaunch } from "./ranked-launch.js";

/** With more, all are noted, which can only hide a missing barrier. */
const MAX_HELD_RUNS = 2 ** 16;

/** Of the side of a put or a get that is on its peer, which may be the caller's own rank. */
export const TRANSFER = manner({});

/** Consecutive bytes of one rank's heap. Each of the lanes has touched `laneBytes` of them, in the lanes' order. */
interface Run {
  readonly access: Access;
  readonly rank: number;
  readonly address: number;
  readonly laneBytes: number;
  bytes: number;
  lanes: number;
}

function byLane(run: Run): Run[] {
  const { address, laneBytes } = run;
  return lanesOf(run.lanes).map((lane, i) => ({
    ...run,
    address: address + i * laneBytes,
    bytes: laneBytes,
    lanes: 1 << lane,
  }));
}

/** A TMA load reads when it is issued, and whoever waits for its mbarrier knows of that, though not by the clocks. */
const isBulkLoad = ({ kind, manner }: Access): boolean => kind === "read" && manner.proxy === "async";

/** Tells the accesses that are ordered before these lanes from the others. */
function splitFor(warp: Warp, mask: number, runs: readonly Run[]): { known: Run[]; unknown: Run[] } {
  const known: Run[] = [];
  const unknown: Run[] = [];
  for (const run of runs) {
    const { access } = run;
    if (isBulkLoad(access)) known.push(run);
    else if (access.time > warp.clock.timeOf(access.agent)) unknown.push(run);
    else if (access.warp !== warp || access.time < warp.time || (run.lanes & ~mask) === 0) known.push(run);
    else for (const part of byLane(run)) ((part.lanes & mask) === 0 ? unknown : known).push(part);
  }
  return { known, unknown };
}

export class Journal {
  /** Whether a relaxed read has seen a flag since the last acquire, and the same for a flag on another rank. */
  hasObserved = false;
  hasFetched = false;
  hasFenced = false;
  /** The last atomic that it has posted with no wait for it, and the last that was no signal. */
  lastAtomic: Ticket | undefined;
  lastUpdate: Ticket | undefined;

  private held: Run[] = [];
  /** Those that have been noted for an acquire's sake, and that no fence has released. */
  private unreleased: Run[] = [];
  private readonly block: number;
  /** In the cluster's clocks: how many of `acquires` a warp knows of, and how many a proxy fence has since covered. */
  private readonly acquiredAgent: number;
  private readonly fencedAgent: number;
  private readonly acquires: Operation[] = [];

  constructor(
    private readonly owner: RankedLaunch,
    cluster: Cluster,
  ) {
    this.block = linearIndex(cluster.blocks[0].coordinates, cluster.launch.geometry.grid);
    this.acquiredAgent = cluster.newAgent();
    this.fencedAgent = cluster.newAgent();
  }

  callerAt(operation: Operation): Caller {
    return { block: this.block, site: this.owner.siteOf(operation) };
  }

  note(operation: Operation, note: Note): void {
    this.owner.rank.note(this.callerAt(operation), note);
  }

  hold(access: Access, lane: number, rank: number, address: number, bytes: number): void {
    const last = this.held.at(-1);
    const continues = last?.access === access && last.rank === rank && last.address + last.bytes === address;
    if (continues && last.laneBytes === bytes && last.lanes >>> lane === 0) {
      last.bytes += bytes;
      last.lanes |= 1 << lane;
    } else {
      if (this.held.length >= MAX_HELD_RUNS) this.noteAll();
      this.held.push({ access, rank, address, bytes, laneBytes: bytes, lanes: 1 << lane });
    }
  }

  /** Before these lanes release: notes the accesses that are ordered before them, and holds the others back again. */
  noteKnownTo(warp: Warp, mask: number): void {
    const { known, unknown } = splitFor(warp, mask, this.held);
    this.held = unknown.concat(splitFor(warp, mask, this.unreleased).unknown);
    this.unreleased = [];
    this.noteMerged(known);
  }

  fence(warp: Warp, mask: number, kind: "release" | "fence" | "quiet"): void {
    this.noteKnownTo(warp, mask);
    this.note(warp.operation, { kind });
    this.hasFenced = true;
  }

  /** A TMA store that is in flight stays held, since it may write at any time until it is complete. */
  noteAll(): void {
    const { held } = this;
    if (held.length === 0) return;
    this.held = [];
    if (held.length + this.unreleased.length >= MAX_HELD_RUNS) this.unreleased = [];
    else for (const run of held) (run.access.time === IN_FLIGHT ? this.held : this.unreleased).push(run);
    this.noteMerged(held);
  }

  /** The warp has just acquired what other ranks have written. */
  noteAcquireBy(warp: Warp): void {
    warp.clock.advance(this.acquiredAgent, this.acquires.push(warp.operation));
  }

  noteProxyFence({ clock }: Warp): void {
    clock.advance(this.fencedAgent, clock.timeOf(this.acquiredAgent));
  }

  /** Other ranks write through the generic proxy. Which bytes a wait stands for is not known here, so any may be. */
  checkBulkLoad({ warp, operation }: Access, lane: number, address: number): void {
    const acquired = warp.clock.timeOf(this.acquiredAgent);
    if (acquired <= warp.clock.timeOf(this.fencedAgent)) return;
    const place = warp.launch.memory.describe(address);
    const message = `reads ${place} asynchronously, but no proxy fence follows the wait for other ranks`;
    throw fault(warp, "missing-proxy-fence", message, {
      lane,
      sites: [
        ["read", operation],
        ["wait", this.acquires[acquired - 1]],
      ],
      hint: "put fence.proxy.async between them; the form for shared memory is not enough",
    });
  }

  /** Makes one note of all that the same line does in the same way to adjoining bytes. */
  private noteMerged(runs: readonly Run[]): void {
    const groups = new Map<Caller["site"], Run[]>();
    for (const run of runs) {
      const site = this.owner.siteOf(run.access.operation);
      const group = groups.get(site);
      if (group === undefined) groups.set(site, [run]);
      else group.push(run);
    }
    for (const group of groups.values()) {
      group.sort((a, b) => wayOf(a) - wayOf(b) || a.rank - b.rank || a.address - b.address);
      for (let next = 0; next < group.length;) {
        const first = group[next];
        let end = first.address;
        for (; next < group.length && joins(first, end, group[next]); next++) {
          end = Math.max(end, group[next].address + group[next].bytes);
        }
        this.note(first.access.operation, noteOf(first, end - first.address));
      }
    }
  }
}

const wayOf = ({ access: { kind, manner } }: Run): number =>
  (kind === "write" ? 1 : 0) + (manner.strong ? 2 : 0) + (manner.readOnly ? 4 : 0) + (manner === TRANSFER ? 8 : 0);

const joins = (first: Run, end: number, run: Run): boolean =>
  run.address <= end && run.rank === first.rank && wayOf(run) === wayOf(first);

/** The only strong access that is held is a reduction by TMA. */
function noteOf({ access: { kind, manner }, rank, address }: Run, bytes: number): Note {
  if (!manner.strong) return { kind, rank, address, bytes, isTransfer: manner === TRANSFER, isCached: manner.readOnly };
  return { kind: "ownAtomic", rank, address, bytes, isSymmetric: true, writes: true, acquires: false, releases: false };
}
