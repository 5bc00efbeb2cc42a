/**
 * Convolutions of small groups on the CPU. A block takes part of one row of the result. It loads each row of `x` that
 * it needs once, and every tap is a slice of that strip, so that all the taps are summed in one loop over vectors.
 */
import type { DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { finishTile, type FinishArguments, type FinishForm } from "../matmul/epilogue.js";
import { placeIn } from "../matmul/places.js";
import type { Window } from "./window.js";

export interface StripConstants {
  readonly FORM: FinishForm;
  readonly SUMS: DType<number>;
  /** How many channels and how many filters each group has. */
  readonly CHANNELS: number;
  readonly FILTERS: number;
  readonly WINDOW: Window;
  /** The pixels and the filters of a block. */
  readonly BM: number;
  readonly BN: number;
}

/**
 * `phases` has a view of `x` for each column of the first stride, with every column that is whole strides after it. So a
 * tap reads neighbouring columns of one view. `w` is [channel, row, column, filter], and the outputs are [N, P, Q, F].
 */
export const stripKernel = kernel(
  (
    phases: Tensor[],
    w: Tensor,
    finish: FinishArguments,
    { FORM, SUMS, CHANNELS, FILTERS, WINDOW, BM, BN }: StripConstants,
  ) => {
    const { size, stride, padding, dilation } = WINDOW;
    const place = placeIn(finish.out, t.bid(0), [BM, BN], 1);
    const [image, p] = place.batch;
    const [i, j] = place.index;
    const taps = Array.from({ length: size[1] }, (_, s) => {
      const column = s * dilation[1] - padding[1];
      const shift = Math.floor(column / stride[1]);
      return { s, shift, phase: column - shift * stride[1] };
    });
    /** `length` columns from `shift` after the block's own, and for each filter this channel of its group. */
    function loadStrip(x: Tensor, r: number, shift: number, length: number, channel: number): number {
      const row = x.select(0, image).select(0, p * stride[0] - padding[0] + r * dilation[0]);
      if (CHANNELS * FILTERS === 1) return t.loadAt(row, [i * BM + shift, j * BN], [length, BN]);
      const channels = t.floorDiv(j * BN + t.arange(BN), FILTERS) * CHANNELS + channel;
      return t.gather(row, [i * BM + shift + t.expandDims(t.arange(length), 1), channels]);
    }
    function termsOfRow(r: number, channel: number): number[] {
      const weights = t.cast(t.load(w.select(0, channel).select(0, r), [0, j], [size[1], BN]), SUMS);
      return phases.flatMap((x, phase) => {
        const own = taps.filter((tap) => tap.phase === phase);
        if (own.length === 0) return [];
        const first = own[0].shift;
        const strip = t.cast(loadStrip(x, r, first, BM + own[own.length - 1].shift - first, channel), SUMS);
        return own.map(
          ({ s, shift }) => t.slice(strip, 0, shift - first, shift - first + BM) * t.slice(weights, 0, s, s + 1),
        );
      });
    }
    const sumOfTaps = (channel: number): number =>
      Array.from({ length: size[0] }, (_, r) => termsOfRow(r, channel))
        .flat()
        .reduce((sum, terms) => sum + terms);
    let sum = 0;
    if (CHANNELS === 1) sum = sumOfTaps(0);
    else for (let channel = 0; channel < w.shape[0]; channel++) sum += sumOfTaps(channel);
    finishTile(sum, place, finish, FORM);
  },
  { name: "conv2d_strips" },
);
