/** Sorts the tests that end a `while`, and counts the trips that those on its counters allow. */
import type { Value, WhileOp } from "../../ir/tile.js";
import { fits } from "../integer-facts.js";
import type { Rewriter } from "../rewriter.js";
import { comparisonOf, type Comparison } from "./comparisons.js";
import { countPasses, firstOutcome, isPositive, leastOf, mayWrap, oneMore, strideOf, unlessWrapped } from "./counts.js";
import type { Counters } from "./progressions.js";
import type { Known, Test, TripAnalysis } from "./trip.js";

export interface Exits {
  /** The most trips that the loop makes, without one that a guard ends. It is absent if no test is on a counter. */
  readonly trips?: Value;
  /** The tests that pass on all those trips. A trip on which one fails does nothing but scalar arithmetic. */
  readonly guards: readonly Test[];
  /** Whether nothing else can end the loop. */
  readonly isCounted: boolean;
}

/** A multiple of a counter with a longer step may wrap on purpose, as in a hash. */
const LONGEST_STEP = 2n ** 16n;

/** What is known on a trip that passes the earlier guards, and fails this one. */
export const failing = (earlier: readonly Test[], [value, outcome]: Test): Known =>
  new Map([...earlier, [value, !outcome]]);

/** Whether the value is one of the counters, before or after its step. */
function isCounter(b: Rewriter, { moving }: Comparison, counters: Counters): boolean {
  return [...counters.values()].some(
    ({ start, step }) => step === moving.step && [start, b.map("add", start, step)].includes(moving.start),
  );
}

class ExitCounter {
  /** Whether one of the counts is 0 if the loop is not entered. */
  coversEntry = false;

  constructor(
    private readonly b: Rewriter,
    private readonly loop: WhileOp,
    private readonly counters: Counters,
    private readonly isOnlyTest: boolean,
  ) {}

  /** The trips that pass the test. */
  passes(comparison: Comparison, isOfCounter = isCounter(this.b, comparison, this.counters)): Value | undefined {
    const { b } = this;
    if (isOfCounter || comparison.relation === "ne") return countPasses(b, comparison);
    const stride = strideOf(b, comparison);
    const wraps = mayWrap(b, comparison);
    if (!isPositive(b, stride) || (wraps && b.facts.of(stride).max > LONGEST_STEP)) return undefined;
    const count = countPasses(b, comparison);
    return count && wraps && !this.isOnlyTest ? unlessWrapped(b, comparison, count) : count;
  }

  /** The trips that run, if the one that fails the test is the last. */
  runs(comparison: Comparison): Value | undefined {
    const { b } = this;
    const { start, step } = comparison.moving;
    // A test at the end of a trip is mostly one at the start of the next, whose count takes less arithmetic.
    const earlier = { ...comparison, moving: { start: b.map("sub", start, step), step } };
    const isOfCounter = isCounter(b, comparison, this.counters);
    const from = b.facts.of(start);
    const by = b.facts.of(step);
    const isStepped = isOfCounter && isCounter(b, earlier, this.counters);
    const staysInRange = fits(start.dtype, from.min - by.max, from.max - by.min);
    if (isStepped || staysInRange || comparison.relation === "ne") {
      const isEntryTest = firstOutcome(b, earlier) === this.loop.condition;
      const isMonotonic = comparison.relation !== "ne" && isPositive(b, strideOf(b, comparison));
      const count = isEntryTest || isMonotonic ? this.passes(earlier, isOfCounter) : undefined;
      this.coversEntry ||= count !== undefined && isEntryTest;
      if (count) return isEntryTest ? count : b.apply("max", count, 1);
    }
    const count = this.passes(comparison);
    return count && oneMore(b, count);
  }
}

/** `tests` all pass on a trip that has a successor. */
export function findExits(trip: TripAnalysis, loop: WhileOp, tests: readonly Test[], counters: Counters): Exits {
  const { b } = trip;
  const { params, yields } = loop.body;
  const counter = new ExitCounter(b, loop, counters, tests.length === 1);
  const initial = new Map(params.map((param, i) => [param, loop.inits[i]]));
  const isArithmetic = (value: Value, known: Known) => trip.ask(() => trip.recompute(value, known, initial));
  const isIdle = (known: Known): boolean =>
    trip.skipsEffects(known) && yields.slice(1).every((next) => isArithmetic(next, known));

  const allPass = new Map(tests);
  const guards: Test[] = [];
  const counts: Value[] = [];
  for (const test of tests) {
    const early = comparisonOf(trip, test, new Map(guards), counters);
    const isGuard = early && isArithmetic(test[0], new Map(guards)) && isIdle(failing(guards, test));
    const comparison = early ?? comparisonOf(trip, test, allPass, counters);
    const count = comparison && (isGuard ? counter.passes(comparison) : counter.runs(comparison));
    if (count) counts.push(count);
    if (count && isGuard) guards.push(test);
  }
  if (counts.length === 0) return { guards, isCounted: false };
  const least = leastOf(b, counts);
  const trips = counter.coversEntry ? least : b.apply("select", loop.condition, least, 0);
  return { trips, guards, isCounted: counts.length === tests.length };
}
