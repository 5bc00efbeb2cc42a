/** The convolution of images of [N, H, W, C]. */
import { i64, type DType, type Element } from "../../../compiler/api/dtypes.js";
import { ALIGNMENT } from "../../../compiler/signature.js";
import { bytesOf } from "../../../core/dtypes.js";
import { showList } from "../../../runtime/checks.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Among, DTypesOf } from "../../../runtime/tensor/host-types.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import type { Checks } from "../../registry/checks.js";
import type { Context, Machine } from "../../registry/context.js";
import { defineOperator, type Operator } from "../../registry/operator.js";
import type { Asking, ResultRules, Unasked } from "../../registry/result-types.js";
import { checkFinish, finishArguments, finishPlainly, outputsOf, plainFinish, withViews } from "../matmul/epilogue.js";
import type { Epilogue, Finish, FinishOptions, Operands } from "../matmul/epilogue.js";
import { placeCount } from "../matmul/places.js";
import { launchInParts } from "../matmul/split.js";
import { checkFactor, productDType, sumsOf } from "../matmul/tiling.js";
import { spreadOf } from "../shared/batches.js";
import { launchCopy } from "../shared/map.js";
import { read, sumOver } from "../shared/plain.js";
import { sumFor } from "../shared/precision.js";
import { lastSize } from "../shared/sizes.js";
import { mergeAxes, range, restrided } from "../shared/views.js";
import { hasAlignedRuns } from "../shared/wide-accesses.js";
import { stripKernel } from "./convolution-strips.js";
import { directKernel, implicitKernel } from "./convolution-kernels.js";
import { DIRECT_TILINGS, IMPLICIT_TILINGS, splitsOf, stripSetup, type ImplicitProblem } from "./convolution-tilings.js";
import { checkPair, contiguous, countWindows, tapAt, withChannelsLast, type NumberOrPair, type Sliding } from "./window.js";

/** The options of `conv2d` that do not depend on how many results it has. */
interface CommonOptions<O extends Operands> {
  /** The distance from one window to the next. By default 1. */
  readonly stride?: NumberOrPair;
  /** How many rows and columns of zeros lie on each side of the image. By default 0. */
  readonly padding?: NumberOrPair;
  /** The distance from one element of a window to the next. By default 1. */
  readonly dilation?: NumberOrPair;
  /** Into how many equal parts the channels and the filters are cut. A filter sees only its own part. By default 1. */
  readonly groups?: number;
  /** What is added for each filter, as [F], before the epilogue. */
  readonly bias?: Tensor;
  /** What the epilogue gets by name: numbers, and tensors that broadcast to the result. */
  readonly operands?: O;
}

/** The options of `conv2d`, where it has one result. */
export interface Conv2dOptions<O extends Operands = Operands> extends CommonOptions<O> {
  /** A function that is applied to each element before it is stored. It is compiled into the kernel, so define it once. */
  readonly epilogue?: Epilogue<O, number | boolean>;
  /** The dtype of the result, if there is no `out`. */
  readonly dtype?: DType<Element>;
  /** A tensor that takes the result, in place of a new one. It may be an operand, but must overlap no other input. */
  readonly out?: Tensor<Element>;
}

/** The options of `conv2d`, where its epilogue returns several values by name. */
export interface Conv2dOutputsOptions<O extends Operands, Name extends string> extends CommonOptions<O> {
  /** Gives one element of each result from an element of the convolution. It is compiled into the kernel. */
  readonly epilogue: Epilogue<O, Readonly<Record<NoInfer<Name>, number | boolean>>>;
  /** For each name a tensor, or the dtype of a new one. */
  readonly out: Readonly<Record<Name, Tensor<Element> | DType<Element>>>;
}

/** The options of `conv2d`, with one result or with several. */
export type AnyConv2dOptions = CommonOptions<Operands> & Pick<FinishOptions, "epilogue" | "dtype" | "out">;

/** The forms of `conv2d`, which differ in what TypeScript knows about the result. */
export interface Conv2dFunction {
  /** Gives floats for floats, and for bytes `i32`, or `f32` after an epilogue or a bias of floats. */
  <T extends number, O extends Operands = Record<never, never>>(
    x: Tensor<T>,
    w: Tensor,
    options?: Conv2dOptions<O> & Unasked,
  ): Tensor<Among<ResultRules<DTypesOf<T>>["finishedProduct"]>>;
  /** Gives the dtype that the options name. */
  <U extends Element, O extends Operands = Record<never, never>>(
    x: Tensor,
    w: Tensor,
    options: Conv2dOptions<O> & Asking<U>,
  ): Tensor<Among<DTypesOf<U>>>;
  /** Gives one result. */
  <O extends Operands = Record<never, never>>(x: Tensor, w: Tensor, options?: Conv2dOptions<O>): Tensor;
  /** Gives a tensor for each value that the epilogue returns by name. */
  <Name extends string, O extends Operands = Record<never, never>>(
    x: Tensor,
    w: Tensor,
    options: Conv2dOutputsOptions<O, Name>,
  ): Record<Name, Tensor>;
}

/** A checked call of `conv2d`, as an implementation gets it. The bias is `c`. */
export interface Conv2dCall extends Finish {
  /** The images, as [N, H, W, C]. */
  readonly x: Tensor;
  /** The filters, as [F, R, S, C / groups]. */
  readonly w: Tensor;
  /** Into how many parts the channels and the filters are cut. */
  readonly groups: number;
  /** The window, and the result's height and width. */
  readonly sliding: Sliding;
}

const OPTION_NAMES = [
  "stride",
  "padding",
  "dilation",
  "groups",
  "bias",
  "epilogue",
  "operands",
  "dtype",
  "out",
] as const;

function checkConvolution(check: Checks, x: Tensor, w: Tensor, options: AnyConv2dOptions = {}): Conv2dCall {
  const {
    stride = 1,
    padding = 0,
    dilation = 1,
    groups: given = 1,
    bias,
    ...rest
  } = check.options(options, OPTION_NAMES);
  const [images, , , channels] = checkFactor(check, "x", x, ["N", "H", "W", "C"]).shape;
  const [filters, ...filter] = check.input("w", w, { shape: ["F", "R", "S", "C / groups"], dtype: x.dtype }).shape;
  const groups = check.number("groups", given, { whole: true, min: 1 });
  if (filter[2] * groups !== channels) {
    const problem = `has ${channels} channels in x, but ${groups} times ${filter[2]} in w, which is ${showList(w.shape)}`;
    check.fail(
      "shape-mismatch",
      problem,
      "channels come last: for PyTorch's layouts, pass x and w as .permute([0, 2, 3, 1])",
    );
  }
  if (filters % groups !== 0) check.fail("shape-mismatch", `cannot cut ${filters} filters into ${groups} groups`);
  const window = {
    size: filter.slice(0, 2),
    stride: checkPair(check, "stride", stride, 1),
    padding: checkPair(check, "padding", padding, 0),
    dilation: checkPair(check, "dilation", dilation, 1),
  };
  const counts = countWindows(check, x, window);
  const c = check.optional("bias", bias, { shape: [filters] });
  const finish = checkFinish(check, { ...rest, c }, [images, ...counts, filters], productDType(x.dtype));
  return { x, w, groups, sliding: { ...window, counts }, ...finish };
}

function convolvePlainly(call: Conv2dCall): void {
  const [x, w] = [call.x, call.w].map(read);
  const [filters, rows, columns, channels] = call.w.shape;
  const [, height, width] = call.x.shape;
  finishPlainly(call, sumFor(call.x.dtype), (image, p, q, filter) => {
    const first = Math.floor(filter / (filters / call.groups)) * channels;
    return sumOver(rows * columns, (tap) => {
      const [r, s] = [Math.floor(tap / columns), tap % columns];
      const [row, column] = tapAt(call.sliding, [p, q], [r, s]);
      const isInside = row >= 0 && row < height && column >= 0 && column < width;
      return sumOver(channels, (c) => (isInside ? x(image, row, column, first + c) : 0) * w(filter, r, s, c));
    });
  });
}

const depthOf = ({ w }: Conv2dCall): number => w.shape[1] * w.shape[2] * w.shape[3];

function sumsOfCall(call: Conv2dCall): DType<number> {
  return sumsOf(call.x.dtype, depthOf(call), isTensor(call.out) && !call.epilogue ? call.out.dtype : undefined);
}

const tensorsOf = (finish: Finish): Tensor[] =>
  [...outputsOf(finish), finish.c, ...Object.values(finish.operands)].filter(isTensor) as Tensor[];

/** Views of [...pixel, filter], with as few axes of pixels as all their strides allow. `x` is of the same pixels. */
function byPixels(call: Conv2dCall, x?: Tensor): { finish: Finish; x: Tensor | undefined } {
  const { shape } = outputsOf(call)[0];
  const given = tensorsOf(call);
  const [flat, ...views] = mergeAxes([x, ...given.map((each) => each.broadcastTo(shape))], 1);
  return { finish: withViews(call, (each) => views[given.indexOf(each)]), x: flat };
}

/** [...pixel, group * channel] as [...pixel, group, pixel, channel]. */
function byGroups(x: Tensor, groups: number): Tensor {
  const size = lastSize(x) / groups;
  const across = groups > 1 ? size * x.strides[x.strides.length - 1] : 0;
  return restrided(x, [...x.shape.slice(0, -2), groups, lastSize(x, 2), size], x.strides.toSpliced(-2, 0, across));
}

/** On a GPU, a launch that only rearranges the filters pays from this many elements of the result. */
const LEAST_TO_REARRANGE = 2 ** 19;

/** As [group, filter, tap * channel]. It is a copy where the strides need that, or where aligned rows pay for one. */
function filterRows(context: Context, call: Conv2dCall): Tensor {
  const { w, groups } = call;
  const [filters, ...filter] = w.shape;
  const depth = depthOf(call);
  const [first] = mergeAxes([restrided(w, filter, w.strides.slice(1))]);
  const perChunk = ALIGNMENT / bytesOf(w.dtype.name);
  const isSlow = context.deviceType === "cuda" && (first.strides[0] !== 1 || w.strides[0] % perChunk !== 0);
  const isCopied = first.shape.length > 1 || (isSlow && outputsOf(call)[0].size >= LEAST_TO_REARRANGE);
  let rows = restrided(w, [filters, depth], [w.strides[0], first.strides[0]]);
  if (isCopied && depth > 0) {
    rows = context.scratch([filters, cdiv(depth, perChunk) * perChunk], w.dtype).slice(1, 0, depth);
    launchCopy(context, w, restrided(rows, w.shape, [rows.strides[0], filter[1] * filter[2], filter[2], 1]));
  }
  return restrided(rows, [groups, filters / groups, depth], [(filters / groups) * rows.strides[0], ...rows.strides]);
}

/** The pixels of `x` that windows of one tap read, if none of those lies in the padding. */
function pointsOf({ x, sliding: { size, stride, padding, counts } }: Conv2dCall): Tensor | undefined {
  const isPointwise = size.every((taps, axis) => taps === 1 && padding[axis] === 0 && stride[axis] === 1);
  return isPointwise ? restrided(x, [x.shape[0], ...counts, x.shape[3]], x.strides) : undefined;
}

/** Below this many rows in each of its matrices, plain tiles of `x` would be mostly empty. */
const LEAST_ROWS = 49;
const LONGEST_RUN = 256;

function launchImplicit(call: Conv2dCall, context: Context): void {
  const { groups, sliding } = call;
  const points = pointsOf(call);
  const plain = points && byPixels(call, points);
  const gathered = byPixels(call);
  const rowsOf = ({ finish }: typeof gathered): number => lastSize(outputsOf(finish)[0], 2);
  const chosen = plain && rowsOf(plain) >= Math.min(LEAST_ROWS, rowsOf(gathered)) ? plain : gathered;
  const finish = withViews(chosen.finish, (each) => byGroups(each, groups));
  const x = chosen.x ? byGroups(chosen.x, groups) : withChannelsLast(context, call.x);
  const w = filterRows(context, call);

  const [out] = outputsOf(finish);
  const sums = sumsOfCall(call);
  const channels = lastSize(call.w);
  const run = Math.min(LONGEST_RUN, channels & -channels) || 1;
  const hasRuns = x.strides.at(-1) === 1 && run * bytesOf(x.dtype.name) >= ALIGNMENT;
  const isAligned = [x, w].every(hasAlignedRuns);
  const hasMatrices = tensorsOf(finish).filter((each) => spreadOf(each) === "matrix").length > 1;
  const isCpu = context.deviceType === "cpu";
  const problem: ImplicitProblem = {
    dtype: x.dtype.name,
    reads: chosen.x && (isAligned || isCpu) ? "tiles" : hasRuns && isAligned ? "runs" : "elements",
    isHeavy: sums === i64 || hasMatrices || !hasAlignedRuns(out),
    groups,
    pixels: out.size / (groups * lastSize(out)),
    filters: lastSize(out),
    depth: lastSize(w),
    run,
  };
  const { tiling, setup } = IMPLICIT_TILINGS.choose(context, problem);
  const splits = sums === i64 ? 1 : splitsOf(context, problem, tiling);
  function launch(own: Finish): void {
    const { FORM, args } = finishArguments(own, sums, context);
    context.launch(
      implicitKernel,
      ({ BM, BN }) => [placeCount(out, [BM, BN]), splits],
      [x, w, chosen.x ? undefined : sliding, args],
      { ...setup, constants: { FORM, WIDE: sums === i64, RUN: chosen.x ? 1 : run, SPLIT: splits > 1 } },
    );
  }
  if (splits === 1) launch(finish);
  else launchInParts(context, { finish, sums, splits }, (partials) => launch(plainFinish(partials)));
}

/** Up to this many products for each tap of a group, a GPU's ordinary arithmetic keeps up with its memory. */
const MOST_DIRECT_TERMS = 16;
/** A window that is no wider has each of its rows unrolled. */
const MOST_UNROLLED = 5;

function objectionToSmallGroups(call: Conv2dCall): string | undefined {
  const [filters, , , channels] = call.w.shape;
  const terms = (filters / call.groups) * channels;
  if (sumsOfCall(call) === i64) return "the sums need 64 bits";
  if (call.groups === 1 || terms === 0) return "the channels are not in groups";
  return terms <= MOST_DIRECT_TERMS ? undefined : "the groups are large enough for a product";
}

/** As [row, column, filter * channel]. It is a copy where the strides need that, or where contiguous rows pay for one. */
function filtersByTap(context: Context, call: Conv2dCall): Tensor {
  const byTap = call.w.permute([1, 2, 0, 3]);
  const [rows, columns, filters, channels] = byTap.shape;
  const isWorthCopying = context.deviceType === "cpu" || outputsOf(call)[0].size >= LEAST_TO_REARRANGE;
  if (channels === 1 && (byTap.strides[2] === 1 || !isWorthCopying)) return byTap.select(3, 0);
  return contiguous(context, byTap).reshape([rows, columns, filters * channels]);
}

function launchDirect(call: Conv2dCall, context: Context): void {
  const { groups, sliding } = call;
  const { finish } = byPixels(call);
  const [out] = outputsOf(finish);
  const x = withChannelsLast(context, call.x);
  const w = filtersByTap(context, call);
  const CHANNELS = lastSize(call.w);
  const FILTERS = lastSize(out) / groups;
  const TAPS = sliding.size[1] <= MOST_UNROLLED ? sliding.size[1] : 1;
  const SUMS = sumsOfCall(call);
  const { setup } = DIRECT_TILINGS.choose(context, {
    dtype: x.dtype.name,
    isAligned: [x, out].every((each) => each.strides.at(-1) === 1 && hasAlignedRuns(each)),
    pixels: out.size / lastSize(out),
    groups,
    terms: CHANNELS * FILTERS,
  });
  const { FORM, args } = finishArguments(finish, SUMS, context);
  context.launch(directKernel, ({ BM, GROUPS }) => placeCount(out, [BM, GROUPS * FILTERS]), [x, w, sliding, args], {
    ...setup,
    constants: { FORM, SUMS, CHANNELS, FILTERS, TAPS },
  });
}

/** The taps are unrolled, and a strip holds all the columns that they span. */
const STRIP_LIMITS = { taps: 49, stride: 4, span: 128 };

function objectionToStrips(call: Conv2dCall, { deviceType }: Machine): string | undefined {
  const { size, stride, dilation } = call.sliding;
  if (deviceType !== "cpu") return "a GPU would pass the slices through shared memory";
  const { taps, stride: longest, span } = STRIP_LIMITS;
  const isSmall = size[0] * size[1] <= taps && stride[1] <= longest && size[1] * dilation[1] <= span;
  return isSmall ? objectionToSmallGroups(call) : "the window is too large";
}

function launchStrips(call: Conv2dCall, context: Context): void {
  const { padding, size, stride, dilation } = call.sliding;
  const [out] = outputsOf(call);
  const finish = withViews(call, (each) => each.broadcastTo(out.shape));
  const w = contiguous(context, call.w.permute([3, 1, 2, 0]));
  const x = withChannelsLast(context, call.x);
  const phases = range(stride[1]).map((phase) => {
    const rest = x.slice(2, phase);
    return restrided(rest, rest.shape.with(2, cdiv(rest.shape[2], stride[1])), x.strides.with(2, x.strides[2] * stride[1]));
  });
  const SUMS = sumsOfCall(call);
  const { FORM, args } = finishArguments(finish, SUMS, context);
  const constants = { FORM, SUMS, CHANNELS: w.shape[0], FILTERS: lastSize(w) / call.groups, WINDOW: { size, stride, padding, dilation } };
  context.launch(stripKernel, ({ BM, BN }) => placeCount(out, [BM, BN]), [phases, w, args], {
    constants,
    ...stripSetup(out),
  });
}

/** The methods that `conv2d` has as an operator, but for `reference`, which has the overloads of `conv2d` itself. */
type Methods = Omit<Operator<[x: Tensor, w: Tensor, options?: AnyConv2dOptions], Conv2dCall>, "reference">;

/**
 * `epilogue(convolution + bias)` as [N, P, Q, F], of images `x`, [N, H, W, C], and filters `w`, [F, R, S, C / groups],
 * with any strides. As in PyTorch, the filters are not flipped. The dtypes are as for `matmul`.
 */
export const conv2d = defineOperator({
  name: "conv2d",
  check: checkConvolution,
  reference: convolvePlainly,
  implementations: [
    { name: "strips", supports: (call, machine) => objectionToStrips(call, machine) ?? true, run: launchStrips },
    { name: "direct", supports: (call) => objectionToSmallGroups(call) ?? true, run: launchDirect },
    { name: "implicit-product", run: launchImplicit },
  ],
}) as unknown as Conv2dFunction & Methods & { readonly reference: Conv2dFunction };
