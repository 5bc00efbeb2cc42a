/**
 * Where a trip works on one product's result to make the next product's operand, as attention does, this puts off that
 * second product by a trip. The threads then do that work while the tensor cores are busy:
 *
 *     for (j < n) { s = mma q, k[j]; p = softmax s; sum = mma p, v[j], sum }
 *
 * becomes
 *
 *     p = softmax mma q, k[0]
 *     for (0 < j < n) { s = mma q, k[j]; sum = mma p, v[j - 1], sum; p = softmax s }
 *     sum = mma p, v[n - 1], sum
 *
 * It needs a loading role, whose ring lasts beyond the loop. On tensor memory the multiplying role has the same effect.
 */
import { elementCount, type ForOp, type MmaOp, type Op, type Value } from "../../../ir/tile.js";
import { blocksOf, isOpaqueAccess, mayAlias, operandsOf, slotsWrittenBy } from "../../../ir/walk.js";
import { Analysis } from "../../block/analysis.js";
import { BlockBuilder, twinOf } from "../../block/builder.js";
import { replaceOps } from "../../block/groups.js";
import { productPlanOf, type BlockProgram } from "../../block/ir.js";
import type { PassContext } from "../pass.js";
import { hasHome } from "../sum-homes.js";
import { hasRoomFor } from "./budgets.js";
import { demandOf } from "./demand.js";
import { Outline } from "./outline.js";
import { isByLoader } from "./transfers.js";

/** A shorter loop spends too much of its time in the parts that overlap nothing. */
const MIN_TRIPS = 3;

/** What is put off: the last product, and what only it needs of its sum and its right operand. */
interface Tail {
  readonly ops: readonly Op[];
  /** Where the loop carries the sum. */
  readonly place: number;
  /** What it takes from the rest of its trip. */
  readonly inputs: readonly Value[];
}

function tailOf(analysis: Analysis, { body }: ForOp, product: MmaOp): Tail | undefined {
  const place = body.yields.indexOf(product.results[0]);
  if (place < 0 || analysis.usersOf(product.results[0]).length > 1) return undefined;
  const ofSum = new Set([body.params[1 + place]]);
  for (const op of body.ops) if (operandsOf(op).some((value) => ofSum.has(value))) ofSum.add(op.results[0]);

  const tail = new Set<Op>([product]);
  const isOnlyForTail = (value: Value): boolean => analysis.usersOf(value).every((user) => tail.has(user));
  for (const op of body.ops.toReversed()) {
    const [result] = op.results;
    const isCheap = ["broadcast", "reshape", "permute", "constant"].includes(op.kind) || isByLoader(op);
    const mayWait = isCheap || (op.kind === "map" && (ofSum.has(result) || elementCount(result.shape) === 1));
    if (mayWait && isOnlyForTail(result)) tail.add(op);
  }
  if (![...ofSum].every((value) => value === product.results[0] || (value && isOnlyForTail(value)))) return undefined;

  const ofRest = new Set([...body.params, ...body.ops.filter((op) => !tail.has(op)).flatMap(({ results }) => results)]);
  const inputs = new Set([...tail].flatMap(operandsOf).filter((value) => ofRest.has(value) && !ofSum.has(value)));
  const isSmall = (value: Value): boolean => elementCount(value.shape) <= product.acc.shape.at(-2)!;
  // A right operand that the rest of the trip has loaded would have to be copied out of its slot.
  if (![...inputs].every((value) => value === product.a || isSmall(value))) return undefined;
  return { ops: body.ops.filter((op) => tail.has(op)), place, inputs: [...inputs] };
}

function stagger(loop: ForOp, first: MmaOp, { ops: tail, place, inputs }: Tail): Op[] {
  const b = new BlockBuilder(loop.span);
  const { params, ops, yields } = loop.body;
  const [trip, ...carried] = params;
  const head = ops.filter((op) => !tail.includes(op));
  const early = head.slice(0, head.indexOf(first) + 1);

  /** A state is what the loop carries, and then the inputs of the tail that has yet to run. */
  function appendTail(state: readonly Value[]): Value {
    const values = new Map(inputs.map((input, i) => [input, state[carried.length + i]]));
    b.appendCopy(tail, values.set(carried[place], state[place]));
    return values.get(yields[place]) as Value;
  }
  function appendTrip(number: Value, state: readonly Value[], hasTail: boolean): Value[] {
    const values = new Map([[trip, number], ...carried.map((param, i) => [param, state[i]] as const)]);
    b.appendCopy(early, values);
    const sum = hasTail ? appendTail(state) : state[place];
    b.appendCopy(head.slice(early.length), values);
    return [...yields, ...inputs].map((value) => values.get(value) ?? value).with(place, sum);
  }

  const then = b.block([], () => {
    const inits = appendTrip(b.constant(trip.dtype, 0), loop.inits, false);
    const [counter, ...state] = [...params, ...inputs].map(twinOf);
    const body = b.block([counter, ...state], () => appendTrip(b.apply("add", counter, 1), state, true));
    const results = state.map(twinOf);
    b.append({ ...loop, trips: b.apply("sub", loop.trips, 1), inits, body, results });
    return results.slice(0, carried.length).with(place, appendTail(results));
  });
  const otherwise = b.block([], () => loop.inits);
  b.append({
    kind: "if",
    condition: b.apply("lt", 0, loop.trips),
    then,
    otherwise,
    results: loop.results,
    span: loop.span,
  });
  return b.ops;
}

export function staggerProducts(program: BlockProgram, { target }: PassContext): BlockProgram {
  const { specialization, group } = program;
  // A second block fills the same gaps, and with no second copy of the loop's code.
  if (specialization?.blocks !== 1 || specialization.stages < 2 || !target.warpgroupMma) return program;
  const analysis = new Analysis(program);
  let hasChanged = false;
  const staggered = replaceOps(program, (op, _, loop) => {
    if (loop.kind !== "for" || analysis.rangeOf(loop.trips).max < MIN_TRIPS) return op;
    const products = loop.body.ops.filter((each) => each.kind === "mma");
    const isStraight = loop.body.ops.every((each) => "combine" in each || blocksOf(each).length === 0);
    if (products.length !== 2 || !isStraight || !products.every(hasHome) || !productPlanOf(products[1]).a) return op;
    // The load of the second product's operand is put off too, and must not pass a call or a write to its tensor.
    const loads = loop.body.ops.filter(isByLoader);
    const isInWay = (each: Op): boolean =>
      isOpaqueAccess(each) || loads.some(({ tensor }) => mayAlias(program, slotsWrittenBy(each), tensor.slots));
    if (loop.body.ops.some(isInWay)) return op;
    const tail = tailOf(analysis, loop, products[1]);
    hasChanged ||= tail !== undefined;
    return tail ? stagger(loop, products[0], tail) : op;
  });
  if (!hasChanged) return program;
  const demand = demandOf(new Outline(new Analysis(staggered)), group, target);
  return hasRoomFor(program, target, specialization, demand) ? staggered : program;
}
