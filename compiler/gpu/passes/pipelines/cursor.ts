/**
 * Walks a loop's trips ahead of the loop, and gives the operands of some reads for each. It has its own copy of the
 * carried values that they depend on, and it loads the indices that they need a trip before it uses them:
 *
 *     for (i) { page = load table[i]; x = load keys[page] }
 *
 * becomes, for a pipeline that is two trips ahead,
 *
 *     for (i) carry(page) { copy keys[page]; yield load table[i + 3] }
 */
import type { Op, Value } from "../../../ir/tile.js";
import { mapOperands, operandsOf } from "../../../ir/walk.js";
import type { Layout } from "../../../layout/layout.js";
import { twinOf, type BlockBuilder } from "../../block/builder.js";
import type { Group } from "../../block/ir.js";
import type { Lookahead, Read } from "../lookahead.js";
import { Addressing, type Carried } from "./addressing.js";

/** One trip, as the cursor sees it. Each method appends what computes its answer. */
export interface CursorTrip {
  /** False if the trip is known not to run. */
  exists(): Value;
  /** Read `i` with its operands for this trip, and a new result. */
  read(i: number): Read;
  /** Whether the conditions around read `i` hold; undefined if none is known. */
  guard(i: number): Value | undefined;
}

const resultOf = (op: Op): Value => op.results[0];

export class Cursor {
  private readonly addressing: Addressing;
  private readonly reads: readonly Read[];
  private readonly guards: readonly (Value | undefined)[];
  private readonly carried: readonly Carried[];
  /** The reads of indices. Each level gives the indices of the one before it, and is a trip further ahead. */
  private readonly levels: Value[][] = [];

  /** Each read is made in its own one of `layouts`. */
  constructor(
    private readonly site: { readonly b: BlockBuilder; readonly lookahead: Lookahead; readonly group: Group },
    reads: readonly Read[],
    layouts: readonly Layout[],
  ) {
    const addressing = (this.addressing = new Addressing(site.b, site.lookahead, site.group));
    this.reads = reads.map((read, i) => addressing.placeRead(read, layouts[i]));
    this.guards = reads.map((read) => addressing.guardOf(read));
    this.carried = addressing.finish();

    // What depends on a carried value can be no further ahead than that value is.
    const followsFromTrip = (read: Op): boolean => {
      const { inputs } = addressing.sourcesOf(operandsOf(read), true);
      return !this.carried.some(({ param }) => inputs.includes(param));
    };
    let level = addressing.sourcesOf([
      ...this.reads.flatMap(operandsOf),
      ...this.carried.map(({ next }) => next),
    ]).reads;
    while (level.length > 0) {
      this.levels.push(level.map(resultOf));
      level = addressing.sourcesOf(level.flatMap(operandsOf)).reads.filter(followsFromTrip);
    }
  }

  /** The inputs of the addressing, for the trip that is `distance` after `trip`. */
  private inputsAt(trip: Value, distance: number, carried: readonly Value[]): Map<Value, Value> {
    const values = new Map(carried.map((value, i) => [this.carried[i].param, value]));
    this.addressing.setTrip(values, distance === 0 ? trip : this.site.b.apply("add", trip, distance));
    return values;
  }

  private evaluate(all: readonly Value[], values: Map<Value, Value>): Value[] {
    return all.map((value) => this.addressing.evaluate(this.site.b, value, values));
  }

  /** A constant of the dtype in which the loop counts its trips. */
  tripNumbered(number: number): Value {
    return this.site.b.constant(this.addressing.trip.dtype, number);
  }

  /** Gives the state with which the cursor comes to the first trip. */
  start(): Value[] {
    const inits = this.carried.map(({ init }) => init);
    const indices = this.levels.map((level, i) => this.evaluate(level, this.inputsAt(this.tripNumbered(i), 0, inits)));
    return [...inits, ...indices.flat()];
  }

  /** Calls `use` for this trip, and gives the state for the next. The trip's number means nothing in a `while`. */
  step(trip: Value, state: readonly Value[], use: (trip: CursorTrip) => void): Value[] {
    const rest = [...state];
    const carried = rest.splice(0, this.carried.length);
    const loaded = this.levels.map((level) => rest.splice(0, level.length));
    const inputsOfLevel = (i: number, given: readonly Value[]): Map<Value, Value> => {
      const values = this.inputsAt(trip, i, given);
      this.levels[i]?.forEach((index, j) => values.set(index, loaded[i][j]));
      return values;
    };

    const values = inputsOfLevel(0, carried);
    const valueOf = (value: Value): Value => this.evaluate([value], values)[0];
    use({
      exists: () => valueOf(this.addressing.exists),
      read: (i) => ({ ...mapOperands(this.reads[i], valueOf), results: this.reads[i].results.map(twinOf) }) as Read,
      guard: (i) => this.guards[i] && valueOf(this.guards[i]),
    });
    // The next indices are loaded last, so that they can take the registers of those that have just been used.
    const next = this.carried.map((each) => valueOf(each.next));
    return [...next, ...this.levels.flatMap((level, i) => this.evaluate(level, inputsOfLevel(i + 1, next)))];
  }
}
