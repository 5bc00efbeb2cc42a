/** The history of each byte of one rank's heap, as ranges of bytes that have the same one. */
import { NO_HISTORY, type History } from "./history.js";

/** Ranges end with their page, so that splitting one moves few others. */
const PAGE_BYTES = 2 ** 15;

/** Gives the new history of the bytes from `start` up to `end`. */
export type Update = (history: History, start: number, end: number) => History;

class Page {
  /** Of each range, within the page. */
  private readonly starts: number[] = [0];
  private readonly histories: History[] = [NO_HISTORY];

  constructor(private readonly address: number) {}

  update(start: number, end: number, update: Update): void {
    const { starts, histories, address } = this;
    const first = this.splitAt(start);
    const last = this.splitAt(end);
    for (let i = first; i < last; i++) {
      histories[i] = update(histories[i], address + starts[i], address + (starts[i + 1] ?? PAGE_BYTES));
    }
    this.merge(Math.max(first, 1), Math.min(last + 1, starts.length));
  }

  /** Gives the position of the range that starts there. */
  private splitAt(offset: number): number {
    const { starts, histories } = this;
    if (offset === PAGE_BYTES) return starts.length;
    let low = 0;
    for (let high = starts.length; low < high;) {
      const middle = (low + high) >>> 1;
      if (starts[middle] < offset) low = middle + 1;
      else high = middle;
    }
    if (starts[low] === offset) return low;
    starts.splice(low, 0, offset);
    histories.splice(low, 0, histories[low - 1]);
    return low;
  }

  /** Joins each of these ranges to the one before it, if they have one history. */
  private merge(first: number, end: number): void {
    const { starts, histories } = this;
    let kept = first;
    for (let i = first; i < end; i++) {
      if (histories[i] === histories[kept - 1]) continue;
      starts[kept] = starts[i];
      histories[kept++] = histories[i];
    }
    if (kept >= end) return;
    starts.splice(kept, end - kept);
    histories.splice(kept, end - kept);
  }
}

const pageOf = (address: number): number => Math.floor(address / PAGE_BYTES);

export class Shadow {
  private readonly pages = new Map<number, Page>();

  update(start: number, end: number, update: Update): void {
    for (let number = pageOf(start); number * PAGE_BYTES < end; number++) {
      const address = number * PAGE_BYTES;
      let page = this.pages.get(number);
      if (!page) this.pages.set(number, (page = new Page(address)));
      page.update(Math.max(start - address, 0), Math.min(end - address, PAGE_BYTES), update);
    }
  }

  /** The range is an allocation, which shares no page with another. */
  forget(start: number, end: number): void {
    for (let number = pageOf(start); number * PAGE_BYTES < end; number++) this.pages.delete(number);
  }
}
