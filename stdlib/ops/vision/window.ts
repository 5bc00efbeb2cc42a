/** The windows that convolutions and pooling slide over images of [N, H, W, C]. */
import { kernel } from "../../../compiler/api/kernel.js";
import { isArray, show, showList } from "../../../runtime/checks.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Checks } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { coordinatesOf, ownTile, tileCount } from "../shared/batches.js";
import { launchCopy } from "../shared/map.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";

/** One number for both axes of an image, or `[height, width]`. */
export type NumberOrPair = number | readonly number[];

/** A window along the height and the width. Each of its elements is a tap. */
export interface Window {
  /** How many taps it has. */
  readonly size: readonly number[];
  /** The distance from one window to the next. */
  readonly stride: readonly number[];
  /** How far before the image the first window starts. */
  readonly padding: readonly number[];
  /** The distance from one tap to the next. */
  readonly dilation: readonly number[];
}

/** Sums of a few such lengths and a size of the image stay within the range of a kernel's indices. */
const MOST_LENGTH = 2 ** 22;

export function checkPair(check: Checks, name: string, value: unknown, min: number): number[] {
  if (isArray(value) && value.length !== 2) {
    check.fail("bad-option", `needs ${name} to be a number or a pair, not ${show(value)}`);
  }
  const both = isArray(value) ? Array.from(value) : [value, value];
  return both.map((each) => check.number(name, each, { whole: true, min, max: MOST_LENGTH }));
}

/** How many windows fit along the height and the width. With `ceilMode`, one that runs past the padding counts too. */
export function countWindows(check: Checks, x: Tensor, window: Window, ceilMode = false): number[] {
  const { size, stride, padding, dilation } = window;
  const image = x.shape.slice(1, 3);
  const spans = size.map((taps, axis) => dilation[axis] * (taps - 1) + 1);
  const counts = image.map((length, axis) => {
    const count = (ceilMode ? Math.ceil : Math.floor)((length + 2 * padding[axis] - spans[axis]) / stride[axis]) + 1;
    // As in PyTorch, such a window must not start after the image.
    return ceilMode && (count - 1) * stride[axis] >= length + padding[axis] ? count - 1 : count;
  });
  if (Math.min(...counts, ...size, ...image) >= 1) return counts;
  const sizes = `a window of ${showList(spans)} in an image of ${showList(image)} with the padding ${showList(padding)}`;
  return check.fail(
    "shape-mismatch",
    `cannot fit ${sizes}`,
    "x is [N, H, W, C]; for NCHW, pass x.permute([0, 2, 3, 1])",
  );
}

/** For references: the row and the column of a tap of the window at `[p, q]`. They may be outside the image. */
export const tapAt = ({ stride, padding, dilation }: Window, at: readonly number[], tap: readonly number[]): number[] =>
  at.map((position, axis) => position * stride[axis] - padding[axis] + tap[axis] * dilation[axis]);

/** What a kernel needs to find its windows. */
export interface Sliding extends Window {
  /** The result's height and width. */
  readonly counts: readonly number[];
}

/**
 * In a kernel: the windows of `count` pixels of the result, from the one whose row-major number is `first`. Past the
 * last pixel they lie outside `x`.
 */
export class Windows {
  /** These three are [count, 1]. */
  readonly image: number;
  readonly top: number;
  readonly left: number;

  constructor(
    private readonly sliding: Sliding,
    first: number,
    count: number,
  ) {
    const { counts, stride, padding } = sliding;
    const pixel = first + t.expandDims(t.arange(count), 1);
    const row = t.floorDiv(pixel, counts[1]);
    this.image = t.floorDiv(row, counts[0]);
    this.top = (row - this.image * counts[0]) * stride[0] - padding[0];
    this.left = (pixel - row * counts[1]) * stride[1] - padding[1];
  }

  /** The indices of these channels at one tap of each window. */
  at(row: number, column: number, channels: number): number[] {
    const { dilation } = this.sliding;
    return [this.image, this.top + row * dilation[0], this.left + column * dilation[1], channels];
  }
}

/**
 * In a kernel: the row-major number of a tile's first pixel. `sizes` and `coordinates` are those of the result's axes
 * of pixels, of which there are as few as its strides allow.
 */
export const pixelNumber = (sizes: readonly number[], coordinates: readonly number[]): number =>
  coordinates.reduce((outer, coordinate, axis) => outer * sizes[axis] + coordinate);

/** With fewer channels, a pixel is shorter than one access anyway. */
const LEAST_WORTH_COPYING = 8;

/** `x`, or a copy in which a pixel's channels are neighbours. Windows read each element many times, a pixel at a time. */
export function withChannelsLast(context: Context, x: Tensor): Tensor {
  return x.strides[3] === 1 || lastSize(x) < LEAST_WORTH_COPYING ? x : contiguous(context, x);
}

/** `x`, or a contiguous copy in scratch memory. */
export function contiguous(context: Context, x: Tensor): Tensor {
  if (x.isContiguous || x.size === 0) return x;
  const dense = context.scratch(x.shape, x.dtype);
  launchCopy(context, x, dense);
  return dense;
}

/** Outside `x` a gather gives zeros. `out` is [pixel, channel]. */
const widenKernel = kernel(
  (x: Tensor, out: Tensor, { BM = 256, BN = 4 }) => {
    const [i, j] = ownTile(out, BM);
    const pixels = coordinatesOf(i * BM + t.expandDims(t.arange(BM), 1), x.shape.slice(0, -1));
    t.store(out, [i, j], t.gather(x, [...pixels, j * BN + t.arange(BN)]));
  },
  { name: "widen_channels" },
);

/** A contiguous copy of `x` with this many channels, of which the new ones are zeros. */
export function withChannels(context: Context, x: Tensor, channels: number): Tensor {
  const wide = context.scratch([...x.shape.slice(0, -1), channels], x.dtype);
  const out = wide.reshape([-1, channels]);
  const BN = powerOfTwoWithin(channels, 4, 32);
  const tiling = { BM: 1024 / BN, BN };
  context.launch(widenKernel, tileCount(out, tiling), [x, out], { tiling });
  return wide;
}
