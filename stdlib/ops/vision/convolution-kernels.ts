/** The kernels of `conv2d`. */
import type { DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { finishTile, type FinishArguments, type FinishForm } from "../matmul/epilogue.js";
import { placeIn } from "../matmul/places.js";
import { ownSpan } from "../matmul/split.js";
import { sumProducts, type ProductConstants } from "../matmul/tiling.js";
import { matrixAt, type Place } from "../shared/batches.js";
import { lastSize } from "../shared/sizes.js";
import { pixelNumber, Windows, type Sliding } from "./window.js";

export interface ImplicitConstants extends ProductConstants {
  readonly FORM: FinishForm;
  /** A power of two that divides a group's channels. So many elements of the inner axis are neighbours in `x`. */
  readonly RUN: number;
  /** The grid's second axis divides the inner axis, and is the first axis of `out`. */
  readonly SPLIT: boolean;
}

/** Each element of a vector, `times` times in a row. */
function repeated(vector: number, times: number): number {
  const [length] = t.shapeOf(vector);
  return t.reshape(t.broadcastTo(t.expandDims(vector, 1), [length, times]), [length * times]);
}

/**
 * Step `step` of the matrix that has a row for each window, and whose inner axis counts [tap, channel]. Taps follow
 * each other with no gap, so few channels waste nothing.
 */
function gatherPatches(
  x: Tensor,
  windows: Windows,
  { size }: Sliding,
  [firstChannel, channels]: readonly number[],
  step: number,
  { BK, RUN }: Pick<ImplicitConstants, "BK" | "RUN">,
): number {
  const length = Math.min(RUN, BK & -BK);
  const runs = BK / length;
  const run = runs === 1 ? step : step * runs + t.arange(runs);
  const runsInTap = t.floorDiv(channels, length);
  const tap = t.floorDiv(run, runsInTap);
  const row = t.floorDiv(tap, size[1]);
  // Past the last tap, the channel is one that no tensor has.
  const start = (row < size[0] ? t.floorDiv(firstChannel, length) + run - tap * runsInTap : -1) * length;
  const column = tap - row * size[1];
  if (runs === 1) return t.gather(x, windows.at(row, column, start + t.arange(BK)));
  const channel = t.reshape(t.expandDims(start, 1) + t.arange(length), [BK]);
  return t.gather(x, windows.at(repeated(row, length), repeated(column, length), channel));
}

/** The groups count as the last axis of the batch, but neighbouring blocks take the same pixels of different ones. */
function placeOfGroup(out: Tensor, shape: readonly number[]): Place {
  const groups = lastSize(out, 3);
  const { batch, index } = placeIn(out.select(out.shape.length - 3, 0), t.floorDiv(t.bid(0), groups), shape, 8);
  return { batch: [...batch, t.bid(0) % groups], index, shape };
}

/**
 * A convolution as a product, of each group's windows and its filters. `w` is [group, filter, tap * channel], and the
 * outputs are [...pixel, group, pixel, filter]. With no `sliding`, each window is one pixel, and `x` is laid out as the
 * outputs are.
 */
export const implicitKernel = kernel(
  (
    x: Tensor,
    w: Tensor,
    sliding: Sliding | undefined,
    finish: FinishArguments,
    { FORM, BM, BN, BK, WIDE, RUN, SPLIT }: ImplicitConstants,
  ) => {
    const out = SPLIT ? finish.out.select(0, t.bid(1)) : finish.out;
    const place = placeOfGroup(out, [BM, BN]);
    const { batch, index } = place;
    const group = batch[batch.length - 1];
    let patchesAt = (step: number): number => t.load(matrixAt(x, batch), [index[0], step], [BM, BK]);
    if (sliding) {
      const sizes = [...out.shape.slice(0, -3), lastSize(out, 2)];
      const windows = new Windows(sliding, pixelNumber(sizes, [...batch.slice(0, -1), index[0] * BM]), BM);
      const channels = t.floorDiv(lastSize(x), w.shape[0]);
      patchesAt = (step) => gatherPatches(x, windows, sliding, [group * channels, channels], step, { BK, RUN });
    }
    const steps = t.cdiv(lastSize(w), BK);
    const product = sumProducts(SPLIT ? ownSpan(steps) : [0, steps], { BK, WIDE }, (step, sum) =>
      t.mma(patchesAt(step), t.transpose(t.load(w.select(0, group), [index[1], step], [BN, BK])), sum),
    );
    finishTile(product, place, { ...finish, out }, FORM);
  },
  { name: "conv2d" },
);

export interface DirectConstants {
  readonly FORM: FinishForm;
  readonly SUMS: DType<number>;
  /** How many channels and how many filters each group has. */
  readonly CHANNELS: number;
  readonly FILTERS: number;
  /** The taps of one trip of the loop. It divides the window's width. */
  readonly TAPS: number;
  readonly BM: number;
  readonly GROUPS: number;
}

/**
 * For groups that are too small for a matrix instruction. A block multiplies `GROUPS` of them element by element, and
 * so reads whole runs of channels. `w` is [row, column, filter, group * channel], and the outputs are [...pixel, filter].
 */
export const directKernel = kernel(
  (
    x: Tensor,
    w: Tensor,
    sliding: Sliding,
    finish: FinishArguments,
    { FORM, SUMS, CHANNELS, FILTERS, TAPS, BM, GROUPS }: DirectConstants,
  ) => {
    const place = placeIn(finish.out, t.bid(0), [BM, GROUPS * FILTERS], 1);
    const [i, j] = place.index;
    const windows = new Windows(sliding, pixelNumber(finish.out.shape, [...place.batch, i * BM]), BM);
    const channels = j * GROUPS * CHANNELS + t.arange(GROUPS * CHANNELS);
    // Each of a group's filters has sums that lie as the channels do, so nothing changes threads within the loop.
    const sums = Array.from({ length: FILTERS }, () => t.zeros([BM, GROUPS * CHANNELS], SUMS));
    function addTap(row: number, column: number): void {
      const values = t.cast(t.gather(x, windows.at(row, column, channels)), SUMS);
      const ofTap = w.select(0, row).select(0, column);
      sums.forEach((sum, filter) => {
        sums[filter] = sum + values * t.cast(t.load(ofTap, [filter, j], [1, GROUPS * CHANNELS]), SUMS);
      });
    }
    for (let row = 0; row < sliding.size[0]; row++) {
      for (let first = 0; first < sliding.size[1]; first += TAPS) {
        // Neighbouring windows share elements, which a GPU's first cache holds. A ring in shared memory would bypass it.
        t.loopStages(1);
        for (const tap of Array(TAPS).keys()) addTap(row, first + tap);
      }
    }
    const ofGroups = (sum: number): number =>
      t.sum(t.reshape(sum, [BM, GROUPS, CHANNELS]), { axis: 2, keepDims: true });
    const result = CHANNELS * FILTERS === 1 ? sums[0] : t.reshape(t.concat(sums.map(ofGroups), 2), place.shape);
    finishTile(result, place, finish, FORM);
  },
  // Without a stated occupancy, `ptxas` may spill a few registers to fit one more block.
  { name: "conv2d_direct", occupancy: 4 },
);
