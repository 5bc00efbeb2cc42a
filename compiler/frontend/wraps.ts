/**
 * Finds the integer arithmetic whose wrapping would surprise its author, who wrote what JavaScript computes exactly:
 *
 *     f32((byte >>> 4) - 8)     unsigned, and so never negative
 *     f32(tile * scale)         an integer product, because `scale` happened to get a whole number
 *     (a * b) % m               bigints, which have only 64 bits here
 *
 * A hash wraps on purpose, and is known by what it does next: `(h * seed) ^ x` and `(h - x) >>> 0` keep the low bits
 * only, which are the same whether or not the arithmetic before them wrapped.
 */
import { bitsOf, isInteger, isSigned } from "../../core/dtypes.js";
import type { KernelWarning } from "../diagnostics/index.js";
import type { Block, MapOp, Op, Value } from "../ir/tile.js";
import { definitionsOf, walk } from "../ir/walk.js";
import type { ElementOpName } from "../ir/elementwise/index.js";
import { channelsOf } from "../passes/dead-code.js";
import type { WrapNotes } from "./notes.js";
import { NARROWING_HINT } from "./values/promotion.js";

/** The operations for which the low bits of the result depend only on the low bits of their operands. */
const MODULAR: ReadonlySet<ElementOpName> = new Set(["add", "sub", "mul", "neg", "select", "cast"]);
const BITWISE: ReadonlySet<ElementOpName> = new Set([
  "and",
  "or",
  "xor",
  "not",
  "shl",
  "shr",
  "mulHi",
  "popcount",
  "clz",
  "bitcast",
]);

export type Edge = readonly [from: Value, to: Value];

/** The pairs of values between which an operation hands elements on, unchanged or through element-wise arithmetic. */
export function edgesOf(op: Op): Edge[] {
  const into = (sources: readonly Value[]): Edge[] => sources.map((source) => [source, op.results[0]]);
  if (op.kind === "map") return BITWISE.has(op.fn) ? [] : into(op.args);
  if ("source" in op) return into([op.source]);
  if (op.kind === "concat") return into(op.parts);
  if (op.kind === "reduce" || op.kind === "scan") {
    const { params, yields } = op.combine;
    return [
      ...params.map((param, i): Edge => [op.inputs[i % op.inputs.length], param]),
      ...yields.map((value, i): Edge => [value, op.results[i]]),
    ];
  }
  return (channelsOf(op) ?? []).flatMap((channel): Edge[] => {
    if (op.kind === "if") return channel.slice(1).map((value) => [value, channel[0]]);
    const [result, init, param, yielded] = channel;
    return [
      [init, param],
      [yielded, param],
      [init, result],
      [yielded, result],
    ];
  });
}

/** The integers of a program, as a graph. */
class IntegerFlow {
  readonly maps: MapOp[] = [];
  readonly stored: Value[] = [];
  private readonly users = new Map<Value, Value[]>();
  private readonly modularSources = new Map<Value, Value[]>();

  constructor(body: Block) {
    const link = (graph: Map<Value, Value[]>, key: Value, value: Value): void =>
      void (graph.get(key)?.push(value) ?? graph.set(key, [value]));
    walk(body, (op) => {
      if (op.kind === "map" && isInteger(op.args[op.args.length - 1].dtype)) this.maps.push(op);
      if (op.kind === "store" || op.kind === "scatter") this.stored.push(op.value);
      if (op.kind === "atomic") this.stored.push(...op.operands);
      for (const [from, to] of edgesOf(op)) {
        if (!isInteger(from.dtype) || !isInteger(to.dtype)) continue;
        link(this.users, from, to);
        if (op.kind !== "map" || MODULAR.has(op.fn)) link(this.modularSources, to, from);
      }
    });
  }

  /** `seeds` and what is computed from them, up to any of `ends`. */
  after(seeds: Iterable<Value>, ends: ReadonlySet<Value>): Set<Value> {
    const reached = new Set([...seeds].filter((seed) => !ends.has(seed)));
    for (const value of reached) for (const user of this.users.get(value) ?? []) if (!ends.has(user)) reached.add(user);
    return reached;
  }

  /** `seeds`, and the values that they are computed from by modular arithmetic. A widening cast ends a strict search. */
  before(seeds: Iterable<Value>, { strict = false } = {}): Set<Value> {
    const reached = new Set(seeds);
    for (const value of reached) {
      for (const source of this.modularSources.get(value) ?? []) {
        if (!strict || bitsOf(source.dtype) >= bitsOf(value.dtype)) reached.add(source);
      }
    }
    return reached;
  }
}

/** The operands of which the operation uses only the low bits. */
function truncatedBy({ fn, args, results: [{ dtype }] }: MapOp): readonly Value[] {
  if (fn === "cast") return isInteger(dtype) && bitsOf(dtype) <= bitsOf(args[0].dtype) ? args : [];
  // In JavaScript, shifting a bigint to the right brings in the bits that are lost here.
  return BITWISE.has(fn) && !(fn === "shr" && bitsOf(dtype) === 64) ? args : [];
}

/** Why a wrap would be a surprise. */
export type WrapKind = "argument" | "unsigned" | "bigint";

interface Suspect {
  readonly op: MapOp;
  readonly kind: WrapKind;
  /** Whether to warn without waiting for it to wrap. */
  readonly isLikely: boolean;
}

const ARITHMETIC: ReadonlySet<ElementOpName> = new Set(["add", "sub", "mul", "neg", "shl"]);

function findSuspects(body: Block, notes: WrapNotes): Suspect[] {
  const flow = new IntegerFlow(body);
  const { maps } = flow;
  const definitions = definitionsOf(body);
  const truncated = flow.before([...notes.truncated, ...maps.flatMap(truncatedBy)]);
  // A store keeps the low bits too, as a typed array does.
  const stored = flow.before(flow.stored, { strict: true });
  const fromArguments = flow.after(notes.wholeArguments, notes.stated);
  const unsignedShifts = maps.filter(({ fn, results }) => fn === "shr" && !isSigned(results[0].dtype));
  const fromShifts = flow.after(
    unsignedShifts.flatMap(({ results }) => results),
    notes.stated,
  );
  const conversions = maps.filter(
    ({ fn, results }) => fn === "ratio" || (fn === "cast" && !isInteger(results[0].dtype)),
  );
  const converted = flow.before(conversions.flatMap(({ args }) => args));
  const isConstant = (value: Value): boolean => definitions.get(value)?.kind === "constant";

  return maps.flatMap((op): Suspect[] => {
    const {
      fn,
      args,
      results: [result],
    } = op;
    if (!ARITHMETIC.has(fn) || truncated.has(result)) return [];
    const isOnlyStored = stored.has(result) && !converted.has(result);
    if (notes.bigints.has(result)) return isOnlyStored ? [] : [{ op, kind: "bigint", isLikely: false }];
    if (notes.differences.has(result)) {
      if (isOnlyStored || args.some((arg) => notes.stated.has(arg) && !isConstant(arg))) return [];
      // A scalar is mostly a count or a position, as in `(n >>> 1) - 1`, and seldom goes below 0.
      const isLikely = args.some((arg) => fromShifts.has(arg)) && (result.shape.length > 0 || converted.has(result));
      return isLikely || fn === "sub" || fn === "neg" ? [{ op, kind: "unsigned", isLikely }] : [];
    }
    // A generator such as `seed * 1664525 + 1013904223` stores its state, and wraps on purpose.
    if (isOnlyStored && (fn !== "mul" || args.some(isConstant))) return [];
    return fromArguments.has(result) ? [{ op, kind: "argument", isLikely: false }] : [];
  });
}

export const WRAP_HINTS: Readonly<Record<WrapKind, string>> = {
  argument:
    "a whole number is passed as an integer: declare its dtype, as in kernel(fn, { parameters: { scale: f32 } }), or write Math.imul(a, b) or i32(a * b) if it is meant to wrap",
  unsigned: `to keep the wrap, cast the result to its own dtype, as in u32(a - b); for a signed result convert first, as in i32(x >>> 4) - 8, or with i64 if the value can reach 2^31: ${NARROWING_HINT}`,
  bigint:
    "a bigint has 64 bits in a kernel: keep it within them, or write BigInt.asIntN(64, x) or BigInt.asUintN(64, x) if it is meant to wrap",
};

/** The warnings that need no run. */
export function likelyWraps(body: Block, notes: WrapNotes): KernelWarning[] {
  if (notes.differences.size === 0) return [];
  return findSuspects(body, notes)
    .filter(({ isLikely }) => isLikely)
    .map(({ op }) => ({
      code: "unsigned-wrap",
      message: `\`>>>\` gives a ${op.results[0].dtype}, so this wraps to a huge number where it would be negative`,
      hint: WRAP_HINTS.unsigned,
      span: op.span,
    }));
}

/** The operations that `ref` is to watch, by their results. */
export function watchedWraps(body: Block, notes: WrapNotes): Map<Value, WrapKind> {
  if (notes.differences.size + notes.wholeArguments.size + notes.bigints.size === 0) return new Map();
  const suspects = findSuspects(body, notes).filter(({ isLikely }) => !isLikely);
  return new Map(suspects.map(({ op, kind }) => [op.results[0], kind]));
}
