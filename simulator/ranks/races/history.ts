/** The accesses to some bytes that a later one may still race with. Histories are immutable, so ranges share them. */
import { endsBefore, type Access, type AccessKind, type Start } from "./accesses.js";

/** The newest first. */
type List = Entry | undefined;

interface Entry {
  readonly access: Access;
  readonly next: List;
  /** How many more may be added before the list is pruned. */
  readonly room: number;
}

export type History = Readonly<Record<AccessKind, List>>;

export const NO_HISTORY: History = { read: undefined, write: undefined, atomicRead: undefined, atomicWrite: undefined };

const CONFLICTS: Readonly<Record<AccessKind, readonly AccessKind[]>> = {
  read: ["write", "atomicWrite"],
  write: ["write", "atomicWrite", "read", "atomicRead"],
  atomicRead: ["write"],
  atomicWrite: ["write", "read"],
};

const LEAST_ROOM = 8;

/** Gives the list itself if `keeps` holds of all. */
function filtered(list: List, keeps: (access: Access) => boolean): List {
  const kept: Access[] = [];
  let isWhole = true;
  for (let entry = list; entry; entry = entry.next) {
    if (keeps(entry.access)) kept.push(entry.access);
    else isWhole = false;
  }
  if (isWhole) return list;
  const room = Math.max(LEAST_ROOM, kept.length);
  return kept.reduceRight<List>((next, access) => ({ access, next, room }), undefined);
}

/**
 * Drops each access that a like one of the same block, or of a later kernel of its rank, stands for: whatever races with
 * the older also races with the newer.
 */
function pruned(list: List): Entry {
  const newest = new Map<number, { readonly floor: number; readonly blocks: Set<number> }>();
  let count = 0;
  const kept = filtered(list, ({ origin, isTransfer, isInFlight, floor, block, time }) => {
    const likeness = 4 * origin.rank + 2 * Number(isTransfer) + Number(isInFlight);
    const later = newest.get(likeness);
    if (later && (time <= later.floor || later.blocks.has(block))) return false;
    if (later) later.blocks.add(block);
    else newest.set(likeness, { floor, blocks: new Set([block]) });
    count++;
    return true;
  });
  return { ...(kept as Entry), room: Math.max(LEAST_ROOM, count) };
}

function added(list: List, access: Access): Entry {
  if (list?.access === access) return list;
  const entry = { access, next: list, room: list ? list.room - 1 : LEAST_ROOM };
  return entry.room > 0 ? entry : pruned(entry);
}

/** The threads of a block may all put one value, and the log does not tell that from a loop. */
const isRepeatedPut = (earlier: Access, later: Access): boolean =>
  earlier.kind === "write" &&
  later.isInFlight &&
  earlier.origin.rank === later.origin.rank &&
  earlier.origin.site === later.origin.site &&
  earlier.block === later.block &&
  earlier.floor === later.floor;

/** An earlier access, and a start of the later one that it does not end before. */
export interface Conflict {
  readonly earlier: Access;
  readonly start: Start;
}

export interface Recorded {
  readonly history: History;
  readonly conflict: Conflict | undefined;
}

/** Checks one access against the histories of its bytes, and adds it to them. */
export class Recorder {
  /** Neighbouring ranges, and the rows of a tile, tend to have one history, and then get one. */
  private last: (Recorded & { readonly before: History }) | undefined;
  private alone: History | undefined;

  constructor(
    readonly access: Access,
    private readonly starts: readonly Start[],
    /** Comes before all that the rank whose memory it is will ever do. */
    private readonly owner: Start,
  ) {}

  record(before: History): Recorded {
    if (this.last?.before !== before) {
      this.last = { before, conflict: this.conflictIn(before), history: this.after(before) };
    }
    return this.last;
  }

  private conflictIn(history: History): Conflict | undefined {
    const { access, starts } = this;
    for (const kind of CONFLICTS[access.kind]) {
      for (let entry = history[kind]; entry; entry = entry.next) {
        const earlier = entry.access;
        if (!earlier.isTransfer && !access.isTransfer) continue;
        const start = starts.find((each) => !endsBefore(earlier, each));
        if (start && !isRepeatedPut(earlier, access)) return { earlier, start };
      }
    }
    return undefined;
  }

  /**
   * A write stands for what ends before it. But a store does not stand for a transfer while another block of its kernel
   * can race with both, since the race with the store would not be reported.
   */
  private standsFor(earlier: Access): boolean {
    if (earlier.isTransfer && !this.access.isTransfer) return endsBefore(earlier, this.owner);
    return this.starts.every((start) => endsBefore(earlier, start));
  }

  private after(before: History): History {
    const { access } = this;
    const { kind } = access;
    if (kind !== "write") {
      const list = added(before[kind], access);
      return list === before[kind] ? before : { ...before, [kind]: list };
    }
    const [write, atomicWrite, read, atomicRead] = CONFLICTS.write.map((each) =>
      filtered(before[each], (earlier) => !this.standsFor(earlier)),
    );
    if (write || atomicWrite || read || atomicRead)
      return { read, write: added(write, access), atomicRead, atomicWrite };
    this.alone ??= { ...NO_HISTORY, write: added(undefined, access) };
    return this.alone;
  }
}
