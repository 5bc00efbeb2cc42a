/** Finds what a loop can compute for a later trip, and says why where it cannot. */
import type { Block, ForOp, GatherOp, LoadOp, Op, Value, WhileOp } from "../../ir/tile.js";
import { operandsOf } from "../../ir/walk.js";
import { planOf } from "../block/ir.js";

export type Loop = ForOp | WhileOp;
export type Read = LoadOp | GatherOp;

export const isLoop = (op: Op): op is Loop => op.kind === "for" || op.kind === "while";
export const isRead = (op: Op): op is Read => op.kind === "load" || op.kind === "gather";

export const stagesAskedBy = (loop: Op | undefined): number | undefined =>
  loop && isLoop(loop) ? loop.stages : undefined;

/** A scalar `bool`, and the value that it has. */
export interface Condition {
  readonly value: Value;
  readonly holds: boolean;
}

/** What each thread computes by itself, in any layout. */
const ELEMENTWISE: readonly Op["kind"][] = ["constant", "grid", "iota", "map", "reshape", "broadcast", "permute"];

const NAMES: Partial<Record<Op["kind"], string>> = {
  mma: "a product",
  reduce: "a reduction",
  for: "an inner loop",
  while: "an inner loop",
  atomic: "an atomic",
  inlinePtx: "inline PTX",
  call: "a call",
  gpu: "an operation of tilec/arch",
};

/** What the operands of a read, or a condition, are computed from within the loop. */
export interface Origin {
  /** Why they are not known in an earlier trip. */
  readonly obstacle?: string;
  /** The reads among their sources. */
  readonly reads: readonly Read[];
  /** The loop's parameters among their sources. With none, they are the same in every trip. */
  readonly params: readonly Value[];
}

export class Lookahead {
  /** The reads of the loop's own trips: those under conditions too, but not those of inner loops. */
  readonly reads: Read[] = [];
  /** The counter of a `for`. */
  readonly trip: Value | undefined;
  private readonly carried: readonly Value[];
  private readonly definitions = new Map<Value, Op>();
  private readonly conditions = new Map<Op, readonly Condition[]>();
  /** What is so in every trip of a `while` that another trip follows. */
  private readonly implied = new Map<Value, boolean>();
  /** Those of `implied` that together decide whether another trip follows. */
  private readonly tests: Condition[] = [];

  /** `obstacleToReading` says why a read may give something else in an earlier trip, even at the same address. */
  constructor(
    readonly loop: Loop,
    private readonly obstacleToReading: (read: Read) => string | undefined,
  ) {
    const { params, yields } = loop.body;
    this.trip = loop.kind === "for" ? params[0] : undefined;
    this.carried = params.slice(params.length - loop.inits.length);
    this.survey(loop.body, []);
    if (loop.kind === "while") this.learn(yields[0], true);
  }

  private survey(block: Block, conditions: readonly Condition[]): void {
    for (const op of block.ops) {
      for (const result of op.results) this.definitions.set(result, op);
      this.conditions.set(op, conditions);
      if (isRead(op)) this.reads.push(op);
      if (op.kind !== "if") continue;
      this.survey(op.then, [...conditions, { value: op.condition, holds: true }]);
      this.survey(op.otherwise, [...conditions, { value: op.condition, holds: false }]);
    }
  }

  /** Undefined for a value that the loop does not compute. */
  definitionOf(value: Value): Op | undefined {
    return this.definitions.get(value);
  }

  /** A `select`, or the result of an `if`, as its condition and its two choices. */
  choiceOf(value: Value): readonly Value[] | undefined {
    const op = this.definitions.get(value);
    if (op?.kind === "map" && op.fn === "select") return op.args;
    if (op?.kind !== "if") return undefined;
    const i = op.results.indexOf(value);
    return [op.condition, op.then.yields[i], op.otherwise.yields[i]];
  }

  private learn(value: Value, holds: boolean): void {
    if (this.implied.has(value)) return;
    this.implied.set(value, holds);
    const op = this.definitions.get(value);
    if (op?.kind === "map" && op.fn === "not") return this.learn(op.args[0], !holds);
    if (op?.kind === "map" && op.fn === (holds ? "and" : "or")) return op.args.forEach((arg) => this.learn(arg, holds));
    const [condition, ...choices] = this.choiceOf(value) ?? [];
    const taken = condition && this.implied.get(condition);
    if (taken !== undefined) return this.learn(choices[taken ? 0 : 1], holds);
    this.tests.push({ value, holds });
  }

  /** The first value of a parameter that the loop carries; undefined for any other value. */
  initOf(param: Value): Value | undefined {
    return this.loop.inits[this.carried.indexOf(param)];
  }

  /** What a carried parameter is in the next trip, if there is one. What only a `break` would choose is left out. */
  nextOf(param: Value): Value {
    const { yields } = this.loop.body;
    let next = yields[yields.length - this.carried.length + this.carried.indexOf(param)];
    for (;;) {
      const [condition, ...choices] = this.choiceOf(next) ?? [];
      const spread = condition && this.definitions.get(condition);
      const taken = this.implied.get(spread?.kind === "broadcast" ? spread.source : condition);
      if (taken === undefined) return next;
      next = choices[taken ? 0 : 1];
    }
  }

  /** What decides whether the operation runs at all. */
  private decidersOf(op: Op): Value[] {
    return [...(this.conditions.get(op) ?? []), ...this.tests].map(({ value }) => value);
  }

  /**
   * A read is checked against its tensor's bounds, so it may start for a trip that turns out not to make it. That is
   * not so if another block may be writing what it reads, or if its alignment rests on a promise about real trips.
   */
  private obstacleToSpeculating(op: Op): string | undefined {
    if (isRead(op) && planOf(op).mayChange) return "the tensor may change";
    return op.kind === "assume" ? "assumeDivisibleBy holds only in the trips that run" : undefined;
  }

  /** Follows values back to their sources; and from each operation that must not be speculated, what decides it too. */
  private trace(roots: readonly Value[], risky: Op[]): Origin {
    const reads: Read[] = [];
    const params: Value[] = [];
    const seen = new Set<Value>();
    const follow = (values: readonly Value[]): string | undefined => {
      const pending = [...values];
      for (const value of pending) {
        if (seen.has(value)) continue;
        seen.add(value);
        if (this.loop.body.params.includes(value)) params.push(value);
        if (this.carried.includes(value)) pending.push(this.nextOf(value));
        const op = this.definitions.get(value);
        if (!op) continue;
        const unknown = this.unknownSource(op);
        if (unknown) return unknown;
        if (isRead(op)) reads.push(op);
        if (this.obstacleToSpeculating(op)) risky.push(op);
        pending.push(...(this.choiceOf(value) ?? operandsOf(op)));
      }
      return undefined;
    };

    const ofIndices = follow(roots);
    if (ofIndices) return { obstacle: `its indices depend on ${ofIndices}`, reads, params };
    for (const op of risky) {
      const ofConditions = follow(this.decidersOf(op));
      const obstacle = `whether it runs depends on ${ofConditions}, and ${this.obstacleToSpeculating(op)}`;
      if (ofConditions) return { obstacle, reads, params };
    }
    return { reads, params };
  }

  /** Names the operation if its results cannot be had in an earlier trip. */
  private unknownSource(op: Op): string | undefined {
    if (isRead(op)) return this.obstacleToReading(op) && "a load that cannot start early";
    if (ELEMENTWISE.includes(op.kind) || op.kind === "assume" || op.kind === "if") return undefined;
    if (op.kind === "call" && op.effect === "pure") return undefined;
    return `the result of ${NAMES[op.kind] ?? `\`${op.kind}\``} in the loop`;
  }

  originOf(read: Read): Origin {
    const origin = this.trace(operandsOf(read), this.obstacleToSpeculating(read) ? [read] : []);
    return { ...origin, obstacle: this.obstacleToReading(read) ?? origin.obstacle };
  }

  private known(conditions: readonly Condition[]): Condition[] {
    return conditions.filter(({ value }) => !this.trace([value], []).obstacle);
  }

  /** The conditions around the read that are known early. It starts whatever the others turn out to be. */
  guardsOf(read: Read): Condition[] {
    return this.known(this.conditions.get(read) ?? []);
  }

  /** What is known early of whether another trip of a `while` follows. */
  knownTests(): Condition[] {
    return this.known(this.tests);
  }
}
