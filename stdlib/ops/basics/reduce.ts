import { elementCount } from "../../../compiler/ir/tile.js";
import { i32, i64, type DType, type Element } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { isBigInteger, isFloat, type Scalar } from "../../../core/dtypes.js";
import { showList } from "../../../runtime/checks.js";
import type { Among, DTypesOf } from "../../../runtime/tensor/host-types.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { BOOLEAN, checkAxis, checkTypedResult } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { Asking, ResultRules, Unasked, WithCalls } from "../../registry/result-types.js";
import { isGpu } from "../shared/machines.js";
import { launchCopy } from "../shared/map.js";
import { indicesOf, plus, readExactly, write } from "../shared/plain.js";
import { accumulatorFor, floatFor, sumFor, totalFor } from "../shared/precision.js";
import { ALONG_ROWS, asRowBlocks, RowBlock, rowBlocks, sweepTiling } from "../shared/rows.js";
import { lastSize } from "../shared/sizes.js";
import { mergeAxes, range, restrided } from "../shared/views.js";
import { firstOf, ranking, type Ranked } from "./ranking.js";
import { sweepOver } from "./sweeps.js";
import { sumWithoutWrapping, termOf } from "./wide-sums.js";

/** The values of `Reduction`. */
const REDUCTIONS = ["sum", "prod", "mean", "max", "min", "argmax", "argmin"] as const;
/** What `reduce` computes. `argmax` and `argmin` give positions, and the others values. */
export type Reduction = (typeof REDUCTIONS)[number];

interface ReduceConstants {
  KIND: Reduction;
  /** What it computes in. */
  DTYPE: DType<number>;
  ROWS: number;
  WIDTH: number;
}

interface FoldConstants extends ReduceConstants {
  /** Sums the high halves of 64-bit integers. */
  HIGH: boolean;
  /** The elements were integers, even if `DTYPE` is a float. */
  INTEGERS: boolean;
}

/**
 * With `n` blocks along the grid's second axis, each reduces every `n`th piece of a row, and writes a column of `out`.
 */
const foldKernel = kernel(
  (x: Tensor, out: Tensor, count: number, { KIND, DTYPE, HIGH, INTEGERS, ROWS, WIDTH }: FoldConstants) => {
    const rows = new RowBlock(x, ROWS, WIDTH);
    const isExtreme = KIND === "max" || KIND === "min";
    const combine = (a: number, b: number): number =>
      KIND === "max" ? Math.max(a, b) : KIND === "min" ? Math.min(a, b) : KIND === "prod" ? a * b : a + b;
    // An element may be taken twice for an extreme, so the first one stands in for an identity.
    const identity = isExtreme ? rows.loadColumn(x) : Number(KIND === "prod");
    let partial = t.broadcastTo(t.cast(identity, DTYPE), [ROWS, WIDTH]);
    for (let piece = t.bid(1); piece < rows.pieces; piece += t.numBlocks(1)) {
      const combined = combine(partial, termOf(rows.load(x, piece), DTYPE, HIGH));
      partial = KIND === "sum" || KIND === "mean" || rows.isInside(piece) ? combined : partial;
    }
    let total = t[KIND === "mean" ? "sum" : (KIND as "sum")](partial, ALONG_ROWS);
    // A product of integers is 0 if one of them is, even after a float has overflowed on the others.
    if (KIND === "prod" && INTEGERS) total = total !== total || total === 0 ? 0 : total;
    rows.store(out, t.bid(1), t.cast(KIND === "mean" ? t.cast(total, floatFor(out.dtype)) / count : total, out.dtype));
  },
  { name: "reduce" },
);

/** As `foldKernel`. `positions` says where the elements of `x` came from, and `values` takes those that are found. */
const searchKernel = kernel(
  (
    x: Tensor,
    positions: Tensor | undefined,
    values: Tensor | undefined,
    out: Tensor,
    { KIND, DTYPE, ROWS, WIDTH }: ReduceConstants,
  ) => {
    const rows = new RowBlock(x, ROWS, WIDTH);
    const first = (a: Ranked, b: Ranked): number[] =>
      firstOf(a, b, KIND === "argmax" ? "descending" : "ascending after NaN");
    let value = t.zeros([ROWS, WIDTH], DTYPE);
    let position = t.full([ROWS, WIDTH], -1, out.dtype);
    for (let piece = t.bid(1); piece < rows.pieces; piece += t.numBlocks(1)) {
      const here = t.cast(positions ? rows.load(positions, piece) : rows.columns(piece), out.dtype);
      const found = [t.cast(rows.load(x, piece), DTYPE), rows.isInside(piece) ? here : -1];
      [value, position] = first([value, position], found);
    }
    const best = t.reduce([value, position], first, ALONG_ROWS);
    if (values) rows.store(values, t.bid(1), best[0]);
    rows.store(out, t.bid(1), best[1]);
  },
  { name: "arg_reduce" },
);

/** The options of `reduce`. */
export interface ReduceOptions {
  /** One axis or several, counted from the end if negative. By default all. */
  readonly axis?: number | readonly number[];
  /** Keeps the reduced axes, with size 1. */
  readonly keepDims?: boolean;
  /** The dtype of the result. Integers are summed and multiplied in as many bits as it has. */
  readonly dtype?: DType<Element>;
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor<Element>;
}

/** A checked call of `reduce`, as an implementation gets it. */
export interface ReduceCall {
  /** The tensor to reduce. */
  readonly x: Tensor;
  /** What to compute. */
  readonly kind: Reduction;
  /** The axes to reduce, in ascending order. */
  readonly axes: readonly number[];
  /** The tensor to fill. It has the reduced axes, with size 1, only if `keepDims` was set. */
  readonly out: Tensor;
}

const positionsFor = (count: number): DType<number> => (count < 2 ** 31 ? i32 : i64);

function resultDType(kind: Reduction, dtype: DType<number>, count: number): DType<number> {
  if (kind === "argmax" || kind === "argmin") return positionsFor(count);
  if (kind === "max" || kind === "min") return dtype;
  if (kind === "mean") return isFloat(dtype.name) ? dtype : floatFor(dtype);
  return totalFor(dtype);
}

function computedIn({ kind, x, out }: ReduceCall): DType<number> {
  if (/max|min/.test(kind)) return sumFor(x.dtype);
  // A product soon outgrows 64 bits, but not a float.
  const isFloatProduct = kind === "prod" && !isFloat(x.dtype.name) && isFloat(out.dtype.name);
  return isFloatProduct ? floatFor(out.dtype) : accumulatorFor(x.dtype, out.dtype);
}

/** `x` with the reduced axes last, and `out` with the others only. */
function arranged({ x, axes, out }: ReduceCall): [Tensor, Tensor] {
  const kept = range(x.shape.length).filter((axis) => !axes.includes(axis));
  const keepsDims = out.shape.length > kept.length;
  const only = (values: readonly number[]): readonly number[] => (keepsDims ? kept.map((i) => values[i]) : values);
  return [x.permute([...kept, ...axes]), restrided(out, only(out.shape), only(out.strides))];
}

/** `x` with all its axes from `first` on as one: a view if their strides allow it, else a copy. */
function withOneLastAxis(context: Context, x: Tensor, first: number): Tensor {
  const outer = x.shape.slice(0, first);
  const [tail] = mergeAxes([restrided(x, x.shape.slice(first), x.strides.slice(first))]);
  const shape = [...outer, elementCount(tail.shape)];
  if (tail.shape.length === 1) return restrided(x, shape, [...x.strides.slice(0, first), ...tail.strides]);
  const dense = context.scratch(x.shape, x.dtype);
  launchCopy(context, x, dense);
  return dense.reshape(shape);
}

const SPACE = { cpu: { ROWS: [1, 16, 64], WIDTH: [16, 256] }, gpu: { WIDTH: [32, 256], warps: [2, 4, 8] } };

function launchPasses(call: ReduceCall, context: Context, highHalf = false): void {
  const [source, target] = arranged(call);
  const [x, out] = asRowBlocks([withOneLastAxis(context, source, target.shape.length), target.unsqueeze(-1)]);
  const { kind } = call;
  const count = lastSize(x);
  const DTYPE = computedIn(call);

  const isSearch = kind.startsWith("arg");
  const widest = isSearch && out.dtype === i64 ? i64 : DTYPE;
  const { parts, ...first } = sweepOver(context, isSearch ? "search" : "fold", x, widest, SPACE);

  const pass = (KIND: Reduction, [from, positions]: Tensor[], [to, values]: Tensor[]): void => {
    const tiles =
      from === x ? first : { tiling: sweepTiling(context, from), space: isGpu(context) ? undefined : SPACE };
    const grid = ({ ROWS }: ReduceConstants): number[] => [rowBlocks(from, ROWS), lastSize(to)];
    const setup = { constants: { KIND, DTYPE }, ...tiles };
    const constants = { KIND, DTYPE, HIGH: highHalf && from === x, INTEGERS: !isFloat(x.dtype.name) };
    if (isSearch) context.launch(searchKernel, grid, [from, positions, values, to], setup);
    else context.launch(foldKernel, grid, [from, to, count], { ...setup, constants });
  };
  if (parts === 1) return pass(kind, [x], [out]);

  const partials = context.scratch(x.shape.with(-1, parts), DTYPE);
  const positions = isSearch ? [context.scratch(partials.shape, out.dtype)] : [];
  pass(kind === "mean" ? "sum" : kind, [x], [...positions, partials]);
  pass(kind, [partials, ...positions], [out]);
}

function launchReduction(call: ReduceCall, context: Context): void {
  const { x, kind, axes, out } = call;
  const isFloatSum = (kind === "sum" || kind === "mean") && isFloat(out.dtype.name);
  if (!isBigInteger(x.dtype.name) || !isFloatSum) return launchPasses(call, context);
  const divisor = kind === "mean" ? elementCount(axes.map((axis) => x.shape[axis])) : 1;
  sumWithoutWrapping(context, { dtype: x.dtype, out, divisor }, (sums, highHalf) =>
    launchPasses({ ...call, kind: "sum", out: sums }, context, highHalf),
  );
}

const PLAIN_REDUCTIONS: Readonly<Record<Reduction, (row: Scalar[]) => Scalar>> = {
  sum: (row) => (row.length === 0 ? 0 : row.reduce(plus)),
  prod: (row) => (row.length === 0 ? 1 : row.reduce((a, b) => (a as number) * (b as number))),
  mean: (row) => Number(PLAIN_REDUCTIONS.sum(row)) / row.length,
  max: (row) => row.reduce((a, b) => (typeof a === "number" ? Math.max(a, b as number) : a > b ? a : b)),
  min: (row) => row.reduce((a, b) => (typeof a === "number" ? Math.min(a, b as number) : a < b ? a : b)),
  argmax: (row) => ranking(row, "descending")[0],
  argmin: (row) => ranking(row, "ascending after NaN")[0],
};

/** The rule for the dtype of each reduction. Only positions among more than 2^31 elements break it, and are `i64`. */
interface RuleOfReduction {
  /** Wide enough for a sum. */
  sum: "total";
  /** As for a sum. */
  prod: "total";
  /** A float, even of integers. */
  mean: "float";
  /** One of the elements. */
  max: "same";
  /** One of the elements. */
  min: "same";
  /** A position. */
  argmax: "index";
  /** A position. */
  argmin: "index";
}

/** The calls of `reduce` whose result has a dtype that TypeScript can tell. */
export interface ReduceCalls {
  /** The dtype follows from the tensor's and the reduction. */
  <T extends Element, Kind extends Reduction>(
    source: Tensor<T>,
    kind: Kind,
    options?: ReduceOptions & Unasked,
  ): Tensor<Among<ResultRules<DTypesOf<T>>[RuleOfReduction[Kind]]>>;
  /** The options name the dtype. */
  <U extends Element>(
    source: Tensor<Element>,
    kind: Reduction,
    options: ReduceOptions & Asking<U>,
  ): Tensor<Among<DTypesOf<U>>>;
}

const reduceOperator = defineOperator({
  name: "reduce",
  check(check, source: Tensor<Element>, kind: Reduction, options: ReduceOptions = {}): ReduceCall {
    const { axis, keepDims = false } = check.options(options, ["axis", "keepDims", "dtype", "out"]);
    const x = check.input("x", source);
    check.oneOf("kind", kind, REDUCTIONS);
    check.oneOf("keepDims", keepDims, BOOLEAN);
    const given = [axis ?? range(x.shape.length)].flat().map((each) => checkAxis(check, x, each));
    if (new Set(given).size < given.length) check.fail("bad-axis", `got an axis twice in ${showList(given)}`);
    const axes = range(x.shape.length).filter((each) => given.includes(each));
    const count = elementCount(axes.map((each) => x.shape[each]));
    if (count === 0 && /max|min/.test(kind)) check.fail("empty-reduction", `cannot take the ${kind} of no elements`);
    const shape = x.shape.flatMap((size, i) => (!axes.includes(i) ? size : keepDims ? 1 : []));
    const dtype = resultDType(kind, x.dtype, count);
    const out = checkTypedResult(check, options, { shape, dtype, inPlace: [x] });
    if (kind.startsWith("arg")) check.input("out", out, { dtype: [i64, dtype] });
    return { x, kind, axes, out };
  },
  reference(call) {
    const [x, out] = arranged(call);
    const at = readExactly(x);
    const reduced = indicesOf(x.shape.slice(out.shape.length));
    write(out, (...index) => PLAIN_REDUCTIONS[call.kind](reduced.map((rest) => at(...index, ...rest))));
  },
  implementations: [{ name: "two-pass", run: launchReduction }],
});

/**
 * Folds `x` along some axes. Sums of narrow integers and booleans are `i32`, and of fp8 `f32`. A position counts in
 * row-major order over the reduced axes; the first NaN has it, or else the first extreme.
 */
export const reduce = reduceOperator as WithCalls<typeof reduceOperator, ReduceCalls>;
