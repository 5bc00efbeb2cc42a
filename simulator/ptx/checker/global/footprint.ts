/**
 * What one launch has done to global memory. It outlives the launch's blocks, so it refers to none of them, and it is
 * bounded: when it is full it forgets everything, which can only hide a race.
 */
import type { Triple } from "../../machine/geometry.js";
import type { Operation } from "../../translate/program.js";
import type { Access, Manner } from "../access.js";

/** A warp. Blocks and clusters are compared by the identity of their coordinates. */
export interface Actor {
  readonly cluster: Triple;
  readonly block: Triple;
  readonly index: number;
  readonly agent: number;
  /** Its last time that a proxy fence for global memory, by any warp of its cluster, has covered. */
  fencedTime: number;
}

/** The executions of one instruction by one warp, between two of its synchronisations. */
export interface Visit {
  readonly id: number;
  readonly actor: Actor;
  readonly operation: Operation;
  readonly kind: Access["kind"];
  readonly manner: Manner;
  time: number;
  /** The number of the first release that covers it for other clusters. */
  release: number;
  /** For the read of a bulk copy: its write to shared memory. Whoever has waited for that knows that the read is over. */
  delivery?: Access;
}

/** In place of a release that has not come. */
export const NEVER = 2 ** 31 - 1;

/** A cell is three marks: its last write, its last read, and an earlier read that is not ordered with that one. */
export const CELL_WORDS = 3;
export const WRITE = 0;
export const READ = 1;
export const OTHER_READ = 2;

/** A mark is 0 for none, or holds the id of a visit, two flags and a lane. */
const LANE_MASK = 31;
/** The write left the cell as it was, so no reader can tell when it happened. */
export const UNCHANGED = 32;
/** An atomic load has seen this atomic write, which orders the write before whatever follows the load (PTX ISA 8.9.5). */
export const OBSERVED = 64;
const ID_SHIFT = 7;

export const markOf = ({ id }: Visit, lane: number): number => (id << ID_SHIFT) | lane;
export const laneOf = (mark: number): number => mark & LANE_MASK;

const PAGE_SHIFT = 7;
const PAGE_CELLS = 1 << PAGE_SHIFT;
const PAGE_WORDS = PAGE_CELLS * CELL_WORDS;
const FIRST_PAGES = 16;
/** With these, a footprint takes about 100 MB at the most. */
const MAX_PAGES = 2 ** 15;
const MAX_VISITS = 2 ** 18;
const MAX_FLAGS = 2 ** 18;
/** The widest cell. Cells are aligned to their size. */
const MAX_CELL_BYTES = 16;

export class Footprint {
  /** The cells. It is replaced when it grows, so read it after `cellAt`. */
  words = new Int32Array(FIRST_PAGES * PAGE_WORDS);
  /** How often it has forgotten everything. */
  generation = 0;
  /** By the address of a flag, the number of the last release through it. */
  readonly flags = new Map<number, number>();

  private visits: Visit[] = [];
  /** By the start of an allocation, the first word of each page that has been touched. */
  private readonly tables = new Map<number, Map<number, number>>();
  private pages = 0;
  private readonly cellsPerByte: number;

  /** The selected allocation, and its page that was used last. */
  private table = new Map<number, number>();
  private base = 0;
  private page = -1;
  private pageStart = 0;

  constructor(readonly cellBytes: number) {
    this.cellsPerByte = 1 / cellBytes;
  }

  /** Call it only between accesses, since neither marks nor the selection survive it. */
  forgetIfFull(): void {
    if (this.pages < MAX_PAGES && this.visits.length < MAX_VISITS && this.flags.size < MAX_FLAGS) return;
    this.words.fill(0);
    this.visits = [];
    this.tables.clear();
    this.flags.clear();
    this.pages = 0;
    this.generation++;
  }

  addVisit(actor: Actor, { operation, kind, manner, time }: Access): Visit {
    const visit = { id: this.visits.length + 1, actor, operation, kind, manner, time, release: NEVER };
    this.visits.push(visit);
    return visit;
  }

  visitOf(mark: number): Visit {
    return this.visits[(mark >> ID_SHIFT) - 1];
  }

  /** Makes the allocation that starts here the one that cells are numbered in. */
  select(start: number): void {
    let table = this.tables.get(start);
    if (table === undefined) this.tables.set(start, (table = new Map<number, number>()));
    if (table === this.table) return;
    this.table = table;
    this.base = start - (start % MAX_CELL_BYTES);
    this.page = -1;
  }

  cellOf(address: number): number {
    return ((address - this.base) * this.cellsPerByte) >>> 0;
  }

  /** The index of a cell's first word. */
  cellAt(cell: number): number {
    if (cell >>> PAGE_SHIFT !== this.page) this.turnTo(cell >>> PAGE_SHIFT);
    return this.pageStart + (cell & (PAGE_CELLS - 1)) * CELL_WORDS;
  }

  /** One mark of a cell, without making room for it. */
  peek(cell: number, slot: number): number {
    const first = this.table.get(cell >>> PAGE_SHIFT);
    return first === undefined ? 0 : this.words[first + (cell & (PAGE_CELLS - 1)) * CELL_WORDS + slot];
  }

  private turnTo(page: number): void {
    let first = this.table.get(page);
    if (first === undefined) this.table.set(page, (first = this.addPage()));
    this.page = page;
    this.pageStart = first;
  }

  private addPage(): number {
    if (this.pages * PAGE_WORDS === this.words.length) {
      // Only the access that fills it takes it past the limit.
      const more = this.pages < MAX_PAGES ? Math.min(7 * this.pages, MAX_PAGES - this.pages) : MAX_PAGES / 8;
      const words = new Int32Array((this.pages + more) * PAGE_WORDS);
      words.set(this.words);
      this.words = words;
    }
    return this.pages++ * PAGE_WORDS;
  }
}
