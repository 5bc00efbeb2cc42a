/**
 * The part of a loop that computes the operands of some of its reads, as operations of its own that can be copied for
 * any trip. It has no branches: an `if` has become a `select`, and a read under conditions is disabled where they fail.
 * Each tile is in the layout that its reader needs, so nothing in it passes between threads.
 */
import { elementCount, type Op, type Value } from "../../../ir/tile.js";
import { mapOperands, operandsOf } from "../../../ir/walk.js";
import { Layout } from "../../../layout/layout.js";
import { broadcastMask, inverseOrder, permutationMap } from "../../../layout/position.js";
import { BlockBuilder, copyOp } from "../../block/builder.js";
import { inLayout, planOf, type Group, type PlacedValue, type Planned } from "../../block/ir.js";
import { isRead, type Condition, type Lookahead, type Read } from "../lookahead.js";

const DIVISIONS = ["div", "rem", "floorDiv", "ceilDiv"];

/** A value that one trip hands to the next. */
export interface Carried {
  readonly param: Value;
  readonly init: Value;
  readonly next: Value;
}

export class Addressing {
  /** The number of the trip, which may be past the loop's end. */
  readonly trip: Value;
  /** False if the trip is known not to run. */
  readonly exists: Value;
  private readonly b: BlockBuilder;
  private readonly single: Layout;
  private readonly placed = new Map<Value, Map<string, Value>>();
  private readonly definitions = new Map<Value, Op>();
  private readonly carried: Carried[] = [];
  /** The parameters whose next values have yet to be placed. */
  private readonly waiting: (() => Carried)[] = [];
  /** The number that the loop's own operations get for the trip. */
  private readonly counter: Value;

  /** What the loop does not change is brought into its layouts once, by operations that go to `before`. */
  constructor(
    private readonly before: BlockBuilder,
    private readonly lookahead: Lookahead,
    group: Group,
  ) {
    const { loop } = lookahead;
    this.b = new BlockBuilder(loop.span);
    this.single = Layout.replicated(group);
    this.trip = { dtype: lookahead.trip?.dtype ?? "i32", shape: [] };
    this.counter = { ...this.trip };
    if (loop.kind === "for") {
      this.exists = this.b.apply("lt", this.trip, loop.trips);
      return;
    }
    const exists = (this.exists = { dtype: "bool", shape: [], name: "exists" });
    const next = (): Value => this.all([exists, ...this.truthsOf(lookahead.knownTests())]);
    this.waiting.push(() => ({ param: exists, init: loop.condition, next: next() }));
  }

  private truthsOf(conditions: readonly Condition[]): Value[] {
    return conditions.map(({ value, holds }) => {
      const placed = this.place(value, this.single);
      return holds ? placed : this.b.map("not", placed);
    });
  }

  private all(conditions: readonly Value[]): Value {
    return conditions.reduce((both, each) => this.b.map("and", both, each));
  }

  private spread(scalar: Value, like: Value, layout: Layout): Value {
    if (like.shape.length === 0) return scalar;
    const result = inLayout({ dtype: scalar.dtype, shape: like.shape }, layout);
    return this.b.define(result, { kind: "broadcast", source: scalar });
  }

  /** Whether the conditions around the read hold, as far as they are known; undefined if none is. */
  guardOf(read: Read): Value | undefined {
    const truths = this.truthsOf(this.lookahead.guardsOf(read));
    return truths.length > 0 ? this.all(truths) : undefined;
  }

  /** The read, with a new result in this layout. It reads nothing for a trip that is known not to make it. */
  placeRead(read: Read, layout: Layout): Read {
    const guard = this.guardOf(read);
    const enabled = guard ? this.all([this.exists, guard]) : this.exists;
    const moved = mapOperands(read, (operand) => this.place(operand, layout)) as Read;
    const results = [inLayout(read.results[0], layout)];
    if (moved.kind === "load") return { ...moved, enabled, results };
    const args = [this.spread(enabled, moved.mask, layout), moved.mask];
    return { ...moved, mask: this.b.define(inLayout(moved.mask, layout), { kind: "map", fn: "and", args }), results };
  }

  private place(value: Value, wanted: Layout): Value {
    const layout = elementCount(value.shape) === 1 ? this.single : wanted;
    const known = this.placed.get(value) ?? new Map<string, Value>();
    this.placed.set(value, known);
    const placed = known.get(layout.key) ?? this.placeAnew(value, layout);
    known.set(layout.key, placed);
    return placed;
  }

  private placeInvariant(value: Value, layout: Layout): Value {
    return elementCount(value.shape) === 1 ? value : this.before.convert(value, layout);
  }

  private placeAnew(value: Value, layout: Layout): Value {
    const { b, lookahead } = this;
    if (value === lookahead.trip) return this.counter;
    const result: PlacedValue = inLayout(value, layout);
    const init = lookahead.initOf(value);
    if (init) {
      const next = (): Value => this.place(lookahead.nextOf(value), layout);
      this.waiting.push(() => ({ param: result, init: this.placeInvariant(init, layout), next: next() }));
      return result;
    }
    const op = lookahead.definitionOf(value);
    if (!op) return this.placeInvariant(value, layout);
    // The promise is not about the trips that never run, and the plans of the reads already rest on it.
    if (op.kind === "assume") return this.place(op.source, layout);
    if (op.kind === "if") {
      const [condition, ...choices] = (lookahead.choiceOf(value) as Value[]).map((each) => this.place(each, layout));
      return b.define(result, { kind: "map", fn: "select", args: [this.spread(condition, value, layout), ...choices] });
    }
    if (isRead(op)) {
      const plan = { ...planOf(op), path: "prefetch", heldBack: undefined } as const;
      const read: Planned<Read> = { ...this.placeRead(op, layout), plan };
      b.append(read);
      return read.results[0];
    }
    let ofOperands = layout;
    if (op.kind === "broadcast") ofOperands = layout.without(broadcastMask(op.source.shape, value.shape));
    if (op.kind === "permute") ofOperands = layout.permuted(permutationMap(value.shape, inverseOrder(op.order)));
    b.append({ ...mapOperands(op, (operand) => this.place(operand, ofOperands)), results: [result] });
    return result;
  }

  /** Call it once all reads are placed. It gives what the trips hand on. */
  finish(): readonly Carried[] {
    const { b, trip, counter } = this;
    const { loop } = this.lookahead;
    for (const carry of this.waiting) this.carried.push(carry());
    // A divisor may have lost its guard because no real trip needs one, so a division never sees a later trip.
    const divides = b.ops.some((op) => op.kind === "map" && DIVISIONS.includes(op.fn));
    if (divides && loop.kind === "for") {
      const last = b.apply("sub", b.apply("max", loop.trips, 1), 1);
      b.define(counter, { kind: "map", fn: "min", args: [trip, last] });
    }
    for (const op of b.ops) this.definitions.set(op.results[0], op);
    return this.carried;
  }

  /** Says in `values` which trip they are for. */
  setTrip(values: Map<Value, Value>, trip: Value): void {
    values.set(this.trip, trip);
    if (!this.definitions.has(this.counter)) values.set(this.counter, trip);
  }

  /** What the values are computed from: the nearest reads, or with `throughReads`, only what has no definition here. */
  sourcesOf(values: readonly Value[], throughReads = false): { reads: Op[]; inputs: Value[] } {
    const reads: Op[] = [];
    const inputs: Value[] = [];
    const seen = new Set(values);
    for (const value of seen) {
      const op = this.definitions.get(value);
      if (!op) inputs.push(value);
      else if (isRead(op) && !throughReads) reads.push(op);
      else for (const operand of operandsOf(op)) seen.add(operand);
    }
    return { reads, inputs };
  }

  /** Appends what computes the value for one trip. `values` has the inputs for that trip, and learns the rest. */
  evaluate(b: BlockBuilder, value: Value, values: Map<Value, Value>): Value {
    const op = this.definitions.get(value);
    if (op && !values.has(value)) {
      for (const operand of operandsOf(op)) this.evaluate(b, operand, values);
      b.append(copyOp(op, values));
    }
    return values.get(value) ?? value;
  }
}
