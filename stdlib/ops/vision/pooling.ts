/** The greatest or the mean element of each window of images of [N, H, W, C]. */
import { f8e4m3, i64, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { bytesOf, isFloat, isSigned } from "../../../core/dtypes.js";
import { showList } from "../../../runtime/checks.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { BOOLEAN, type Checks } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingDType, keepingFloats } from "../../registry/result-types.js";
import { placeCount, placeIn } from "../matmul/places.js";
import { coordinatesOf, matrixAt } from "../shared/batches.js";
import { read, readExactly, sumOver, write } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";
import { mergeAxes, range } from "../shared/views.js";
import { checkPair, countWindows, pixelNumber, tapAt, Windows, withChannelsLast } from "./window.js";
import type { NumberOrPair, Sliding } from "./window.js";

/** The options that `maxPool2d` and `avgPool2d` share. */
interface PoolOptions {
  /** The window's height and width. */
  readonly window: NumberOrPair;
  /** The distance from one window to the next. By default the window's size. */
  readonly stride?: NumberOrPair;
  /** How far the windows reach past each side of the image, up to half a window. By default 0. */
  readonly padding?: NumberOrPair;
  /** Adds a last window that runs past the padding, if it starts before the image ends. */
  readonly ceilMode?: boolean;
  /** A tensor that takes the result, in place of a new one. It must not overlap `x`. */
  readonly out?: Tensor;
}

/** The options of `maxPool2d`. */
export interface MaxPool2dOptions extends PoolOptions {
  /** The distance from one element of a window to the next. By default 1. */
  readonly dilation?: NumberOrPair;
}

/** The options of `avgPool2d`. */
export interface AvgPool2dOptions extends PoolOptions {
  /** Whether the padding counts as zeros in the mean, as it does by default. */
  readonly countPadding?: boolean;
  /** What each sum is divided by, in place of the number of its elements. */
  readonly divisor?: number;
}

/** A checked call of `maxPool2d` or `avgPool2d`, as an implementation gets it. */
export interface PoolCall {
  /** The images, as [N, H, W, C]. */
  readonly x: Tensor;
  /** The window, and the result's height and width. */
  readonly sliding: Sliding;
  /** For a mean: whether the padding counts. */
  readonly countPadding?: boolean;
  /** For a mean: what to divide by, if the caller has said. */
  readonly divisor?: number;
  /** The tensor to fill. */
  readonly out: Tensor;
}

const IMAGES = ["N", "H", "W", "C"];
const POOL_OPTIONS = ["window", "stride", "padding", "ceilMode", "out"] as const;

function checkPool(check: Checks, x: Tensor, options: MaxPool2dOptions): PoolCall {
  const size = checkPair(check, "window", options.window, 1);
  const { stride = size, padding = 0, dilation = 1, ceilMode = false } = options;
  const window = {
    size,
    stride: checkPair(check, "stride", stride, 1),
    padding: checkPair(check, "padding", padding, 0),
    dilation: checkPair(check, "dilation", dilation, 1),
  };
  if (window.padding.some((each, axis) => 2 * each > size[axis])) {
    check.fail(
      "bad-option",
      `needs a padding of at most half the window ${showList(size)}, not ${showList(window.padding)}`,
    );
  }
  const counts = countWindows(check, x, window, check.oneOf("ceilMode", ceilMode, BOOLEAN));
  const shape = [x.shape[0], ...counts, x.shape[3]];
  return { x, sliding: { ...window, counts }, out: check.result("out", options.out, { shape, dtype: x.dtype }) };
}

/** What a window with no element gives. */
function leastOf(dtype: DType<number>): number {
  if (isFloat(dtype.name)) return dtype === f8e4m3 ? -448 : -Infinity;
  return isSigned(dtype.name) ? -(2 ** (8 * bytesOf(dtype.name) - 1)) : 0;
}

/** How many rows or columns of a window count in its mean. It works on the host too. */
function counted(x: Tensor, { size, padding }: Sliding, axis: number, start: number, countPadding: boolean): number {
  const margin = countPadding ? padding[axis] : 0;
  return Math.min(start + size[axis], x.shape[axis + 1] + margin) - Math.max(start, -margin);
}

interface PoolConstants {
  /** For a maximum, what the padding counts as. For a mean it is undefined. */
  readonly LEAST: number | undefined;
  readonly COUNT_PADDING: boolean;
  /** The taps of one trip of the loop. It divides the window's width. */
  readonly TAPS: number;
  readonly BM: number;
  readonly BN: number;
}

/** `out` is [...pixel, channel]. */
const poolKernel = kernel(
  (
    x: Tensor,
    out: Tensor,
    sliding: Sliding,
    divisor: number | undefined,
    { LEAST = undefined, COUNT_PADDING, TAPS, BM, BN }: PoolConstants,
  ) => {
    const { batch, index } = placeIn(out, t.bid(0), [BM, BN], 1);
    const windows = new Windows(sliding, pixelNumber(out.shape, [...batch, index[0] * BM]), BM);
    const channels = index[1] * BN + t.arange(BN);
    const isMean = LEAST === undefined;
    let result = t.full([BM, BN], LEAST ?? 0, isMean ? floatFor(x.dtype) : x.dtype);
    for (let row = 0; row < sliding.size[0]; row++) {
      for (let first = 0; first < sliding.size[1]; first += TAPS) {
        // Overlapping windows meet in a GPU's first cache, which a ring in shared memory would bypass.
        t.loopStages(1);
        const load = (_: unknown, tap: number): number =>
          t.gather(x, windows.at(row, first + tap, channels), { padding: LEAST ?? 0 });
        for (const tile of Array.from({ length: TAPS }, load)) result = isMean ? result + tile : Math.max(result, tile);
      }
    }
    const count = (): number =>
      counted(x, sliding, 0, windows.top, COUNT_PADDING) * counted(x, sliding, 1, windows.left, COUNT_PADDING);
    t.store(matrixAt(out, batch), index, t.cast(isMean ? result / (divisor ?? count()) : result, out.dtype));
  },
  { name: "pool2d" },
);

/** A window that is no wider has each of its rows unrolled. */
const MOST_UNROLLED = 3;

function launchPool(call: PoolCall, context: Context, LEAST?: number): void {
  const { sliding, countPadding = false } = call;
  const x = withChannelsLast(context, call.x);
  const [out] = mergeAxes([call.out], 1);
  const isCpu = context.deviceType === "cpu";
  const BN = powerOfTwoWithin(lastSize(x), 1, 64);
  const BM = (isCpu ? 2048 : bytesOf(x.dtype.name) <= 2 ? 1024 : 512) / BN;
  const TAPS = sliding.size[1] <= MOST_UNROLLED ? sliding.size[1] : 1;
  const divisor = call.divisor === undefined ? undefined : floatFor(x.dtype)(call.divisor);
  context.launch(poolKernel, (tiles) => placeCount(out, [tiles.BM, tiles.BN]), [x, out, sliding, divisor], {
    constants: { LEAST, COUNT_PADDING: countPadding, TAPS },
    tiling: { BM, BN, warps: 4 },
    space: { cpu: { BM: [BM / 2, 2 * BM] }, gpu: { BM: [BM, 2 * BM], warps: [4, 8] } },
  });
}

/** For references: the rows and columns of the taps of one window that lie in the image. */
function tapsInside({ x, sliding }: PoolCall, at: readonly number[]): number[][] {
  const taps = range(sliding.size[0]).flatMap((r) => range(sliding.size[1]).map((s) => tapAt(sliding, at, [r, s])));
  return taps.filter((tap) => tap.every((position, axis) => position >= 0 && position < x.shape[axis + 1]));
}

const maxPoolOperator = defineOperator({
  name: "maxPool2d",
  check(check, x: Tensor, options: MaxPool2dOptions): PoolCall {
    check.options(options, [...POOL_OPTIONS, "dilation"]);
    const { dtype } = check.input("x", x, { shape: IMAGES });
    if (dtype.name === "bool") check.fail("bad-dtype", "takes numbers, but x is bool");
    return checkPool(check, x, options);
  },
  reference(call) {
    const x = readExactly(call.x);
    const least = isFloat(call.x.dtype.name) ? leastOf(call.x.dtype) : BigInt(leastOf(call.x.dtype));
    write(call.out, (image, p, q, channel) =>
      tapsInside(call, [p, q])
        .map((tap) => x(image, ...tap, channel))
        .reduce((top, each) => (each > top || Number.isNaN(each) ? each : top), least),
    );
  },
  implementations: [{ name: "tiled", run: (call, context) => launchPool(call, context, leastOf(call.x.dtype)) }],
});

/** The greatest element of each window of `x`, [N, H, W, C], or NaN if it has one. The padding never counts. */
export const maxPool2d = keepingDType(maxPoolOperator);

const avgPoolOperator = defineOperator({
  name: "avgPool2d",
  check(check, x: Tensor, options: AvgPool2dOptions): PoolCall {
    const { countPadding = true, divisor } = check.options(options, [...POOL_OPTIONS, "countPadding", "divisor"]);
    check.input("x", x, { shape: IMAGES, dtype: "float" });
    if (divisor === 0) check.fail("bad-option", "cannot have 0 as divisor");
    return {
      ...checkPool(check, x, options),
      countPadding: check.oneOf("countPadding", countPadding, BOOLEAN),
      divisor: divisor === undefined ? undefined : check.number("divisor", divisor),
    };
  },
  reference(call) {
    const { sliding, countPadding = true, divisor } = call;
    const x = read(call.x);
    write(call.out, (image, p, q, channel) => {
      const taps = tapsInside(call, [p, q]);
      const corner = tapAt(sliding, [p, q], [0, 0]);
      const [rows, columns] = corner.map((start, axis) => counted(call.x, sliding, axis, start, countPadding));
      return sumOver(taps.length, (i) => x(image, ...taps[i], channel)) / (divisor ?? rows * columns);
    });
  },
  implementations: [{ name: "tiled", run: (call, context) => launchPool(call, context) }],
});

/** The mean of each window of `x`, [N, H, W, C]. */
export const avgPool2d = keepingFloats(avgPoolOperator);

/**
 * A block takes `BN` channels of one pixel of the result, and adds `BM` pixels of its window at a time. With `WIDE`, the
 * product of a size of `x` and one of `out` may not fit in an index.
 */
const adaptiveKernel = kernel(
  (x: Tensor, out: Tensor, { WIDE = false, BM = 32, BN = 64 }) => {
    const [image, p, q, j] = coordinatesOf(t.bid(0), [...out.shape.slice(0, 3), t.cdiv(lastSize(out), BN)]);
    const [[top, bottom], [left, right]] = [p, q].map((position, axis) => {
      const from = WIDE ? i64(x.shape[axis + 1]) : x.shape[axis + 1];
      const to = out.shape[axis + 1];
      const ends = [t.floorDiv(position * from, to), t.cdiv((position + 1) * from, to)];
      return ends.map((end) => t.cast(end, t.dtypeOf(position)));
    });
    const window = x.select(0, image).slice(0, top, bottom).slice(1, left, right);
    const count = (bottom - top) * (right - left);
    let sum = t.zeros([BM, BN], floatFor(x.dtype));
    for (let first = 0; first < count; first += BM) {
      const pixels = coordinatesOf(first + t.expandDims(t.arange(BM), 1), window.shape.slice(0, 2));
      sum += t.gather(window, [...pixels, j * BN + t.arange(BN)]);
    }
    t.store(out, [image, p, q, j], t.sum(sum, { axis: 0 }) / count);
  },
  { name: "adaptive_pool2d" },
);

/** The options of `adaptiveAvgPool2d`. */
export interface AdaptiveAvgPool2dOptions {
  /** The result's height and width. By default 1, which gives each channel's mean over the whole image. */
  readonly size?: NumberOrPair;
  /** A tensor that takes the result, in place of a new one. It must not overlap `x`. */
  readonly out?: Tensor;
}

function launchAdaptive({ x, out }: Readonly<Record<"x" | "out", Tensor>>, context: Context): void {
  const pixels = out.size / lastSize(out);
  const window = cdiv(x.shape[1], out.shape[1]) * cdiv(x.shape[2], out.shape[2]);
  const blocksWith = (width: number): number => pixels * cdiv(lastSize(out), width);
  // Narrower tiles give a few large windows more blocks, and suit an image whose channels lie apart.
  const widths = x.strides[3] === 1 ? [256, 64, 16] : [16];
  const BN = powerOfTwoWithin(lastSize(x), 1, widths.find((width) => blocksWith(width) >= context.processors) ?? 16);
  const elements = (window > 256 ? 4096 : 2048) / (bytesOf(x.dtype.name) > 4 ? 2 : 1);
  const BM = powerOfTwoWithin(window, 4, elements / BN);
  context.launch(adaptiveKernel, (tiles) => blocksWith(tiles.BN), [x, out], {
    constants: { WIDE: [1, 2].some((axis) => (x.shape[axis] + 1) * out.shape[axis] >= 2 ** 31) },
    tiling: { BM, BN, warps: 4 },
    space: { cpu: { BM: [4, 16] }, gpu: { BM: [BM / 2, BM], warps: [4, 8] } },
  });
}

const adaptiveAvgPoolOperator = defineOperator({
  name: "adaptiveAvgPool2d",
  check(check, x: Tensor, options: AdaptiveAvgPool2dOptions = {}) {
    const { size = 1, out } = check.options(options, ["size", "out"]);
    const { shape, dtype } = check.input("x", x, { shape: IMAGES, dtype: "float" });
    if (shape[1] * shape[2] === 0)
      check.fail("shape-mismatch", `needs images with pixels, but x is ${showList(shape)}`);
    return {
      x,
      out: check.result("out", out, { shape: [shape[0], ...checkPair(check, "size", size, 0), shape[3]], dtype }),
    };
  },
  reference({ x, out }) {
    const at = read(x);
    function windowAlong(axis: number, position: number): number[] {
      const start = Math.floor((position * x.shape[axis]) / out.shape[axis]);
      return range(Math.ceil(((position + 1) * x.shape[axis]) / out.shape[axis]) - start).map((i) => start + i);
    }
    write(out, (image, p, q, channel) => {
      const rows = windowAlong(1, p);
      const columns = windowAlong(2, q);
      const sum = sumOver(rows.length, (i) => sumOver(columns.length, (j) => at(image, rows[i], columns[j], channel)));
      return sum / (rows.length * columns.length);
    });
  },
  implementations: [{ name: "tiled", run: launchAdaptive }],
});

/**
 * The means of windows that cover `x`, [N, H, W, C], as evenly as they can, to give a result of [N, ...size, C]. Row `p`
 * of `P` covers the rows from `floor(p * H / P)` up to `ceil((p + 1) * H / P)`.
 */
export const adaptiveAvgPool2d = keepingFloats(adaptiveAvgPoolOperator);
