/**
 * Tells each rank whether a word that it has read atomically has changed. A rank that polls such a word is stuck only
 * while it has not, so this decides when a deadlock is one.
 */
import type { Heap } from "./heap.js";

/** A loop polls a few words, but a kernel may touch any number, and all that are watched are read in each turn. */
const MOST_WORDS = 4096;

interface Word {
  readonly rank: number;
  readonly address: number;
  readonly bytes: number;
  value: bigint;
}

export class Watch {
  private readonly words = new Map<string, Word>();
  private hasChanged = false;

  constructor(private readonly heap: Heap) {}

  /** `seen` is what the rank has read, if that is known. The first read of a word counts as a change. */
  add(rank: number, address: number, bytes: number, seen?: bigint): void {
    const key = `${rank} ${address} ${bytes}`;
    const known = this.words.get(key);
    if (known && (seen === undefined || seen === known.value)) return;
    this.hasChanged = true;
    this.words.set(key, { rank, address, bytes, value: seen ?? this.heap.wordAt(rank, address, bytes) });
    if (this.words.size > MOST_WORDS) this.words.delete(this.words.keys().next().value as string);
  }

  clear(): void {
    this.words.clear();
  }

  /** Whether any has changed since the last call. */
  look(): boolean {
    let { hasChanged } = this;
    this.hasChanged = false;
    for (const word of this.words.values()) {
      const value = this.heap.wordAt(word.rank, word.address, word.bytes);
      hasChanged ||= value !== word.value;
      word.value = value;
    }
    return hasChanged;
  }
}
