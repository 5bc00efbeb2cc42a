/** The kernels of the dense product: one that finishes its tiles, and one that gives the partial sums of split-K. */
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { matrixAt, type Place } from "../shared/batches.js";
import { lastSize } from "../shared/sizes.js";
import { finishTile, PLAIN_FORM, type FinishArguments } from "./epilogue.js";
import { forOwnPositions, placeCount, placeIn } from "./places.js";
import type { ProductTiling } from "./problem.js";
import { ownSpan } from "./split.js";
import { multiplyTiles, type ProductConstants } from "./tiling.js";

const BAND = 8;

function productAt(a: Tensor, b: Tensor, { batch, index }: Place, tiles: ProductConstants, span?: number[]): number {
  return multiplyTiles(matrixAt(a, batch), matrixAt(b, batch), index, tiles, span);
}

export const matmulKernel = kernel(
  (
    a: Tensor,
    b: Tensor,
    finish: FinishArguments,
    {
      FORM = PLAIN_FORM,
      BM = 128,
      BN = 128,
      BK = 32,
      WIDE = false,
      SWAP = 0,
      NO_TMA = 0,
      DOT = 0,
      PERSISTENT = 0,
    } = {},
  ) => {
    forOwnPositions(placeCount(finish.out, [BM, BN]), PERSISTENT, (position) => {
      const place = placeIn(finish.out, position, [BM, BN], BAND);
      finishTile(productAt(a, b, place, { BM, BN, BK, WIDE, SWAP, NO_TMA, DOT }), place, finish, FORM);
    });
  },
  { name: "matmul" },
);

/** The grid's second axis divides the inner axis, and is the first axis of `partials`. */
export const partialKernel = kernel(
  (
    a: Tensor,
    b: Tensor,
    partials: Tensor,
    { BM, BN, BK, SWAP = 0, NO_TMA = 0, DOT = 0, PERSISTENT = 0 }: ProductTiling,
  ) => {
    const own = partials.select(0, t.bid(1));
    const span = ownSpan(t.cdiv(lastSize(a), BK));
    forOwnPositions(placeCount(own, [BM, BN]), PERSISTENT, (position) => {
      const place = placeIn(own, position, [BM, BN], BAND);
      const product = productAt(a, b, place, { BM, BN, BK, SWAP, NO_TMA, DOT }, span);
      t.store(matrixAt(own, place.batch), place.index, product);
    });
  },
  { name: "matmul_partial" },
);
