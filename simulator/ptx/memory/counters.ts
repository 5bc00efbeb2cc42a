import type { LaunchCounts, LineCounts, MemoryCounts } from "../interface.js";
import type { Operation, Program } from "../translate/program.js";

const SECTOR_BYTES = 32;
const BANKS = 32;
const FIELDS = ["globalRequests", "globalTransactions", "sharedRequests", "bankConflicts"] as const;

const distinct = new Float64Array(32);
const wordsInBank = new Uint8Array(BANKS);

/** Collects in `distinct` the units that some lanes touch, and says how many there are. */
function collectUnits(addresses: Float64Array, mask: number, unitBytes: number): number {
  let count = 0;
  let highest = -1;
  for (let rest = mask; rest !== 0; rest &= rest - 1) {
    const unit = Math.floor(addresses[31 - Math.clz32(rest & -rest)] / unitBytes);
    let index = unit > highest ? -1 : count - 1;
    while (index >= 0 && distinct[index] !== unit) index--;
    if (index < 0) distinct[count++] = unit;
    if (unit > highest) highest = unit;
  }
  return count;
}

/**
 * Shared memory serves 128 bytes a pass, so wide accesses go a half or a quarter of the warp at a time. Within such a
 * phase, different words of one bank need a pass each.
 */
function bankConflicts(addresses: Float64Array, mask: number, bytes: number): number {
  const unitBytes = Math.max(bytes, 4);
  const lanes = (4 * BANKS) / unitBytes;
  let conflicts = 0;
  for (let first = 0; first < 32; first += lanes) {
    const count = collectUnits(addresses, mask & ((-1 >>> (32 - lanes)) << first), unitBytes);
    let passes = 1;
    for (let bank = 0; bank < lanes; bank++) wordsInBank[bank] = 0;
    for (let i = 0; i < count; i++) passes = Math.max(passes, ++wordsInBank[distinct[i] & (lanes - 1)]);
    conflicts += passes - 1;
  }
  return conflicts;
}

/** The memory traffic of a launch, by instruction. */
export class Counters {
  private readonly counts = new Map<Operation, Record<keyof MemoryCounts, number>>();

  constructor(private readonly program: Program) {}

  countGlobal(operation: Operation, addresses: Float64Array, mask: number): void {
    this.countSectors(operation, collectUnits(addresses, mask, SECTOR_BYTES));
  }

  /** For a bulk copy: one request, of rows that each begin at an address and have some bytes. */
  countRows(operation: Operation, rows: readonly { readonly address: number; readonly bytes: number }[]): void {
    const sectors = rows.map(({ address, bytes }) => Math.ceil(((address % SECTOR_BYTES) + bytes) / SECTOR_BYTES));
    this.countSectors(
      operation,
      sectors.reduce((sum, count) => sum + count, 0),
    );
  }

  countShared(operation: Operation, addresses: Float64Array, mask: number, bytes: number): void {
    const counts = this.countsOf(operation);
    counts.sharedRequests++;
    counts.bankConflicts += bankConflicts(addresses, mask, bytes);
  }

  summary(): LaunchCounts {
    const loops = this.program.operations.flatMap(({ pc, targets = [] }) =>
      targets.filter((target) => target.pc <= pc).map((target) => [target.pc, pc]),
    );
    const lines = [...this.counts].map(([{ pc, instruction }, counts]): LineCounts => {
      const inLoop = loops.some(([first, last]) => first <= pc && pc <= last);
      return { line: instruction.line, opcode: instruction.opcode, inLoop, ...counts };
    });
    const totals = zeroCounts();
    for (const line of lines) for (const field of FIELDS) totals[field] += line[field];
    return { ...totals, lines: lines.sort((a, b) => a.line - b.line) };
  }

  private countSectors(operation: Operation, sectors: number): void {
    const counts = this.countsOf(operation);
    counts.globalRequests++;
    counts.globalTransactions += sectors;
  }

  private countsOf(operation: Operation): Record<keyof MemoryCounts, number> {
    let counts = this.counts.get(operation);
    if (counts === undefined) this.counts.set(operation, (counts = zeroCounts()));
    return counts;
  }
}

function zeroCounts(): Record<keyof MemoryCounts, number> {
  return { globalRequests: 0, globalTransactions: 0, sharedRequests: 0, bankConflicts: 0 };
}
