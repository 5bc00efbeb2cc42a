/** Finds the integers of a loop that grow by the same step on every trip. */
import { isInteger } from "../../../core/dtypes.js";
import type { MapOp, Value } from "../../ir/tile.js";
import type { Known, TripAnalysis } from "./trip.js";

/** `start + trip * step`, in arithmetic that wraps. Both are new values, from before the loop. */
export interface Progression {
  readonly start: Value;
  readonly step: Value;
}

/** By the old body's parameters. */
export type Counters = ReadonlyMap<Value, Progression>;

function ofArithmetic(trip: TripAnalysis, { fn, args }: MapOp, known: Known, counters: Counters) {
  const { b } = trip;
  if (!["add", "sub", "neg", "mul", "shl"].includes(fn)) return undefined;
  const x = progressionOf(trip, args[0], known, counters);
  const y = x && fn !== "neg" ? progressionOf(trip, args[1], known, counters) : x;
  if (!x || !y) return undefined;
  const each = (compute: (part: keyof Progression) => Value) => ({ start: compute("start"), step: compute("step") });
  const isFixed = ({ step }: Progression): boolean => Number(b.constantOf(step)) === 0;
  if (fn === "add") return each((part) => b.map("add", x[part], y[part]));
  if (fn === "sub") return each((part) => b.map("add", x[part], b.map("neg", y[part])));
  if (fn === "neg") return each((part) => b.map("neg", x[part]));
  if (isFixed(y)) return each((part) => b.map(fn, x[part], y.start));
  return fn === "mul" && isFixed(x) ? each((part) => b.map("mul", y[part], x.start)) : undefined;
}

export function progressionOf(
  trip: TripAnalysis,
  original: Value,
  known: Known,
  counters: Counters,
): Progression | undefined {
  if (!isInteger(original.dtype) || trip.isExhausted()) return undefined;
  const value = trip.chosen(original, known);
  if (counters.has(value)) return counters.get(value);
  const choice = trip.choiceOf(value);
  if (choice) {
    // Both branches may take the same step, as when a `while` has one before each `continue`.
    const [first, second] = [true, false].map((outcome) => {
      const assumed = new Map(known);
      trip.split(choice.condition, outcome, assumed);
      return progressionOf(trip, outcome ? choice.whenTrue : choice.whenFalse, assumed, counters);
    });
    if (first && first.start === second?.start && first.step === second.step) return first;
  }
  const op = trip.definitionOf(value);
  const found = op?.kind === "map" ? ofArithmetic(trip, op, known, counters) : undefined;
  if (found) return found;
  const invariant = trip.recompute(value, known);
  return invariant && { start: invariant, step: trip.b.like(invariant, 0) };
}

/** What a trip adds to a carried value, if that is always the same. `next` is what the body yields for it. */
export function stepOf(trip: TripAnalysis, param: Value, next: Value, known: Known): Value | undefined {
  if (!isInteger(param.dtype)) return undefined;
  // As a function of the parameter, `next` must have the slope 1. Then its value at 0 is the step.
  const identity = { start: trip.b.like(param, 0), step: trip.b.like(param, 1) };
  const found = trip.ask(() => progressionOf(trip, next, known, new Map([[param, identity]])));
  return found?.step === identity.step ? found.start : undefined;
}
