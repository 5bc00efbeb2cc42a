/** The range and the alignment of every integer in a program. Facts hold wherever the value is in scope. */
import { DTYPE_NAMES, bitsOf, integerRange, isFloat, isInteger, type DTypeName } from "../../core/dtypes.js";
import type { Block, ForOp, MapOp, Op, Param, TileProgram, Value, WhileOp } from "../ir/tile.js";
import { blocksOf } from "../ir/walk.js";
import { MAX_I32_EXTENT } from "../signature.js";

/** What holds for every element of a value. A `bool` counts as 0 or 1. */
export interface IntegerFact {
  readonly min: bigint;
  readonly max: bigint;
  /** A power of two that divides it, up to `MAX_DIVISOR`. */
  readonly divisor: number;
}

export type IntegerFacts = (value: Value) => IntegerFact;

export const MAX_DIVISOR = 2 ** 30;
const MAX_BLOCKS = 2n ** 31n - 1n;

const ANYTHING = Object.fromEntries(
  DTYPE_NAMES.map((dtype) => {
    const [min, max] = dtype === "bool" ? [0n, 1n] : integerRange(dtype);
    return [dtype, { min, max, divisor: 1 }];
  }),
) as Record<DTypeName, IntegerFact>;

const least = (...values: bigint[]): bigint => values.reduce((a, b) => (a < b ? a : b));
const greatest = (...values: bigint[]): bigint => values.reduce((a, b) => (a > b ? a : b));
const magnitude = ({ min, max }: IntegerFact): bigint => greatest(-min, max);
const divisorOf = (value: bigint): number =>
  value === 0n ? MAX_DIVISOR : Math.min(Number(value & -value), MAX_DIVISOR);
const exactly = (value: bigint): IntegerFact => ({ min: value, max: value, divisor: divisorOf(value) });
const between = (min: bigint, max: bigint, divisor = 1): IntegerFact => ({ min, max, divisor: Math.max(divisor, 1) });
const spanning = (values: bigint[], divisor = 1): IntegerFact =>
  between(least(...values), greatest(...values), divisor);
const allOnesUpTo = (value: bigint): bigint => (1n << BigInt(value.toString(2).length)) - 1n;
const decided = (always: boolean, never: boolean): IntegerFact => between(always ? 1n : 0n, never ? 0n : 1n);

const join = (a: IntegerFact, b: IntegerFact): IntegerFact =>
  between(least(a.min, b.min), greatest(a.max, b.max), Math.min(a.divisor, b.divisor));

/** Whether the whole range can be held by the dtype, so that computing it does not wrap. */
export const fits = (dtype: DTypeName, min: bigint, max: bigint): boolean =>
  min >= ANYTHING[dtype].min && max <= ANYTHING[dtype].max;

function quotient(fn: "div" | "floorDiv" | "ceilDiv", a: IntegerFact, b: IntegerFact): IntegerFact {
  if (b.min < 0n) return between(-magnitude(a), magnitude(a));
  if (b.min === 0n) return spanning([a.min, a.max, 0n]);
  const divide = (x: bigint, y: bigint): bigint =>
    x / y + (fn === "floorDiv" && x % y < 0n ? -1n : fn === "ceilDiv" && x % y > 0n ? 1n : 0n);
  const byPowerOfTwo = b.min === b.max && b.min === BigInt(b.divisor);
  const corners = [divide(a.min, b.min), divide(a.min, b.max), divide(a.max, b.min), divide(a.max, b.max)];
  return spanning(corners, byPowerOfTwo ? a.divisor / b.divisor : 1);
}

/** The fact for the result as if it could not wrap. Wrapping spoils a range, but keeps a divisor. */
function unwrapped({ fn, args, results }: MapOp, [a, b = a, c = a]: readonly IntegerFact[]): IntegerFact | undefined {
  const common = Math.min(a.divisor, b.divisor);
  const bits = bitsOf(args[0].dtype);
  const isShiftCount = b.min >= 0n && b.max < bits;
  switch (fn) {
    case "add":
      return between(a.min + b.min, a.max + b.max, common);
    case "sub":
      return between(a.min - b.max, a.max - b.min, common);
    case "mul":
      return spanning([a.min * b.min, a.min * b.max, a.max * b.min, a.max * b.max], a.divisor * b.divisor);
    case "neg":
      return between(-a.max, -a.min, a.divisor);
    case "abs":
      return between(greatest(a.min, 0n), magnitude(a), a.divisor);
    case "min":
      return between(least(a.min, b.min), least(a.max, b.max), common);
    case "max":
      return between(greatest(a.min, b.min), greatest(a.max, b.max), common);
    case "div":
    case "floorDiv":
    case "ceilDiv":
      return quotient(fn, a, b);
    case "rem": {
      if (b.min === b.max && b.min > 0n && BigInt(a.divisor) % b.min === 0n) return exactly(0n);
      const limit = greatest(magnitude(b) - 1n, 0n);
      return between(greatest(least(a.min, 0n), -limit), least(greatest(a.max, 0n), limit), common);
    }
    case "and": {
      const limits = [a, b].filter(({ min }) => min >= 0n).map(({ max }) => max);
      const range = limits.length > 0 ? between(0n, least(...limits)) : ANYTHING[results[0].dtype];
      return { ...range, divisor: Math.max(a.divisor, b.divisor) };
    }
    case "or":
    case "xor":
      if (a.min < 0n || b.min < 0n) return { ...ANYTHING[results[0].dtype], divisor: common };
      return between(fn === "or" ? greatest(a.min, b.min) : 0n, allOnesUpTo(a.max | b.max), common);
    case "shl":
      if (!isShiftCount) return { ...ANYTHING[results[0].dtype], divisor: a.divisor };
      return spanning([a.min << b.min, a.min << b.max, a.max << b.min, a.max << b.max], a.divisor * 2 ** Number(b.min));
    case "shr":
      if (!isShiftCount) return spanning([a.min, a.max, 0n]);
      return spanning([a.min >> b.min, a.min >> b.max, a.max >> b.min, a.max >> b.max], a.divisor / 2 ** Number(b.max));
    case "popcount":
    case "clz":
      return between(0n, BigInt(bits));
    case "lt":
      return decided(a.max < b.min, a.min >= b.max);
    case "le":
      return decided(a.max <= b.min, a.min > b.max);
    case "eq":
      return decided(false, a.max < b.min || b.max < a.min);
    case "ne":
      return decided(a.max < b.min || b.max < a.min, false);
    case "select":
      return join(b, c);
    case "cast":
    case "bitcast":
      return results[0].dtype === "bool" ? undefined : a;
    default:
      return undefined;
  }
}

function factOfParam({ value, source, divisor }: Param): IntegerFact {
  if (source.kind !== "size" && source.kind !== "stride") return { ...ANYTHING[value.dtype], divisor };
  const limit = value.dtype === "i32" ? MAX_I32_EXTENT : Number.MAX_SAFE_INTEGER;
  return between(0n, source.kind === "size" ? BigInt(limit) : ANYTHING[value.dtype].max, divisor);
}

/** Learns facts one operation at a time, in program order. Of a value that it has not met, it knows the dtype. */
export class FactTable {
  private readonly known = new Map<Value, IntegerFact>();

  constructor(params: readonly Param[]) {
    for (const param of params) this.set(param.value, factOfParam(param));
  }

  readonly of: IntegerFacts = (value) => this.known.get(value) ?? ANYTHING[value.dtype];

  set(value: Value, fact: IntegerFact | undefined): void {
    if (isFloat(value.dtype)) return;
    const { min, max } = fact && fits(value.dtype, fact.min, fact.max) ? fact : ANYTHING[value.dtype];
    const divisor = Math.min(fact?.divisor ?? 1, MAX_DIVISOR);
    const onlyZero = -min < divisor && max < divisor && min <= 0n && max >= 0n;
    this.known.set(value, onlyZero ? exactly(0n) : min === max ? exactly(min) : { min, max, divisor });
  }

  /** Call this before the operations of the loop's body. */
  learnTrip(trip: Value, trips: Value): void {
    // Code that depends on the trip's number may be speculated, so the range is never taken for empty.
    this.set(trip, between(0n, greatest(this.of(trips).max - 1n, 0n)));
  }

  /** Call this after the operations of its blocks. */
  learn(op: Op): void {
    const [result] = op.results;
    if (op.kind === "if") {
      op.results.forEach((value, i) =>
        this.set(value, join(this.of(op.then.yields[i]), this.of(op.otherwise.yields[i]))),
      );
    } else if (op.results.length === 1 && !isFloat(result.dtype)) this.set(result, this.derive(op, result));
  }

  private derive(op: Op, result: Value): IntegerFact | undefined {
    switch (op.kind) {
      case "constant":
        return exactly(BigInt(op.value));
      case "iota":
        return between(0n, BigInt(result.shape[op.axis] - 1));
      case "grid":
        return op.query === "blockIndex" ? between(0n, MAX_BLOCKS - 1n) : between(1n, MAX_BLOCKS);
      case "map":
        return isFloat(op.args[0].dtype) ? undefined : unwrapped(op, op.args.map(this.of));
      case "broadcast":
      case "reshape":
      case "permute":
      case "slice":
        return this.of(op.source);
      case "gpu":
        return op.name === "convert" ? this.of(op.source) : undefined;
      case "concat":
        return op.parts.map(this.of).reduce(join);
      case "take":
        return join(this.of(op.source), exactly(0n));
      case "assume": {
        const fact = this.of(op.source);
        return { ...fact, divisor: Math.max(fact.divisor, divisorOf(BigInt(op.divisor))) };
      }
      default:
        return undefined;
    }
  }
}

/** After this many sweeps, the analysis stops hoping and assumes nothing of what loops carry. */
const HOPEFUL_SWEEPS = 4;

/**
 * A carried value is first taken to keep the divisor of its initial value. The program is swept again for as long as
 * some loop's yield disproves such a guess.
 */
export function integerFacts(program: TileProgram): IntegerFacts {
  const table = new FactTable(program.params);
  const disproved = new Map<Value, number>();

  function sweepLoop(op: ForOp | WhileOp, hopeful: boolean): boolean {
    const [params, yields] = [op.body.params, op.body.yields].map((all) => all.slice(all.length - op.inits.length));
    const carried = [...op.inits.keys()].filter((i) => isInteger(params[i].dtype));
    if (op.kind === "for") table.learnTrip(op.body.params[0], op.trips);
    for (const i of carried) {
      const divisor = hopeful ? Math.min(table.of(op.inits[i]).divisor, disproved.get(params[i]) ?? MAX_DIVISOR) : 1;
      for (const value of [params[i], op.results[i]]) table.set(value, { ...ANYTHING[value.dtype], divisor });
    }
    const bodyHolds = sweep(op.body, hopeful);
    const wrong = carried.filter((i) => table.of(yields[i]).divisor < table.of(params[i]).divisor);
    for (const i of wrong) disproved.set(params[i], table.of(yields[i]).divisor);
    return bodyHolds && wrong.length === 0;
  }

  /** Whether every guess held. */
  function sweep(block: Block, hopeful: boolean): boolean {
    let holds = true;
    for (const op of block.ops) {
      if (op.kind === "for" || op.kind === "while") holds = sweepLoop(op, hopeful) && holds;
      else {
        for (const nested of blocksOf(op)) holds = sweep(nested, hopeful) && holds;
        table.learn(op);
      }
    }
    return holds;
  }

  for (let sweeps = 0; !sweep(program.body, sweeps < HOPEFUL_SWEEPS);) sweeps++;
  return table.of;
}
