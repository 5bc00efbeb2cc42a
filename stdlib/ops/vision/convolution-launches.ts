/** The implementations of `conv2d`: the views that they make of a call, and their launches. */
import { i64, type DType } from "../../../compiler/api/dtypes.js";
import { ALIGNMENT } from "../../../compiler/signature.js";
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import { asPartials } from "../../../runtime/tuning/partials.js";
import type { Context, Machine } from "../../registry/context.js";
import { finishArguments, outputsOf, plainFinish, withViews } from "../matmul/epilogue.js";
import type { Finish } from "../matmul/epilogue.js";
import { placeCount } from "../matmul/places.js";
import { isAligned as hasAlignedRuns, loadOf } from "../matmul/problem.js";
import { launchInParts } from "../matmul/split.js";
import { sumsOf } from "../matmul/tiling.js";
import { launchCopy } from "../shared/map.js";
import { lastSize } from "../shared/sizes.js";
import { mergeAxes, range, restrided } from "../shared/views.js";
import { stripKernel } from "./convolution-strips.js";
import { directKernel, implicitKernel } from "./convolution-kernels.js";
import { DIRECT_TILINGS, IMPLICIT_TILINGS, splitsOf, stripSetup, type ImplicitProblem } from "./convolution-tilings.js";
import { contiguous, withChannels, withChannelsLast, type Sliding } from "./window.js";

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

/**
 * A GPU would gather odd channels, such as an image's three, one element at a time for each tap. Where there is enough
 * work, it is faster to copy them once, with channels of zeros that make whole runs.
 */
function withWholeRuns(call: Conv2dCall, context: Context): Conv2dCall {
  const { x, w, groups } = call;
  const run = ALIGNMENT / bytesOf(x.dtype.name);
  const channels = cdiv(lastSize(x), run) * run;
  const isRepeated = depthOf(call) >= 4 * lastSize(x) && outputsOf(call)[0].size >= LEAST_TO_REARRANGE;
  if (context.deviceType !== "cuda" || groups > 1 || channels === lastSize(x) || !isRepeated) return call;
  return { ...call, x: withChannels(context, x, channels), w: withChannels(context, w, channels) };
}

export function launchImplicit(given: Conv2dCall, context: Context): void {
  const call = withWholeRuns(given, context);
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
  const isCpu = context.deviceType === "cpu";
  const problem: ImplicitProblem = {
    dtype: x.dtype.name,
    reads: chosen.x && (isAligned || isCpu) ? "tiles" : hasRuns && isAligned ? "runs" : "elements",
    load: hasAlignedRuns(out) ? loadOf(finish, sums) : "heaviest",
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
  else launchInParts(context, { finish, sums, splits }, (partials) => launch(plainFinish(asPartials(partials))));
}

/** Up to this many products for each tap of a group, a GPU's ordinary arithmetic keeps up with its memory. */
const MOST_DIRECT_TERMS = 16;
/** A window that is no wider has each of its rows unrolled. */
const MOST_UNROLLED = 5;

export function objectionToSmallGroups(call: Conv2dCall): string | undefined {
  const [filters, , , channels] = call.w.shape;
  const terms = (filters / call.groups) * channels;
  if (sumsOfCall(call) === i64) return "the sums need 64 bits";
  if (call.groups === 1 || terms === 0) return "the channels are not in groups";
  return terms <= MOST_DIRECT_TERMS ? undefined : "the groups are large enough for a product";
}

/** As [row, column, filter, group * channel]. It is a copy where the strides need that, or where contiguous rows pay. */
function filtersByTap(context: Context, call: Conv2dCall): Tensor {
  const { w, groups } = call;
  const [filters, rows, columns, channels] = w.shape;
  const inGroup = filters / groups;
  const grouped = restrided(w, [groups, inGroup, rows, columns, channels], [inGroup * w.strides[0], ...w.strides]);
  const byTap = grouped.permute([2, 3, 1, 0, 4]);
  const isWorthCopying = context.deviceType === "cpu" || outputsOf(call)[0].size >= LEAST_TO_REARRANGE;
  if (channels === 1 && !isWorthCopying) return byTap.select(4, 0);
  return contiguous(context, byTap).reshape([rows, columns, inGroup, groups * channels]);
}

export function launchDirect(call: Conv2dCall, context: Context): void {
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
    channels: CHANNELS,
    filters: FILTERS,
  });
  const { FORM, args } = finishArguments(finish, SUMS, context);
  context.launch(directKernel, ({ BM, GROUPS }) => placeCount(out, [BM, GROUPS * FILTERS]), [x, w, sliding, args], {
    ...setup,
    constants: { FORM, SUMS, CHANNELS, FILTERS, TAPS },
  });
}

/** The taps are unrolled, and a strip holds all the columns that they span. */
const STRIP_LIMITS = { taps: 49, stride: 4, span: 128 };

export function objectionToStrips(call: Conv2dCall, { deviceType }: Machine): string | undefined {
  const { size, stride, dilation } = call.sliding;
  if (deviceType !== "cpu") return "a GPU would pass the slices through shared memory";
  const { taps, stride: longest, span } = STRIP_LIMITS;
  const isSmall = size[0] * size[1] <= taps && stride[1] <= longest && size[1] * dilation[1] <= span;
  return isSmall ? objectionToSmallGroups(call) : "the window is too large";
}

export function launchStrips(call: Conv2dCall, context: Context): void {
  const { padding, size, stride, dilation } = call.sliding;
  const [out] = outputsOf(call);
  const finish = withViews(call, (each) => each.broadcastTo(out.shape));
  const w = contiguous(context, call.w.permute([3, 1, 2, 0]));
  const x = withChannelsLast(context, call.x);
  const phases = range(stride[1]).map((phase) => {
    const rest = x.slice(2, phase);
    return restrided(
      rest,
      rest.shape.with(2, cdiv(rest.shape[2], stride[1])),
      x.strides.with(2, x.strides[2] * stride[1]),
    );
  });
  const SUMS = sumsOfCall(call);
  const { FORM, args } = finishArguments(finish, SUMS, context);
  const constants = {
    FORM,
    SUMS,
    CHANNELS: w.shape[0],
    FILTERS: lastSize(w) / call.groups,
    WINDOW: { size, stride, padding, dilation },
  };
  context.launch(stripKernel, ({ BM, BN }) => placeCount(out, [BM, BN]), [phases, w, args], {
    constants,
    ...stripSetup(out),
  });
}
