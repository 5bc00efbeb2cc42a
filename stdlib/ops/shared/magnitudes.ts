/** How large the integers of a function of elements can get, and where it matters that one has wrapped. */
import type { Block, ForOp, MapOp, Op, Value, WhileOp } from "../../../compiler/ir/tile.js";
import type { ElementOpName } from "../../../compiler/ir/elementwise/index.js";
import { bitsOf, integerRange, isInteger, type DTypeName } from "../../../core/dtypes.js";

/** For each integer, a bound on the absolute value that it would have if nothing wrapped. */
export type Magnitudes = ReadonlyMap<Value, number>;

export const greatestOf = (dtype: DTypeName): number => Number(integerRange(dtype)[1]);

/** The low bits of their results depend only on the low bits of their operands, so a wrapped operand does no harm. */
const MODULAR: readonly ElementOpName[] = ["add", "sub", "mul", "neg", "select"];
const BITWISE: readonly ElementOpName[] = ["and", "or", "xor", "not", "shl", "shr", "clz", "popcount", "mulHi"];
/** A hash ends in these, and is meant to have wrapped before. */
const FOLDING: readonly ElementOpName[] = ["rem", "abs"];

/** What an operation needs of an integer: its size, all its digits, or only its low bits. */
export type Need = "size" | "digits" | "low bits";

export function needOf({ fn, args, results: [result] }: MapOp): Need {
  if (MODULAR.includes(fn) || BITWISE.includes(fn) || fn === "bitcast") return "low bits";
  if (fn !== "cast" || !isInteger(result.dtype)) return FOLDING.includes(fn) ? "digits" : "size";
  return bitsOf(result.dtype) > bitsOf(args[0].dtype) ? "digits" : "low bits";
}

function magnitudeOfResult(op: MapOp, sizes: readonly number[]): number {
  const [a, b] = sizes;
  // Nothing is known of the bits of a hash or of a converted float, and 32 of them is the usual case.
  const limit = Math.min(greatestOf(op.results[0].dtype), 2 ** 32);
  if (BITWISE.includes(op.fn) || !isInteger(op.args[op.args.length - 1].dtype)) {
    return op.args[0].dtype === "bool" ? 1 : limit;
  }
  switch (op.fn) {
    case "add":
    case "sub":
      return a + b;
    case "mul":
      return a && b && a * b;
    case "abs":
    case "neg":
      return a;
    case "select":
      return Math.max(...sizes.slice(1));
    default: {
      const largest = op.fn === "rem" ? Math.min(a, b) : Math.max(...sizes);
      return Math.min(largest, greatestOf(op.results[0].dtype));
    }
  }
}

/** `bounds` has one for each parameter of `body`. */
export function magnitudesIn(body: Block, bounds: readonly number[]): Magnitudes {
  const magnitudes = new Map<Value, number>();
  const of = (value: Value): number => magnitudes.get(value) ?? 0;

  function set(values: readonly Value[], sizes: readonly number[]): void {
    values.forEach((value, i) => isInteger(value.dtype) && magnitudes.set(value, sizes[i]));
  }

  function ofYields(block: Block, params: readonly number[] = []): number[] {
    set(block.params, params);
    for (const op of block.ops) set(op.results, ofResults(op));
    return block.yields.map(of);
  }

  /** Two trips tell a sum, which grows by steps, from a product, which has no useful bound. */
  function ofLoop(op: ForOp | WhileOp): number[] {
    const trips = op.kind === "for" ? of(op.trips) : 2 ** 24;
    const trip = (carried: readonly number[]): number[] =>
      op.kind === "for" ? ofYields(op.body, [trips, ...carried]) : ofYields(op.body, carried).slice(1);
    const start = op.inits.map(of);
    const once = trip(start).map((size, i) => Math.max(size, start[i]));
    const twice = trip(once);
    const last = start.map((size, i) => {
      if (twice[i] <= once[i]) return once[i];
      return twice[i] - once[i] > once[i] - size ? Infinity : size + (once[i] - size) * trips;
    });
    return trip(last).map((size, i) => Math.max(size, last[i]));
  }

  function ofResults(op: Op): number[] {
    if (op.kind === "constant") return [Math.abs(Number(op.value))];
    if (op.kind === "map") return isInteger(op.results[0].dtype) ? [magnitudeOfResult(op, op.args.map(of))] : [];
    if (op.kind === "for" || op.kind === "while") return ofLoop(op);
    if (op.kind !== "if") return op.results.map(() => greatestOf("i32"));
    const otherwise = ofYields(op.otherwise);
    return ofYields(op.then).map((size, i) => Math.max(size, otherwise[i]));
  }

  ofYields(body, bounds);
  return magnitudes;
}
