import { lanesOf } from "./lanes.js";

interface Pending<Item> {
  lanes: number;
  /** For each lane, the number of the group that it belongs to. */
  readonly groups: Int32Array;
  readonly item: Item;
}

/** The commit groups of each thread of a warp, for one kind of asynchronous operation. */
export class AsyncGroups<Item> {
  private pending: Pending<Item>[] = [];
  /** Replaced at each commit, so that operations can share it. */
  private committed = new Int32Array(32);

  add(lanes: number, item: Item): void {
    this.pending.push({ lanes, groups: this.committed, item });
  }

  commit(mask: number): void {
    this.committed = this.committed.slice();
    for (const lane of lanesOf(mask)) this.committed[lane]++;
  }

  /** Removes what these lanes have committed, but for their newest `allowed` groups. */
  wait(mask: number, allowed: number): Item[] {
    const done: Item[] = [];
    for (const entry of this.pending) {
      const before = entry.lanes;
      for (let lane = 0; lane < 32; lane++) {
        if (entry.groups[lane] < this.committed[lane] - allowed) entry.lanes &= ~(mask & (1 << lane));
      }
      if (entry.lanes !== before) done.push(entry.item);
    }
    this.pending = this.pending.filter(({ lanes }) => lanes !== 0);
    return done;
  }

  /** Removes all that these lanes have issued, committed or not. */
  drain(mask: number): Item[] {
    return this.wait(mask, -1);
  }
}
