/**
 * Turns a `while` that steps a counter towards a bound into a `for`, which back ends can pipeline. Each integer that
 * grows by a fixed step becomes `initial + trip * step`, so that its range, alignment and contiguity can be seen.
 *
 * A counter that would wrap on its way past the bound stops there instead, as it does in JavaScript.
 */
import { bytesOf, integerRange, isInteger, isSigned, unsignedOfSize } from "../../core/dtypes.js";
import { newValue, type ForOp, type Op, type TileProgram, type Value, type WhileOp } from "../ir/tile.js";
import { fits } from "./integer-facts.js";
import { rewrite, type Rewriter } from "./rewriter.js";

interface Induction {
  readonly initial: Value;
  readonly step: Value;
  /** The old value that the body yields for it. */
  readonly next: Value;
}

class LoopAnalysis {
  /** For each carried value. */
  readonly inductions: readonly (Induction | undefined)[];
  private readonly inside = new Map<Value, Op | undefined>();

  constructor(
    { inits, body }: ForOp | WhileOp,
    private readonly b: Rewriter,
  ) {
    for (const param of body.params) this.inside.set(param, undefined);
    for (const op of body.ops) for (const result of op.results) this.inside.set(result, op);
    const [params, yields] = [body.params, body.yields].map((all) => all.slice(all.length - inits.length));
    this.inductions = inits.map((initial, i) => {
      const step = this.stepOf(params[i], yields[i]);
      return step && { initial, step, next: yields[i] };
    });
  }

  /** The new value for an old one, if it comes from before the loop. */
  private invariant(value: Value): Value | undefined {
    return this.inside.has(value) ? undefined : this.b.resolve(value);
  }

  private stepOf(param: Value, next: Value): Value | undefined {
    const op = this.inside.get(next);
    if (op?.kind !== "map" || !isInteger(param.dtype)) return undefined;
    if (op.fn === "add" && op.args.includes(param)) return this.invariant(op.args[1 - op.args.indexOf(param)]);
    const decrement = op.fn === "sub" && op.args[0] === param ? this.invariant(op.args[1]) : undefined;
    return decrement && this.b.map("neg", decrement);
  }

  tripsOf({ condition, body }: WhileOp): Value | undefined {
    const { b } = this;
    const test = this.inside.get(body.yields[0]);
    if (test?.kind !== "map" || (test.fn !== "lt" && test.fn !== "le")) return undefined;
    const counter = this.inductions.find((induction) => induction && test.args.includes(induction.next));
    if (!counter) return undefined;
    const rises = test.args[0] === counter.next;
    const bound = this.invariant(test.args[rises ? 1 : 0]);
    const stride = rises ? counter.step : b.map("neg", counter.step);
    const { min, max } = b.facts.of(stride);
    if (!bound || min < 1n || !fits(bytesOf(stride.dtype) === 8 ? "i64" : "i32", min, max)) return undefined;

    const [low, high] = rises ? [counter.initial, bound] : [bound, counter.initial];
    const trips = countSteps(b, low, high, stride, test.fn);
    if (b.map(test.fn, low, high) === condition) return trips;
    return b.apply("select", condition, b.apply("max", trips, 1), 0);
  }
}

/** How many of `low`, `low + stride`, ... are below `high`, or with `le` not above it. Less than 1 stands for none. */
function countSteps(b: Rewriter, low: Value, high: Value, stride: Value, test: "lt" | "le"): Value {
  const { dtype } = low;
  const from = b.facts.of(low);
  const to = b.facts.of(high);
  const distance = b.map("sub", high, low);
  const longest = to.max - from.min + (test === "le" ? 1n : 0n);
  if (isSigned(dtype) && fits(dtype, to.min - from.max, longest)) {
    return test === "lt" ? b.map("ceilDiv", distance, stride) : b.apply("add", b.map("floorDiv", distance, stride), 1);
  }
  // Once the loop is entered, the distance is exact as an unsigned number.
  const unsigned = unsignedOfSize(bytesOf(dtype));
  const last = b.apply("sub", b.cast(distance, unsigned), test === "lt" ? 1 : 0);
  const isShort = bytesOf(dtype) === 4 && longest <= integerRange("i32")[1] * b.facts.of(stride).min + 1n;
  const trips = b.apply("add", b.cast(b.map("div", last, b.cast(stride, unsigned)), isShort ? "i32" : "i64"), 1);
  return b.apply("select", b.map(test, low, high), trips, 0);
}

function countLoop(op: ForOp | WhileOp, b: Rewriter): Value[] | undefined {
  const loop = new LoopAnalysis(op, b);
  const { inductions } = loop;
  const trips = op.kind === "for" ? op.trips : loop.tripsOf(op);
  if (!trips || !inductions.some(Boolean)) return undefined;

  const others = <Item>(items: readonly Item[]): Item[] =>
    items.slice(items.length - inductions.length).filter((_, i) => !inductions[i]);
  /** All carried values after so many trips, given those that are no inductions. */
  const after = (count: Value, rest: Value[]): Value[] =>
    inductions.map((induction) => {
      if (!induction) return rest.shift() as Value;
      const { initial, step } = induction;
      return b.map("add", initial, b.map("mul", b.broadcast(b.cast(count, step.dtype), step.shape), step));
    });

  const trip = newValue(trips);
  const params = others(op.body.params);
  b.facts.learnTrip(trip, trips);
  const body = b.block([trip, ...params], () =>
    others(b.inline(op.body, [...(op.kind === "for" ? [trip] : []), ...after(trip, [...params])])),
  );
  const results = others(op.results);
  b.add({ kind: "for", trips, inits: others(op.inits), body, results, span: op.span });
  return after(b.apply("max", trips, 0), [...results]);
}

export const countLoops = (program: TileProgram): TileProgram =>
  rewrite(program, (op, b) => (op.kind === "for" || op.kind === "while" ? countLoop(op, b) : undefined));
