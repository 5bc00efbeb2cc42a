/** The product with weights of four bits, which are widened in registers. */
import { bf16, f16, f32, u8 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { ownTile, tileCount } from "../shared/batches.js";
import { asRows, writingRows } from "../shared/flatten.js";
import { read, readOr, sumOver, write } from "../shared/plain.js";
import { divisorUpTo, lastSize } from "../shared/sizes.js";
import { productSetup, sizesOf, type ProductTiles } from "./tiling.js";

const MIDDLE_LEVEL = 8;

/** No tile straddles two groups, so it has one row of scales. With `RAGGED`, the last passes the end of `a`. */
const int4Kernel = kernel(
  (
    a: Tensor,
    packed: Tensor,
    scales: Tensor,
    zeros: Tensor | undefined,
    out: Tensor,
    groupSize: number,
    { RAGGED, BM, BN, BK }: ProductTiles & { RAGGED: boolean },
  ) => {
    const [i, j] = ownTile(out, BM);
    let sum = 0;
    for (let k = 0; k < t.cdiv(a.shape[1], BK); k++) {
      const ofGroup = (x: Tensor): number => t.load(x, [t.floorDiv(k * BK, groupSize), j], [1, BN]);
      const bytes = t.load(packed, [k, j], [BK / 2, BN]);
      const levels = f32(t.interleave(bytes & 15, bytes >> 4, 0));
      const weights = (levels - (zeros ? ofGroup(zeros) : MIDDLE_LEVEL)) * ofGroup(scales);
      // A weight past the end could overflow the dtype of `a`, and make NaN of its padding.
      const isInside = !RAGGED || k * BK + t.expandDims(t.arange(BK), 1) < a.shape[1];
      sum = t.mma(t.load(a, [i, k], [BM, BK]), t.cast(isInside ? weights : 0, a.dtype), sum);
    }
    t.store(out, [i, j], sum);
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
  /** A tensor that takes the result, in place of a new one. It must not overlap an input. */
  readonly out?: Tensor;
}

const int4MatmulOperator = defineOperator({
  name: "int4Matmul",
  check(check, a: Tensor, packed: Tensor, options: Int4MatmulOptions) {
    const { scales, zeros, groupSize = 128, out } = check.options(options, ["scales", "zeros", "groupSize", "out"]);
    const k = lastSize(check.input("a", a, { shape: ["...", "k"], dtype: [f16, bf16, f32] }));
    const [, n] = check.input("packed", packed, { shape: [cdiv(k, 2), "n"], dtype: u8 }).shape;
    check.number("half of groupSize", groupSize / 2, { whole: true, min: 1 });
    return {
      a,
      packed,
      scales: check.input("scales", scales, { shape: [cdiv(k, groupSize), n], dtype: "float" }),
      zeros: check.optional("zeros", zeros, { shape: scales.shape }),
      groupSize,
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
      run({ packed, scales, zeros, groupSize, ...call }, context) {
        const a = asRows(context, call.a);
        const { tiling } = productSetup(context, sizesOf(a, packed), 2);
        const BK = groupSize >= a.shape[1] ? tiling.BK : 2 * divisorUpTo(groupSize / 2, tiling.BK / 2);
        const setup = {
          constants: { RAGGED: a.shape[1] % BK !== 0 },
          tiling: { ...tiling, BK },
          space: { cpu: { BM: [4, 64, 256], BN: [64, 256] }, gpu: { BM: [16, 64, 128], BN: [64, 128], warps: [4, 8] } },
        };
        writingRows(context, call.out, (out) => {
          const grid = (tiles: ProductTiles): number => tileCount(out, tiles);
          context.launch(int4Kernel, grid, [a, packed, scales, zeros, out, groupSize], setup);
        });
      },
    },
  ],
});

/**
 * `a @ ((levels - zeros) * scales)`. `packed` is `u8`, as [k / 2, n] rounded up: its row `i` has the levels of row
 * `2i` in the low four bits, and those of row `2i + 1` in the high four.
 */
export const int4Matmul = keepingFloats(int4MatmulOperator);
