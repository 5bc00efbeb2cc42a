/**
 * Finds the first trips of a loop in which its masks are all true, such as all but the last under `j * 64 + i < length`,
 * or those below the diagonal of causal attention. Those trips get a copy of the loop that has no masks.
 */
import { elementCount, type ForOp, type MapOp, type Op, type Value } from "../ir/tile.js";
import { someOp } from "../ir/walk.js";
import { log2 } from "../layout/bits.js";
import type { Register } from "../thread/ir.js";
import type { Analysis } from "./analysis.js";
import type { Lowering } from "./context.js";

/** A mask must spare each thread this many selects to be worth a second copy of the loop. */
const MIN_SELECTS = 16;
/** Keeps every sum below exact in 64 bits, and the search short. */
const [MAX_TERM, MAX_DEPTH] = [2 ** 24, 12];

/** Every element of an `i32` is, modulo 2^32, `perTrip * trip`, plus the scalars times their factors, plus `low` to `high`. */
interface Form {
  readonly perTrip: number;
  readonly scalars: readonly (readonly [Value, factor: number])[];
  readonly low: number;
  readonly high: number;
}

const constantForm = (low: number, high: number): Form => ({ perTrip: 0, scalars: [], low, high });

function scaled({ perTrip, scalars, low, high }: Form, factor: number): Form {
  const [a, b] = [low * factor, high * factor];
  return {
    perTrip: perTrip * factor,
    scalars: scalars.map(([value, f]) => [value, f * factor]),
    low: Math.min(a, b),
    high: Math.max(a, b),
  };
}

function sum(a: Form, b: Form): Form {
  return {
    perTrip: a.perTrip + b.perTrip,
    scalars: [...a.scalars, ...b.scalars],
    low: a.low + b.low,
    high: a.high + b.high,
  };
}

function derive(context: Lowering, trip: Value, value: Value, depth: number): Form | undefined {
  const { analysis } = context;
  const { min, max } = analysis.rangeOf(value);
  if (value === trip) return { ...constantForm(0, 0), perTrip: 1 };
  if (min === max) return constantForm(min, max);
  if (elementCount(value.shape) === 1 && context.isHeld(value)) return { ...constantForm(0, 0), scalars: [[value, 1]] };
  const op = analysis.definitions.get(value);
  const within = (operand: Value): Form | undefined => formOf(context, trip, operand, depth + 1);
  if (op?.kind === "broadcast" || op?.kind === "reshape" || op?.kind === "permute") return within(op.source);
  const [a, b] = op?.kind === "map" && ["add", "sub", "mul", "shl"].includes(op.fn) ? op.args.map(within) : [];
  if (op?.kind !== "map" || !a || !b) return constantForm(min, max);
  if (op.fn === "add" || op.fn === "sub") return sum(a, scaled(b, op.fn === "add" ? 1 : -1));
  const isNumber = ({ perTrip, scalars, low, high }: Form): boolean =>
    perTrip === 0 && scalars.length === 0 && low === high;
  if (isNumber(b)) return scaled(a, op.fn === "mul" ? b.low : 2 ** b.low);
  return op.fn === "mul" && isNumber(a) ? scaled(b, a.low) : constantForm(min, max);
}

function formOf(context: Lowering, trip: Value, value: Value, depth = 0): Form | undefined {
  const form = depth < MAX_DEPTH ? derive(context, trip, value, depth) : undefined;
  const terms = form && [form.perTrip, form.low, form.high, ...form.scalars.map(([, factor]) => factor)];
  return terms && terms.length < 16 && terms.every((term) => Math.abs(term) <= MAX_TERM) ? form : undefined;
}

/** The most elements that a mask chooses between. */
function selectsUnder(analysis: Analysis, mask: Value): number {
  const through = (user: Op): number => {
    if (user.kind === "map" && user.fn === "select") return elementCount(mask.shape);
    const passesOn = user.kind === "broadcast" || user.kind === "reshape" || (user.kind === "map" && user.fn === "and");
    return passesOn ? selectsUnder(analysis, user.results[0]) : 0;
  };
  return Math.max(0, ...analysis.usersOf(mask).slice(0, 2).map(through));
}

/** For how many trips `left < right`, or `<=`, holds everywhere, with neither side wrapping. */
function tripsHolding(context: Lowering, { fn }: MapOp, left: Form, right: Form): Register {
  const { b } = context;
  const valueOf = ({ scalars }: Form, addend: number): Register =>
    b.sum([
      b.constant("i64", addend),
      ...scalars.map(([value, f]) => b.map("mul", b.cast(context.scalar(value), "i64"), f)),
    ]);
  const slack = b.map("sub", valueOf(right, right.low), valueOf(left, left.high + (fn === "lt" ? 1 : 0)));
  const isExact = b.all([
    b.map("le", valueOf(right, right.high), 2 ** 31 - 1),
    b.map("le", -(2 ** 31), valueOf(left, left.low)),
  ]);
  const closing = left.perTrip - right.perTrip;
  const steps = closing & (closing - 1) ? b.map("div", slack, closing) : b.map("shr", slack, log2(closing));
  return b.map("select", b.all([isExact, b.map("le", 0, slack)]), b.map("add", steps, 1), 0);
}

/** The masks, and for how many of the loop's first trips they are all true. */
export function findInterior(context: Lowering, loop: ForOp): { masks: readonly Op[]; trips: Register } | undefined {
  const { b, analysis, group } = context;
  const { body } = loop;
  const isTight =
    body.ops.some((op) => op.kind === "mma") && !someOp(body, (op) => op.kind === "for" || op.kind === "while");
  if (!isTight || loop.trips.dtype !== "i32") return undefined;
  const masks: Op[] = [];
  let trips = b.cast(context.scalar(loop.trips), "i64");
  for (const op of body.ops) {
    if (op.kind !== "map" || (op.fn !== "lt" && op.fn !== "le") || op.args[0].dtype !== "i32") continue;
    if (selectsUnder(analysis, op.results[0]) < MIN_SELECTS << (group.laneBits + group.warpBits)) continue;
    const [left, right] = op.args.map((arg) => formOf(context, body.params[0], arg));
    if (!left || !right || left.perTrip < 0 || right.perTrip > 0 || left.perTrip === right.perTrip) continue;
    masks.push(op);
    trips = b.map("min", trips, tripsHolding(context, op, left, right));
  }
  return masks.length > 0 ? { masks, trips: b.cast(b.map("max", trips, 0), "i32") } : undefined;
}
