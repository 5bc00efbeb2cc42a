/** Tells when a loop is waiting for another block or thread, and so must let that one run. */
import type { Span } from "../diagnostics/index.js";
import type { Op, Value, WhileOp } from "../ir/tile.js";
import { isMemoryOp, slotsWrittenBy, someOp, walk } from "../ir/walk.js";
import { findLive } from "../passes/dead-code.js";
import type { Elements } from "./elements.js";

/** What decides whether a loop ends. A counter of the spins, or a delay, is not among it. */
interface Deciders {
  /** The values that the loop carries from trip to trip. */
  readonly carried: readonly Value[];
  /** The values that it reads from memory, where others can change them. */
  readonly polled: readonly Value[];
  readonly pollsAtomically: boolean;
  /** It writes a tensor that it polls, depending on more than the above, as when it sets a flag once it has converged. */
  readonly mayEndItself: boolean;
  /** It writes nothing but by the atomics that it polls, so a trip that repeats the last one changes nothing for anyone. */
  readonly isInert: boolean;
}

/** A wait for what comes from outside the cluster: a loop that polls, or a call that needs other ranks. */
export interface Pause {
  readonly span: Span;
  /** How many times in a row it has looked, and found nothing new. */
  readonly repeats: number;
  /** Those of a loop. */
  readonly deciders?: Deciders;
}

const READS: ReadonlySet<Op["kind"]> = new Set(["load", "gather", "atomic", "gpu"] as const);

const waitsForSignal = (op: Op): boolean => op.kind === "dist" && op.name === "waitSignal";

const isRead = (op: Op): boolean => READS.has(op.kind) || waitsForSignal(op);

/** Whether another thread, block or rank may be able to tell that the operation has run. */
const isSeenOutside = (op: Op): boolean =>
  slotsWrittenBy(op).length > 0 || op.kind === "gpu" || (op.kind === "dist" && "scope" in op);

/** What the loop's condition, its assertions and the operations that are `also` wanted depend on. */
function dependencies(loop: WhileOp, also: (op: Op) => boolean): { carried: Value[]; reads: Op[] } {
  const live = findLive(
    { params: [], ops: [loop], yields: [] },
    (op) => op === loop || op.kind === "assert" || also(op),
  );
  const reads: Op[] = [];
  walk(loop.body, (op) => isRead(op) && op.results.some((result) => live.has(result)) && reads.push(op));
  return { carried: loop.body.params.filter((param) => live.has(param)), reads };
}

function findDeciders(loop: WhileOp): Deciders {
  const { carried, reads } = dependencies(loop, () => false);
  const slots = reads.filter(isMemoryOp).flatMap(({ tensor }) => tensor.slots);
  const wider = dependencies(loop, (op) => slotsWrittenBy(op).some((slot) => slots.includes(slot)));
  return {
    carried,
    polled: reads.flatMap(({ results }) => results),
    pollsAtomically: reads.some((op) => op.kind === "atomic" || waitsForSignal(op)),
    mayEndItself: wider.carried.length + wider.reads.length > carried.length + reads.length,
    isInert: !someOp(loop.body, (op) => isSeenOutside(op) && !reads.includes(op)),
  };
}

const known = new WeakMap<WhileOp, Deciders>();

/**
 * A loop that counts its tries ends by itself, but may be waiting all the same. It gives the others a turn soon if an
 * atomic keeps reading the same, and else seldom, so that the blocks of an ordinary kernel stay in order.
 */
const TRIPS_A_TURN = { waiting: 16, working: 2 ** 16 };

/** A value is undefined until the branch that makes it has run. */
type State = readonly (Elements | undefined)[];

const sameState = (a: State, b: State | undefined): boolean =>
  b !== undefined && a.every((tile, i) => tile === b[i] || tile?.every((bits, j) => bits === b[i]?.[j]));

/** One run of a loop. */
export class Poll implements Pause {
  readonly span: Span;
  readonly deciders: Deciders;
  /** How many trips in a row have seen and carried what the trip before them did. */
  repeats = 0;
  private carried: State | undefined;
  private polled: State | undefined;
  private trips = 0;

  constructor(
    loop: WhileOp,
    /** The run of the loop around it. */
    readonly outer: Poll | undefined,
  ) {
    this.span = loop.span;
    this.deciders = known.get(loop) ?? findDeciders(loop);
    known.set(loop, this.deciders);
  }

  /** Call it after each trip but the last. It tells whether the loop should pause. */
  shouldPause(read: (value: Value) => Elements | undefined): boolean {
    const carried = this.deciders.carried.map(read);
    const polled = this.deciders.polled.map(read);
    const sawTheSame = sameState(polled, this.polled);
    this.repeats = sawTheSame && sameState(carried, this.carried) ? this.repeats + 1 : 0;
    this.carried = carried;
    this.polled = polled;
    const turn = sawTheSame && this.deciders.pollsAtomically ? TRIPS_A_TURN.waiting : TRIPS_A_TURN.working;
    return this.repeats > 0 || (polled.length > 0 && ++this.trips % turn === 0);
  }
}
