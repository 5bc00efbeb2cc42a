/** A simulated rank's copy of a symmetric allocation. It tells the checker what the host reads and writes. */
import type { SourceLocation } from "../../../core/errors.js";
import { HOST, type Caller, type SymmetricRegion } from "../../../core/ranks/simulated.js";
import { callerLocation } from "../../../core/warnings.js";
import type { Rank } from "../../../simulator/ranks/rank.js";
import type { Device, Memory } from "../../devices/device.js";
import { oneRow, type Rows, type StridedMemory } from "../../devices/strided.js";

const callers = new Map<string, Caller>();

/** The user's line that has called into tilec. */
export function hostCaller(): Caller {
  const location: SourceLocation | undefined = callerLocation();
  const key = location ? `${location.file}:${location.line}:${location.column}` : "";
  const caller = callers.get(key) ?? { block: HOST, site: () => location };
  callers.set(key, caller);
  return caller;
}

export class SymmetricMemory implements StridedMemory {
  readonly address: number;
  readonly byteLength: number;
  readonly host: Uint8Array;

  constructor(
    private readonly device: Device,
    private readonly rank: Rank,
    region: SymmetricRegion,
  ) {
    this.address = region.address;
    this.byteLength = region.byteLength;
    this.host = rank.bytesOf(region, rank.rank);
  }

  write(offset: number, source: Uint8Array): void {
    this.writeRows([oneRow(offset, source.byteLength)], source);
  }

  read(offset: number, target: Uint8Array): void {
    this.readRows([oneRow(offset, target.byteLength)], target);
  }

  writeRows(rows: Iterable<Rows>, source: Uint8Array): void {
    this.access("write", rows, (row, start) => row.set(source.subarray(start, start + row.length)));
  }

  readRows(rows: Iterable<Rows>, target: Uint8Array): void {
    this.access("read", rows, (row, start) => target.set(row, start));
  }

  copyFrom(offset: number, source: Memory, sourceOffset: number, byteLength: number): void {
    this.access("write", [oneRow(offset, byteLength)], (row) => source.read(sourceOffset, row));
  }

  clear(): void {
    this.access("write", [oneRow(0, this.byteLength)], (row) => row.fill(0));
  }

  free(): void {
    // The ranks release it together, through the engine.
  }

  /** `visit` gets each row, and how many bytes the rows before it have. */
  private access(kind: "read" | "write", all: Iterable<Rows>, visit: (row: Uint8Array, start: number) => void): void {
    const { rank } = this;
    const caller = hostCaller();
    this.device.synchronize();
    rank.leaveKernel();
    let start = 0;
    for (const { offset, rowBytes, pitch, count } of all) {
      for (let row = 0; row < count; row++, start += rowBytes) {
        const from = offset + row * pitch;
        rank.note(caller, { kind, rank: rank.rank, address: this.address + from, bytes: rowBytes });
        visit(this.host.subarray(from, from + rowBytes), start);
      }
    }
    // A race is then reported before the script acts on what it has read, and a loop of reads lets the others run.
    if (kind === "read") rank.takeTurns([], false);
  }
}
