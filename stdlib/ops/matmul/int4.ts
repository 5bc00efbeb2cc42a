/** The product with weights of four bits, which are widened in registers. */
import { bf16, f16, f32, i8, u8 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { checkSplits, hintsOf, launchProduct, ownShare, splitsOf, storeProduct } from "../quantized/product.js";
import type { Destination, SlicedTiles } from "../quantized/product.js";
import { extentOf, loadScales, repeatAlong, WHOLE } from "../quantized/scales.js";
import { hasAlignedRows } from "../quantized/tilings/problem.js";
import { WIDENING_TILINGS, type WideningProblem } from "../quantized/tilings/widening.js";
import { multiplyWidened } from "../quantized/widening.js";
import { asRows, writingRows } from "../shared/flatten.js";
import { read, readOr, sumOver, write } from "../shared/plain.js";
import { lastSize } from "../shared/sizes.js";
import { transposed } from "../shared/views.js";

const MIDDLE_LEVEL = 8;

interface Int4Constants extends SlicedTiles {
  /** How many rows share a scale. */
  readonly GROUP: number;
  /** K is not a multiple of the groups. */
  readonly RAGGED: boolean;
  /** The zeros are subtracted in the dtype of `a`, which holds them, and then takes two in each instruction. */
  readonly NARROW_ZEROS: boolean;
}

const int4Kernel = kernel(
  (
    a: Tensor,
    packed: Tensor,
    scales: Tensor,
    zeros: Tensor | undefined,
    to: Destination,
    { GROUP, RAGGED, NARROW_ZEROS, BM, BN, BK, SLICES = 1, NO_TMA = 0 }: Int4Constants,
  ) => {
    const share = ownShare(to, a.shape[1], { BM, BN, BK });
    const form = { rows: 1, depth: GROUP };
    const ofGroups = (x: Tensor, step: number): number =>
      t.transpose(loadScales(x.permute([1, 0]), form, [share.j, step], [BN, BK]));
    const narrowed = (tile: number): number => (NARROW_ZEROS ? t.cast(tile, a.dtype) : tile);
    function codes(step: number): number {
      const bytes = t.load(packed, [step, share.j], [BK / 2, BN], hintsOf(NO_TMA));
      const levels = f32(t.interleave(bytes & 15, bytes >> 4, 0));
      const centred = narrowed(levels - (zeros ? repeatAlong(narrowed(ofGroups(zeros, step)), 0, BK) : MIDDLE_LEVEL));
      // Past the end, the last group's scale could make a weight overflow the dtype of `a`, and NaN of its padding.
      const isInside = !RAGGED || step * BK + t.expandDims(t.arange(BK), 1) < a.shape[1];
      return isInside ? centred : 0;
    }
    const weights = { form, operand: a.dtype, codes, scales: (step: number) => ofGroups(scales, step) };
    storeProduct(to, share, multiplyWidened(a, weights, share, { BM, BN, BK, SLICES, NO_TMA }));
  },
  { name: "int4_matmul" },
);

/** How `int4Matmul` turns 4-bit levels into weights: `(level - zero) * scale`. */
export interface Int4MatmulOptions {
  /** One scale for each group of rows and each column, as [k / groupSize, n], rounded up. */
  readonly scales: Tensor;
  /** The level that stands for 0, in the shape of `scales`. By default 8. */
  readonly zeros?: Tensor;
  /** How many rows share a scale: an even number, by default 128. */
  readonly groupSize?: number;
  /** How many blocks share the inner axis. By default it is split only where a small result would leave a GPU idle. */
  readonly splitK?: number;
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
}

const int4MatmulOperator = defineOperator({
  name: "int4Matmul",
  check(check, a: Tensor, packed: Tensor, options: Int4MatmulOptions) {
    check.options(options, ["scales", "zeros", "groupSize", "splitK", "out"]);
    const { scales, zeros, groupSize = 128, out } = options;
    const k = lastSize(check.input("a", a, { shape: ["...", "k"], dtype: [f16, bf16, f32] }));
    const [, n] = check.input("packed", packed, { shape: [cdiv(k, 2), "n"], dtype: u8 }).shape;
    check.number("half of groupSize", groupSize / 2, { whole: true, min: 1 });
    return {
      a,
      packed,
      scales: check.input("scales", scales, { shape: [cdiv(k, groupSize), n], dtype: "float" }),
      zeros: check.optional("zeros", zeros, { shape: scales.shape }),
      groupSize,
      splitK: checkSplits(check, options.splitK),
      out: check.result("out", out, { shape: a.shape.with(-1, n), dtype: a.dtype }),
    };
  },
  reference(call) {
    const [a, byte, scale] = [call.a, call.packed, call.scales].map(read);
    const zero = readOr(call.zeros, MIDDLE_LEVEL);
    const weight = (k: number, j: number): number => {
      const level = (byte(k >> 1, j) >> (4 * (k % 2))) & 15;
      const group = Math.floor(k / call.groupSize);
      return (level - zero(group, j)) * scale(group, j);
    };
    write(call.out, (...index) => {
      const row = index.slice(0, -1);
      return sumOver(lastSize(call.a), (k) => a(...row, k) * weight(k, index[row.length]));
    });
  },
  implementations: [
    {
      name: "tiled",
      run({ packed, scales, zeros, groupSize, splitK, ...call }, context) {
        const a = asRows(context, call.a);
        const [m, k] = a.shape;
        const GROUP = extentOf(groupSize, k);
        const isTransposed = packed.strides[0] === 1 && packed.strides[1] !== 1;
        const problem: WideningProblem = {
          m,
          n: packed.shape[1],
          k,
          dtype: a.dtype.name,
          weights: "int4",
          depth: GROUP,
          isSwizzled: false,
          isTransposed,
          isAligned: [a, isTransposed ? transposed(packed) : packed].every(hasAlignedRows),
        };
        const { tiling, setup } = WIDENING_TILINGS.choose(context, problem);
        const NARROW_ZEROS = context.deviceType === "cuda" && [u8, i8, a.dtype].some((each) => each === zeros?.dtype);
        const constants = { GROUP, RAGGED: GROUP !== WHOLE && k % GROUP !== 0, NARROW_ZEROS };
        writingRows(context, call.out, (out) =>
          launchProduct(context, { out }, splitK ?? splitsOf(context, tiling, problem), (grid, to) =>
            context.launch(int4Kernel, grid, [a, packed, scales, zeros, to], { ...setup, constants }),
          ),
        );
      },
    },
  ],
});

/**
 * `a @ ((levels - zeros) * scales)`. `packed` is `u8`, as [k / 2, n] rounded up: its row `i` has the levels of row
 * `2i` in the low four bits, and those of row `2i + 1` in the high four.
 */
export const int4Matmul = keepingFloats(int4MatmulOperator);
