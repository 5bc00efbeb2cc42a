/** Prints what the ranks print, in whole lines. What they print between two turns comes in the order of the ranks. */
import type { OutputName } from "./link.js";

/** Output waits for the end of the turn, but for no longer than this. */
const LONGEST_DELAY_MS = 1000;
const NEWLINE = 0x0a;

interface Piece {
  readonly rank: number;
  readonly stream: OutputName;
  readonly bytes: Uint8Array;
}

export class Output {
  private lines: Piece[] = [];
  /** For each rank and stream, the line that it has begun. */
  private readonly begun = new Map<string, Piece>();
  private timer: NodeJS.Timeout | undefined;

  add(rank: number, stream: OutputName, added: Uint8Array): void {
    const key = `${rank} ${stream}`;
    const bytes = Buffer.concat([this.begun.get(key)?.bytes ?? new Uint8Array(), added]);
    const end = bytes.lastIndexOf(NEWLINE) + 1;
    this.begun.set(key, { rank, stream, bytes: bytes.subarray(end) });
    if (end === 0) return;
    this.lines.push({ rank, stream, bytes: bytes.subarray(0, end) });
    this.timer ??= setTimeout(() => this.flush(), LONGEST_DELAY_MS);
  }

  flush(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const { stream, bytes } of this.lines.sort((a, b) => a.rank - b.rank)) process[stream].write(bytes);
    this.lines = [];
  }

  /** Ends the lines that the ranks have left open, and resolves once all is written, so that the process may exit. */
  async close(): Promise<void> {
    for (const { rank, stream, bytes } of this.begun.values()) {
      if (bytes.length > 0) this.add(rank, stream, Uint8Array.of(NEWLINE));
    }
    this.flush();
    const behind = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
    await Promise.all(behind.map((stream) => new Promise((resolve) => stream.write("", resolve))));
  }
}
