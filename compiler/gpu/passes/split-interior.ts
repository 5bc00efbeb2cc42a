/**
 * Finds the first trips of a loop in which its masks are all true, such as all but the last under `j * 64 + i < length`,
 * or those below the diagonal of causal attention. Those trips get a copy of the loop that has no masks:
 *
 *     for (j < n) { select(j * 64 + i < length, x, 0) }
 *
 * becomes
 *
 *     for (j < interior) { select(true, x, 0) }; for (interior <= j < n) { select(j * 64 + i < length, x, 0) }
 */
import { elementCount, type ForOp, type MapOp, type Op, type Value } from "../../ir/tile.js";
import { definitionsOf, isGpuOp, mapBlocks, someOp, walk } from "../../ir/walk.js";
import { log2 } from "../../layout/bits.js";
import { removeDeadCode } from "../../passes/dead-code.js";
import { Analysis } from "../block/analysis.js";
import { BlockBuilder, copyOp } from "../block/builder.js";
import { replaceOps, threadsIn } from "../block/groups.js";
import type { BlockProgram, Group } from "../block/ir.js";
import { isProduct } from "../block/products.js";

/** A mask must spare each thread this many selects to be worth a second copy of the loop. */
const MIN_SELECTS = 16;
/** It keeps every sum below exact in 64 bits. */
const MAX_TERM = 2 ** 24;
/** It keeps the search short. */
const MAX_DEPTH = 12;

/**
 * What is known of a tile of `i32`. Modulo 2^32, each element is `perTrip * trip`, plus each scalar times its factor, plus
 * something from `low` to `high`.
 */
interface Form {
  readonly perTrip: number;
  readonly scalars: readonly (readonly [Value, factor: number])[];
  readonly low: number;
  readonly high: number;
}

const constantForm = (low: number, high: number): Form => ({ perTrip: 0, scalars: [], low, high });

function scaled({ perTrip, scalars, low, high }: Form, factor: number): Form {
  return {
    perTrip: perTrip * factor,
    scalars: scalars.map(([value, f]) => [value, f * factor]),
    low: Math.min(low * factor, high * factor),
    high: Math.max(low * factor, high * factor),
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

interface Site {
  readonly analysis: Analysis;
  readonly trip: Value;
  /** Whether the value is the same in every trip, since it comes from outside the loop. */
  isOuter(value: Value): boolean;
}

function derive(site: Site, value: Value, depth: number): Form | undefined {
  const { analysis, trip } = site;
  const { min, max } = analysis.rangeOf(value);
  if (value === trip) return { ...constantForm(0, 0), perTrip: 1 };
  if (min === max) return constantForm(min, max);
  if (elementCount(value.shape) === 1 && site.isOuter(value)) return { ...constantForm(0, 0), scalars: [[value, 1]] };
  const op = analysis.definitionOf(value);
  const within = (operand: Value): Form | undefined => formOf(site, operand, depth + 1);
  if (op?.kind === "broadcast" || op?.kind === "reshape" || op?.kind === "permute") return within(op.source);
  if (op && isGpuOp(op, "convert")) return within(op.source);
  const [a, b] = op?.kind === "map" && ["add", "sub", "mul", "shl"].includes(op.fn) ? op.args.map(within) : [];
  if (op?.kind !== "map" || !a || !b) return constantForm(min, max);
  if (op.fn === "add" || op.fn === "sub") return sum(a, scaled(b, op.fn === "add" ? 1 : -1));
  const isNumber = ({ perTrip, scalars, low, high }: Form): boolean =>
    perTrip === 0 && scalars.length === 0 && low === high;
  if (isNumber(b)) return scaled(a, op.fn === "mul" ? b.low : 2 ** b.low);
  return op.fn === "mul" && isNumber(a) ? scaled(b, a.low) : constantForm(min, max);
}

function formOf(site: Site, value: Value, depth = 0): Form | undefined {
  const form = depth < MAX_DEPTH ? derive(site, value, depth) : undefined;
  const terms = form && [form.perTrip, form.low, form.high, ...form.scalars.map(([, factor]) => factor)];
  return terms && terms.length < 16 && terms.every((term) => Math.abs(term) <= MAX_TERM) ? form : undefined;
}

/** The most elements that a mask chooses between. */
function selectsUnder(analysis: Analysis, mask: Value): number {
  const through = (user: Op): number => {
    if (user.kind === "map" && user.fn === "select") return elementCount(mask.shape);
    const moves = user.kind === "broadcast" || user.kind === "reshape" || isGpuOp(user, "convert");
    const passesOn = moves || (user.kind === "map" && user.fn === "and");
    return passesOn ? selectsUnder(analysis, user.results[0]) : 0;
  };
  return Math.max(0, ...analysis.usersOf(mask).slice(0, 2).map(through));
}

/** A comparison, `left < right` or `left <= right`, whose sides come closer with every trip. */
interface Mask {
  readonly op: MapOp;
  readonly left: Form;
  readonly right: Form;
}

function maskOf(site: Site, op: Op): Mask | undefined {
  if (op.kind !== "map" || (op.fn !== "lt" && op.fn !== "le") || op.args[0].dtype !== "i32") return undefined;
  const [left, right] = op.args.map((arg) => formOf(site, arg));
  const closes = left && right && left.perTrip >= 0 && right.perTrip <= 0 && left.perTrip !== right.perTrip;
  return closes ? { op, left, right } : undefined;
}

function sameForm(a: Form, b: Form): boolean {
  const sameScalars =
    a.scalars.length === b.scalars.length &&
    a.scalars.every(([value, factor], i) => value === b.scalars[i][0] && factor === b.scalars[i][1]);
  return sameScalars && a.perTrip === b.perTrip && a.low === b.low && a.high === b.high;
}

/** A mask that is wanted in several layouts is computed once for each. */
const sameMask = (a: Mask, b: Mask): boolean =>
  a.op.fn === b.op.fn && sameForm(a.left, b.left) && sameForm(a.right, b.right);

/** For how many trips the mask is true everywhere, with neither side wrapping. It is an `i64`. */
function tripsHolding(b: BlockBuilder, { op, left, right }: Mask): Value {
  const valueOf = ({ scalars }: Form, addend: number): Value =>
    scalars.reduce(
      (total, [value, factor]) => b.apply("add", total, b.apply("mul", b.cast(b.asScalar(value), "i64"), factor)),
      b.constant("i64", addend),
    );
  const slack = b.apply("sub", valueOf(right, right.low), valueOf(left, left.high + (op.fn === "lt" ? 1 : 0)));
  const isExact = b.apply(
    "and",
    b.apply("le", valueOf(right, right.high), 2 ** 31 - 1),
    b.apply("le", -(2 ** 31), valueOf(left, left.low)),
  );
  const closing = left.perTrip - right.perTrip;
  const steps = closing & (closing - 1) ? b.apply("div", slack, closing) : b.apply("shr", slack, log2(closing));
  return b.apply("select", b.apply("and", isExact, b.apply("le", 0, slack)), b.apply("add", steps, 1), 0);
}

/** The loop with these masks as constants. */
function withTrueMasks(loop: Op, masks: readonly Mask[]): Op {
  const replace = (op: Op): Op =>
    masks.some((mask) => mask.op.results[0] === op.results[0])
      ? { kind: "constant", value: 1, results: op.results, span: op.span }
      : mapBlocks(op, (block) => ({ ...block, ops: block.ops.map(replace) }));
  return replace(loop);
}

function splitLoop(analysis: Analysis, loop: ForOp, group: Group): readonly Op[] {
  const { body } = loop;
  const inner = definitionsOf(body);
  const isOuter = (value: Value): boolean => !inner.has(value) && !body.params.includes(value);
  const site = { analysis, trip: body.params[0], isOuter };
  const candidates: Mask[] = [];
  walk(body, (op) => {
    const mask = maskOf(site, op);
    if (mask) candidates.push(mask);
  });
  const pays = ({ op }: Mask): boolean => selectsUnder(analysis, op.results[0]) >= MIN_SELECTS * threadsIn(group);
  const paying = candidates
    .filter(pays)
    .filter((mask, i, all) => all.findIndex((other) => sameMask(mask, other)) === i);
  if (paying.length === 0) return [loop];

  const b = new BlockBuilder(loop.span);
  const least = paying.reduce((trips, mask) => b.apply("min", trips, tripsHolding(b, mask)), b.cast(loop.trips, "i64"));
  const trips = b.cast(b.apply("max", least, 0), "i32");
  const masks = candidates.filter((mask) => paying.some((other) => sameMask(mask, other)));
  const interior = copyOp(withTrueMasks({ ...loop, trips }, masks), new Map());
  return [...b.ops, interior, { ...loop, first: trips, inits: interior.results }];
}

/** Only the innermost loops of products are worth twice their code. */
function isTight(op: Op): op is ForOp {
  if (op.kind !== "for" || op.trips.dtype !== "i32") return false;
  const multiplies = op.body.ops.some(
    (each) => isProduct(each) || (isGpuOp(each, "oneThread") && someOp(each.body, isProduct)),
  );
  return multiplies && !someOp(op.body, ({ kind }) => kind === "for" || kind === "while");
}

export function splitInteriorTrips(program: BlockProgram): BlockProgram {
  if (!someOp(program.body, isTight)) return program;
  const analysis = new Analysis(program);
  const split = replaceOps(program, (op, group) => (isTight(op) ? splitLoop(analysis, op, group) : op));
  return removeDeadCode(split);
}
