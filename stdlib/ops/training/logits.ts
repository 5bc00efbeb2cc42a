/** The kernels of the fused linear cross-entropy. Each makes tiles of the logits, and uses them up in registers. */
import { i32 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { multiplyTiles, type ProductTiles } from "../matmul/tiling.js";
import { floatFor } from "../shared/precision.js";
import { ALONG_ROWS } from "../shared/rows.js";
import { byTarget } from "../transformer/cross-entropy.js";

/** The logits are `x @ weight^T + bias`, under the soft cap. */
export interface Head {
  /** As [row, feature]. */
  readonly x: Tensor;
  /** As [class, feature]. */
  readonly weight: Tensor;
  readonly bias: Tensor | undefined;
  readonly softcap: number | undefined;
}

/** Blocks go down bands of this many rows of tiles, so that those that run together share their operands in the cache. */
const BAND = 8;

/** A block's tile of rows, and its part of the classes. The grid has `parts` blocks for each tile of rows. */
class LogitsBlock {
  readonly i: number;
  readonly part: number;

  constructor(
    private readonly head: Head,
    private readonly parts: number,
    private readonly tiles: ProductTiles,
  ) {
    const down = t.cdiv(head.x.shape[0], tiles.BM);
    [this.i, this.part] = t.swizzle2d(t.floorDiv(t.bid(0), parts), t.bid(0) % parts, down, parts, BAND);
  }

  /** The element of `vector` for each of the block's rows, as a column. */
  column(vector: Tensor): number {
    return t.expandDims(t.load(vector, [this.i], [this.tiles.BM]), 1);
  }

  /** Gives `visit` each tile of the logits, and the number of each of its classes. */
  forEachTile(visit: (logits: number, classes: number, j: number) => void): void {
    const { x, weight, bias, softcap } = this.head;
    const { BN } = this.tiles;
    const across = t.cdiv(weight.shape[0], BN);
    const share = t.cdiv(across, this.parts);
    for (let j = this.part * share; j < Math.min(across, (this.part + 1) * share); j++) {
      const product = multiplyTiles(x, weight.permute([1, 0]), [this.i, j], this.tiles);
      const linear = bias ? product + t.cast(t.load(bias, [j], [BN]), floatFor(x.dtype)) : product;
      visit(softcap === undefined ? linear : softcap * Math.tanh(linear * (1 / softcap)), j * BN + t.arange(BN), j);
    }
  }
}

/** The targets in 32 bits, which cost less to compare. One that names no class stays outside them. */
const narrowed = (targets: number, classes: number): number => (targets < 0 || targets >= classes ? -1 : i32(targets));

/** What a part of the classes gives to each row's loss. Each is [row, part]. */
export interface Partials {
  /** The greatest logit. */
  readonly tops: Tensor;
  /** The sum of `exp(logit - top)`. */
  readonly totals: Tensor;
  /** The target's logit, or 0 if the target is in another part. */
  readonly picked: Tensor;
}

/** A sum of exponentials, kept in units of the greatest so far. */
class ExponentialSum {
  top = -Infinity;
  total = 0;

  /** Adds each row's sum of `weights * exp(exponents)`. */
  add(exponents: number, weights = 1): void {
    const top = Math.max(this.top, t.max(exponents, ALONG_ROWS));
    const shift = top === -Infinity ? 0 : top;
    const terms = weights * t.exp2((exponents - shift) * Math.LOG2E);
    this.total = this.total * Math.exp(this.top - shift) + t.sum(terms, ALONG_ROWS);
    this.top = top;
  }
}

export const partialsKernel = kernel(
  (head: Head, targets: Tensor, { tops, totals, picked }: Partials, { BM, BN, BK }: ProductTiles) => {
    const block = new LogitsBlock(head, tops.shape[1], { BM, BN, BK });
    const count = head.weight.shape[0];
    const target = narrowed(block.column(targets), count);
    const sum = new ExponentialSum();
    let own = t.zeros([BM, 1], picked.dtype);
    block.forEachTile((logits, classes) => {
      own += t.sum(classes === target ? logits : 0, ALONG_ROWS);
      sum.add(classes < count ? logits : -Infinity);
    });
    t.store(tops, [block.i, block.part], sum.top);
    t.store(totals, [block.i, block.part], sum.total);
    t.store(picked, [block.i, block.part], own);
  },
  { name: "linear_cross_entropy" },
);

/** Merges the parts. All but `partials` are [row, 1]. */
export const lossKernel = kernel(
  (
    { tops, totals, picked }: Partials,
    targets: Tensor,
    out: Tensor | undefined,
    logSumExp: Tensor | undefined,
    classes: number,
    { ROWS = 16, PARTS = 64 },
  ) => {
    const i = t.bid(0);
    const sum = new ExponentialSum();
    let own = t.zeros([ROWS, 1], picked.dtype);
    for (let j = 0; j < t.cdiv(tops.shape[1], PARTS); j++) {
      sum.add(t.load(tops, [i, j], [ROWS, PARTS], { padding: -Infinity }), t.load(totals, [i, j], [ROWS, PARTS]));
      own += t.sum(t.load(picked, [i, j], [ROWS, PARTS]), ALONG_ROWS);
    }
    const target = t.load(targets, [i, 0], [ROWS, 1]);
    if (out) t.store(out, [i, 0], byTarget(target, classes, sum.top - own + Math.log(sum.total)));
    if (logSumExp) t.store(logSumExp, [i, 0], sum.top + Math.log(sum.total));
  },
  { name: "linear_cross_entropy_merge" },
);

/** What the gradient of the logits needs to know about each row. */
export interface RowTerms {
  readonly targets: Tensor;
  readonly logSumExp: Tensor;
  /** The gradient of the row's loss, in the unit that the result is to have. */
  readonly factors: Tensor;
}

/** The gradient of `x @ weight^T + bias`, for a `head` that has the classes from `firstClass` on. */
export const slopesKernel = kernel(
  (head: Head, rows: RowTerms, out: Tensor, firstClass: number, parts: number, { BM, BN, BK }: ProductTiles) => {
    const block = new LogitsBlock(head, parts, { BM, BN, BK });
    const given = block.column(rows.targets);
    const isIgnored = given < 0;
    const target = narrowed(given, firstClass + out.shape[1]) - firstClass;
    const [normaliser, factor] = [rows.logSumExp, rows.factors].map((x) => block.column(x));
    block.forEachTile((logits, classes, j) => {
      // A logit may round otherwise than it did in the forward pass, which must not make a share greater than 1.
      const shares = t.exp2(Math.min(logits - normaliser, 0) * Math.LOG2E);
      const slopes = factor * (classes === target ? shares - 1 : shares);
      const uncapped = head.softcap === undefined ? slopes : slopes * (1 - (logits * (1 / head.softcap)) ** 2);
      t.store(out, [block.i, j], isIgnored ? 0 : uncapped);
    });
  },
  { name: "linear_cross_entropy_slopes" },
);

/** The exponents of the least and the greatest unit, whose reciprocals are normal numbers in `f32` too. */
const UNIT_EXPONENTS = [-100, 100];
/** A gradient of a logit is at most that of its row's loss, which is brought just below 2 to this power. */
const TOP_EXPONENT = 15;

/**
 * One block fills `factors` with the gradients of the losses, and with NaN for a target past the last class. With
 * `unit`, they are divided by a power of two that it leaves there. That brings the logits' gradients to the top of the
 * range of `f16`, where a share of 1 in 100,000 of a mean over 10,000 rows would otherwise be 0.
 */
export const factorsKernel = kernel(
  (dLoss: Tensor, targets: Tensor, factors: Tensor, unit: Tensor | undefined, classes: number, { ROWS = 2048 }) => {
    const tiles = t.cdiv(targets.shape[0], ROWS);
    const factorsAt = (i: number): number =>
      byTarget(t.load(targets, [i], [ROWS]), classes, t.cast(t.load(dLoss, [i], [ROWS]), factors.dtype));
    let scale = t.cast(1, factors.dtype);
    if (unit) {
      let greatest = t.zeros([ROWS], factors.dtype);
      for (let i = 0; i < tiles; i++) {
        const magnitudes = Math.abs(factorsAt(i));
        greatest = Math.max(greatest, Number.isFinite(magnitudes) ? magnitudes : 0);
      }
      const exponent = t.clamp(t.frexp(t.max(greatest))[1] - TOP_EXPONENT, UNIT_EXPONENTS[0], UNIT_EXPONENTS[1]);
      t.store(unit, [0], t.ldexp(scale, exponent));
      scale = t.ldexp(scale, -exponent);
    }
    for (let i = 0; i < tiles; i++) t.store(factors, [i], factorsAt(i) * scale);
  },
  { name: "linear_cross_entropy_factors" },
);
