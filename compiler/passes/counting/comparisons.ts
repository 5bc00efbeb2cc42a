/** Reads a loop's test as the comparison of a progression with a bound. */
import { isFloat, isSigned } from "../../../core/dtypes.js";
import type { MapOp, Value } from "../../ir/tile.js";
import { integerBound } from "./float-bounds.js";
import { progressionOf, type Counters, type Progression } from "./progressions.js";
import type { Known, Test, TripAnalysis } from "./trip.js";

/** `moving relation bound`, or with `isUpper` false, `bound relation moving`. */
export interface Comparison {
  readonly moving: Progression;
  readonly relation: "lt" | "le" | "ne";
  readonly bound: Value;
  readonly isUpper: boolean;
}

function negated({ relation, isUpper, ...rest }: Comparison): Comparison | undefined {
  return relation === "ne" ? undefined : { ...rest, relation: relation === "lt" ? "le" : "lt", isUpper: !isUpper };
}

/** For the comparison whose operand at `side` moves, and whose other operand is `limit`. */
function ofFloats(trip: TripAnalysis, fn: MapOp["fn"], moving: Progression, limit: Value, side: number) {
  const { b } = trip;
  const { dtype } = moving.start;
  if ((fn !== "lt" && fn !== "le") || !isSigned(dtype) || !["f32", "f64"].includes(limit.dtype)) return undefined;
  const strict = (float: Value, isUpper: boolean): Comparison => {
    const bound = isUpper ? integerBound(b, float, dtype) : b.map("neg", integerBound(b, b.map("neg", float), dtype));
    return { moving, relation: "lt", bound, isUpper };
  };
  if (fn === "lt") return strict(limit, side === 0);
  // `x <= y` is `!(y < x)`, once NaN has become an infinity that fails the test as well.
  const ordered = b.apply("select", b.map("eq", limit, limit), limit, side === 0 ? -Infinity : Infinity);
  return negated(strict(ordered, side !== 0));
}

export function comparisonOf(
  trip: TripAnalysis,
  [value, outcome]: Test,
  known: Known,
  counters: Counters,
): Comparison | undefined {
  const op = trip.definitionOf(value);
  if (op?.kind !== "map" || (op.fn !== "lt" && op.fn !== "le" && op.fn !== "ne" && op.fn !== "eq")) return undefined;
  const limits = op.args.map((arg) => trip.ask(() => trip.recompute(arg, known)));
  const side = limits[0] ? 1 : 0;
  const limit = limits[1 - side];
  if (!limit) return undefined;

  const source = trip.definitionOf(op.args[side]);
  const isConverted = isFloat(limit.dtype) && source?.kind === "map" && source.fn === "cast";
  const moving = trip.ask(() => progressionOf(trip, isConverted ? source.args[0] : op.args[side], known, counters));
  if (!moving) return undefined;
  if (isConverted) {
    const comparison = ofFloats(trip, op.fn, moving, limit, side);
    return outcome ? comparison : comparison && negated(comparison);
  }
  const comparison: Comparison = { moving, relation: op.fn === "eq" ? "ne" : op.fn, bound: limit, isUpper: side === 0 };
  return outcome === (op.fn !== "eq") ? comparison : negated(comparison);
}
