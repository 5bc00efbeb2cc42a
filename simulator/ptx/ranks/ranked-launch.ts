/** What a launch adds on a device that is a simulated rank. The machine calls it at each access, atomic and fence. */
import type { SimulatedRank, Site } from "../../../core/ranks/simulated.js";
import type { Access, Scope } from "../checker/access.js";
import { fault, locate } from "../checker/faults.js";
import type { Ordering } from "../checker/flags.js";
import type { RankOptions } from "../interface.js";
import type { Cluster } from "../machine/cluster.js";
import { lanesOf } from "../machine/lanes.js";
import type { Launch } from "../machine/launch.js";
import type { Warp } from "../machine/warp.js";
import type { Region } from "../memory/global.js";
import { ADDRESSES } from "../memory/transfer.js";
import type { Operation } from "../translate/program.js";
import { Heap } from "./heap.js";
import { Journal } from "./journal.js";
import { Turns } from "./turns.js";

/** What a strong access does to its flag. */
export type AtomicUse = "load" | "store" | "atom" | "red";

export class RankedLaunch {
  readonly rank: SimulatedRank;
  readonly heap: Heap;
  readonly turns: Turns;

  private readonly journals = new Map<Cluster, Journal>();
  private readonly sites: Site[] = [];
  /** If it has no symmetric tensor and no call, its atomics and fences concern no other rank. */
  private readonly concernsOthers: boolean;
  /** Without a fence or a call of the library, a relaxed atomic orders nothing. */
  private readonly hasFences: boolean;

  constructor(
    private readonly launch: Launch,
    readonly options: RankOptions,
  ) {
    this.rank = options.rank;
    this.heap = new Heap(this.rank, launch.memory);
    this.turns = new Turns(this.rank, () => this.journals.forEach((journal) => journal.noteAll()));
    const opcodes = launch.program.operations.map(({ instruction }) => instruction.opcode);
    this.hasFences = opcodes.some((opcode) => /^(fence|membar|call)/.test(opcode));
    this.concernsOthers =
      opcodes.some((opcode) => opcode.startsWith("call")) ||
      this.rank.regions.some(({ address }) => launch.memory.regionAt(address) !== undefined);
  }

  journalOf({ block: { cluster } }: Warp): Journal {
    let journal = this.journals.get(cluster);
    if (journal === undefined) this.journals.set(cluster, (journal = new Journal(this, cluster)));
    return journal;
  }

  siteOf(operation: Operation): Site {
    const { program, options } = this.launch;
    const { origin } = operation.instruction;
    const key = (): string => (origin ? `${origin.file}:${origin.line}:${origin.column}` : "");
    return (this.sites[operation.pc] ??= this.options.siteOf(key(), () => locate({ program, options }, operation)));
  }

  retire(cluster: Cluster): void {
    this.journals.get(cluster)?.noteAll();
    this.journals.delete(cluster);
  }

  /** One lane's access to global memory. `noteAtomic` is told of the strong ones, but for those of TMA. */
  noteAccess(access: Access, lane: number, region: Region, address: number, bytes: number): void {
    const owner = this.heap.ownerOf(region);
    const { strong, proxy } = access.manner;
    if (owner === undefined || (strong && proxy !== "async")) return;
    const journal = this.journalOf(access.warp);
    if (proxy === "async" && access.kind === "read") journal.checkBulkLoad(access, lane, address);
    journal.hold(access, lane, owner.rank, address + owner.shift, bytes);
  }

  /** After a strong access to the flags in `ADDRESSES`, and before the warp observes or publishes through them. */
  noteAtomic(warp: Warp, mask: number, use: AtomicUse, { semantics, scope, space }: Ordering, bytes: number): void {
    if (!this.concernsOthers || (space !== "global" && space !== "generic")) return;
    const journal = this.journalOf(warp);
    const reads = use === "load" || use === "atom";
    const writes = use !== "load";
    const isWide = scope === "device";
    const acquires = isWide && reads && (semantics === "acquire" || semantics === "acq_rel");
    const releases = isWide && writes && (semantics === "release" || semantics === "acq_rel");
    const mayOrder = acquires || releases || (isWide && ((reads && this.hasFences) || journal.hasFenced));
    if (releases) journal.noteKnownTo(warp, mask);
    if (acquires) journal.noteAll();
    journal.hasObserved ||= isWide && reads && !acquires;

    for (const flag of new Set(lanesOf(mask).map((lane) => ADDRESSES[lane]))) {
      const region = this.launch.memory.regionAt(flag);
      const owner = region && this.heap.ownerOf(region);
      if (region === undefined || (owner === undefined && !mayOrder)) continue;
      const { rank, shift } = owner ?? { rank: this.rank.rank, shift: 0 };
      if (rank !== this.rank.rank && (use === "atom" || use === "red")) throw updateOfPeer(warp, flag);
      const isSymmetric = owner !== undefined;
      const address = flag + shift;
      journal.note(warp.operation, {
        kind: "ownAtomic",
        rank,
        address,
        bytes,
        isSymmetric,
        writes,
        acquires,
        releases,
      });
      if (isSymmetric && reads) this.turns.notePoll(warp, journal.callerAt(warp.operation));
    }
  }

  /** Whether any of the flags in `ADDRESSES` is one that other ranks can write. */
  hasSymmetricFlag(mask: number): boolean {
    return lanesOf(mask).some((lane) => {
      const region = this.launch.memory.regionAt(ADDRESSES[lane]);
      return region !== undefined && this.heap.ownerOf(region) !== undefined;
    });
  }

  /** Before the machine's own part of a `fence`. A narrower one orders only what the cluster's clocks already hold. */
  noteFence(warp: Warp, mask: number, scope: Scope, acquires: boolean, releases: boolean): void {
    if (!this.concernsOthers || scope !== "device") return;
    const journal = this.journalOf(warp);
    if (acquires && journal.hasObserved) {
      journal.noteAll();
      journal.note(warp.operation, { kind: "acquire" });
      if (journal.hasFetched) journal.noteAcquireBy(warp);
      journal.hasObserved = journal.hasFetched = false;
    }
    if (releases) journal.fence(warp, mask, "release");
  }
}

/** Ranks run at the same time, so only a turn can update another's memory atomically. */
function updateOfPeer(warp: Warp, address: number): Error {
  const message = `updates ${warp.launch.memory.describe(address)} with an atomic instruction, which is not simulated`;
  return fault(warp, "invalid-operation", message, { hint: "call one of NVSHMEM's atomics" });
}
