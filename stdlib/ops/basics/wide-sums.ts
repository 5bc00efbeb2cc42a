/**
 * Sums of 64-bit integers for a float result. A float accumulator would lose the small terms, and an integer one wraps.
 * So the terms are summed twice: whole, and by their high halves, which tell how often the first sum has wrapped.
 */
import { f32, f64, i32, type DType } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context } from "../../registry/context.js";
import { launchMap } from "../shared/map.js";

/** In a kernel: what an element adds to the sum. */
export const termOf = (element: number, dtype: DType<number>, highHalf: boolean): number =>
  highHalf ? t.cast(element, dtype) >> 32 : t.cast(element, dtype);

/** The low halves carry less than 2^32 into the high ones, so rounding up gives the number of wraps. */
const unwrappedIn =
  (float: DType<number>) =>
  (wrapped: number, highHalves: number, divisor: number): number => {
    const wraps = ((highHalves - (wrapped >> 32) - 1) >> 32) + 1;
    return (t.cast(wrapped, float) + t.cast(t.cast(wraps, i32), float) * 2 ** 64) / divisor;
  };

const unwrappedF32 = unwrappedIn(f32);
const unwrappedF64 = unwrappedIn(f64);

/** Sets `out` to the sums over `divisor`. `sumInto` fills a tensor of the shape of `out` and the dtype of the terms. */
export function sumWithoutWrapping(
  context: Context,
  { dtype, out, divisor = 1 }: { readonly dtype: DType<number>; readonly out: Tensor; readonly divisor?: number },
  sumInto: (sums: Tensor, highHalf: boolean) => void,
): void {
  const wrapped = context.scratch(out.shape, dtype);
  const highHalves = context.scratch(out.shape, dtype);
  sumInto(wrapped, false);
  sumInto(highHalves, true);
  // Tuning files hold nothing for this last step, and one that is complete must start no sweep.
  const untuned: Context = {
    ...context,
    launch: (kernel, grid, args, setup) => context.launch(kernel, grid, args, { ...setup, space: undefined }),
  };
  if (out.dtype === f64) launchMap(untuned, unwrappedF64, [wrapped, highHalves, f64(divisor)], [out]);
  else launchMap(untuned, unwrappedF32, [wrapped, highHalves, f32(divisor)], [out]);
}
