/** Mutable state while compiling. Every variable and field is a cell, and every write to one can be undone. */
import type { Term } from "./terms.js";

export interface Cell {
  term: Term;
  /** Where it was made. */
  readonly region: Region;
  /** The length of an array, which may never become a run-time value. */
  readonly isLength?: boolean;
}

/** The terms that some code left in the cells that are older than it. */
export type Writes = ReadonlyMap<Cell, Term>;

/** A stretch of evaluation whose writes are recorded: a branch, a loop's body, or an attempt that may be given up. */
export class Region {
  private static made = 0;
  private readonly serial = Region.made++;
  private readonly previous = new Map<Cell, Term>();
  private state: "open" | "kept" | "undone" = "open";

  constructor(readonly parent?: Region) {}

  write(cell: Cell, term: Term): void {
    this.remember(cell, cell.term);
    cell.term = term;
  }

  private remember(cell: Cell, term: Term): void {
    if (cell.region.serial < this.serial && !this.previous.has(cell)) this.previous.set(cell, term);
  }

  get hasWrites(): boolean {
    return this.previous.size > 0;
  }

  /** Puts the older cells back as they were, and tells what they held. */
  undo(): Writes {
    const writes = new Map<Cell, Term>();
    for (const [cell, term] of this.previous) {
      writes.set(cell, cell.term);
      cell.term = term;
    }
    this.state = "undone";
    return writes;
  }

  /** Keeps the writes, and hands their record to the parent region, which may still undo them. */
  keep(): void {
    for (const [cell, term] of this.previous) this.parent?.remember(cell, term);
    this.state = "kept";
  }

  /** Whether the run-time values made here can still be used. */
  get inScope(): boolean {
    return this.state === "kept" ? (this.parent?.inScope ?? true) : this.state === "open";
  }
}
