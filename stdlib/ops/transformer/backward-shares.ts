/** What all kernels of attention's backward pass share: their arguments, and the shares that they compute again. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { ScoreFunction } from "./score-options.js";
import { Scorer, type ScoreArguments, type ScoreForm, type ScoreTile } from "./scores.js";
import type { SequenceBlock, SequenceOptions } from "./sequences.js";
import { Band } from "./visibility.js";
import { hasShortRange } from "./weighted-sum.js";

/** Tuning keys list the tensors in this order. */
export interface BackwardOperands {
  readonly dy: Tensor;
  readonly q: Tensor;
  readonly k: Tensor;
  readonly v: Tensor;
}

/** Both have an element for each query. */
export interface RowStatistics {
  readonly logSumExp: Tensor;
  /** Each `dy . y`: the mean of the shares' gradients, with the shares as weights. */
  readonly expected: Tensor;
}

export interface BackwardRule {
  readonly scale: number;
  readonly window: number | undefined;
  readonly scoring: ScoreArguments;
  readonly sequences: SequenceOptions;
}

/** `D` and `DV` are at least the features of a key and of a value. */
export interface BackwardForm {
  readonly D: number;
  readonly DV: number;
  readonly CAUSAL: boolean;
  readonly FORM: ScoreForm & { readonly derivative?: ScoreFunction };
}

/** A block has `OWN` queries or keys, and takes the others `STEP` at a time. */
export interface BackwardConstants extends BackwardForm {
  readonly OWN: number;
  readonly STEP: number;
}

/**
 * The power of two that shares in `f16` are multiplied by. A score's gradient above 64 then overflows, and the guarded
 * pass scales each row to fit.
 */
const SHARE_BIAS = 10;

export const shareBiasOf = (q: Tensor): number => (hasShortRange(q.dtype) ? SHARE_BIAS : 0);

/** One tile of the softmax, and the way back from it to the products. All are times 2 to the power of the bias. */
export interface Shares {
  readonly shares: number;
  /** The gradient of the attention's `bias`, from how far the gradient of each share is above `expected`. */
  dBiased(excess: number): number;
  /** The gradient of the scaled products, from that. */
  dScaled(dBiased: number): number;
}

/** In a kernel: the scores of a block's sequence, as the backward pass needs them. */
export class BackwardScorer {
  readonly scorer: Scorer;
  /** Its rows are the queries. */
  readonly band: Band;

  constructor(
    block: SequenceBlock,
    private readonly rule: BackwardRule,
    private readonly form: BackwardForm,
    private readonly bias: number,
  ) {
    this.scorer = new Scorer(rule.scoring, form.FORM, block);
    this.band = Band.ofQueries(block.queries.length, block.keys.length, form.CAUSAL, rule.window);
  }

  /** `logSumExp` broadcasts to the products. A share that is not seen is 0, but its gradients may still be NaN. */
  sharesOf(products: number, logSumExp: number, tile: ScoreTile, isSeen = true): Shares {
    if (this.scorer.isPlain) {
      const exponents = products * (this.rule.scale * Math.LOG2E) - (logSumExp * Math.LOG2E - this.bias);
      const shares = isSeen ? t.exp2(exponents) : 0;
      return { shares, dBiased: (excess) => shares * excess, dScaled: (dBiased) => dBiased };
    }
    // Where all of a row's scores are minus infinity, its shares are 0.
    const normaliser = logSumExp === -Infinity ? 0 : logSumExp;
    const shares = isSeen ? t.exp2((tile.scores(products) - normaliser) * Math.LOG2E + this.bias) : 0;
    const capped = tile.capped(products);
    const { derivative } = this.form.FORM;
    function dBiased(excess: number): number {
      if (!derivative) return shares * excess;
      const slope = derivative(tile.biased(capped), tile.place, tile.operands());
      t.staticAssert(typeof slope === "number", "attentionBackward needs scoreDerivative to return a number");
      // A function need have no derivative where it gives minus infinity.
      return shares === 0 ? 0 : shares * excess * t.cast(slope, t.dtypeOf(products));
    }
    return { shares, dBiased, dScaled: (gradient) => gradient * tile.slope(capped) };
  }
}
