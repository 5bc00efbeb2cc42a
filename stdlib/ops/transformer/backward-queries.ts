/** The kernels of attention's backward pass whose blocks each have a tile of queries. */
import { f8e4m3, f8e5m2 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { ALONG_ROWS } from "../shared/rows.js";
import { groupOf } from "./attention-inputs.js";
import { BackwardScorer, shareBiasOf } from "./backward-shares.js";
import type { BackwardConstants, BackwardOperands, BackwardRule, RowStatistics } from "./backward-shares.js";
import { HeadBlock } from "./heads.js";
import { SequenceBlock } from "./sequences.js";
import { Sweep } from "./sweep.js";
import { hasShortRange, WeightedSum } from "./weighted-sum.js";

/** A result in fp8 is too coarse for `dy . y` to be subtracted from anything. */
export const isCoarse = ({ dtype }: Tensor): boolean => dtype === f8e4m3 || dtype === f8e5m2;

/** The last rows see the most keys, so they start first. */
const blockOfQueries = ({ q, k }: BackwardOperands, rule: BackwardRule, rows: number): SequenceBlock =>
  new SequenceBlock([q, k], rule.sequences, { over: "queries", rows }, { isReversed: true });

/** What `QueryPass` gives for one tile of keys. The gradients are 0 where the queries do not see the keys. */
interface KeyTile {
  readonly j: number;
  readonly key: number;
  readonly dBiased: number;
  readonly dScaled: number;
}

/** A block's queries, and its passes over the keys that they see. Gradients are times 2 to the power of `bias`. */
class QueryPass {
  readonly bias: number;
  readonly gradient: number;
  readonly firstSweep: Sweep;
  private readonly query: number;
  private readonly logSumExp: number;
  private readonly scores: BackwardScorer;

  constructor(
    private readonly block: SequenceBlock,
    private readonly operands: BackwardOperands,
    logSumExp: Tensor,
    private readonly rule: BackwardRule,
    private readonly constants: BackwardConstants,
  ) {
    const { OWN, STEP, D, DV } = constants;
    const { head, tile: i, queries } = block;
    this.bias = shareBiasOf(operands.q);
    this.query = this.load(operands.q, D);
    this.gradient = this.load(operands.dy, DV);
    this.logSumExp = this.column(logSumExp);
    this.scores = new BackwardScorer(block, rule, constants, this.bias);
    const { scorer, band } = this.scores;
    const isAllowed = (j: number, width: number): boolean => scorer.tile(head, [i, j], [OWN, width]).isAllowed();
    const sweep = new Sweep(band.onlyIf(queries.holds(i * OWN)), i, OWN, STEP);
    this.firstSweep = sweep.within({ mask: scorer.hasMask ? isAllowed : undefined });
  }

  load(x: Tensor, features: number): number {
    const { block } = this;
    return t.load(block.queries.of(block.of(x)), [block.tile, 0], [this.constants.OWN, features]);
  }

  column(x: Tensor): number {
    const { block } = this;
    return t.expandDims(t.load(block.queries.of(block.of(x)), [block.tile], [this.constants.OWN]), 1);
  }

  /** Zeros in the rows that are padding. */
  live(tile: number): number {
    const { OWN } = this.constants;
    return this.block.queries.holds(this.block.tile * OWN + t.expandDims(t.arange(OWN), 1)) ? tile : 0;
  }

  /** Gives `visit` the products and the shares' gradients for each tile of keys. */
  private overProducts(sweep: Sweep, visit: (j: number, isSeen: boolean, tiles: number[]) => void): void {
    const { block, operands, constants } = this;
    const keyHead = t.floorDiv(block.head, groupOf(operands.q, operands.k));
    const [keys, values] = [operands.k, operands.v].map((x) => block.keys.of(block.of(x, keyHead)));
    sweep.forEachTile((j, isCut) => {
      const key = t.load(keys, [j, 0], [sweep.width, constants.D]);
      const products = t.mma(this.query, t.transpose(key));
      const dShares = t.mma(this.gradient, t.transpose(t.load(values, [j, 0], [sweep.width, constants.DV])));
      visit(j, sweep.shows(j, isCut), [key, products, dShares]);
    });
  }

  private sharesAt(j: number, products: number) {
    const tile = this.scores.scorer.tile(this.block.head, [this.block.tile, j], t.shapeOf(products));
    return this.scores.sharesOf(products, this.logSumExp, tile);
  }

  /** `dy . y`, from the shares in place of the result. */
  expectedAgain(): number {
    let sum = t.zeros([this.constants.OWN, 1], t.dtypeOf(this.logSumExp));
    this.overProducts(this.firstSweep, (j, isSeen, [, products, dShares]) => {
      sum += t.sum(isSeen ? this.sharesAt(j, products).shares * dShares : 0, ALONG_ROWS);
    });
    return sum * 2 ** -this.bias;
  }

  overKeys(sweep: Sweep, expected: number, visit: (tile: KeyTile) => void): void {
    this.overProducts(sweep, (j, isSeen, [key, products, dShares]) => {
      const shares = this.sharesAt(j, products);
      const dBiased = shares.dBiased(dShares - expected);
      visit({ j, key, dBiased: isSeen ? dBiased : 0, dScaled: isSeen ? shares.dScaled(dBiased) : 0 });
    });
  }

  /** A key that is not finite reaches the queries that see it through their scores, so nothing needs restoring. */
  sumOverKeys(sweep: Sweep, expected: number): number {
    const { dtype } = this.operands.k;
    const sum = new WeightedSum(this.constants.OWN, this.constants.D, dtype, hasShortRange(dtype) && sweep.isGuarded);
    this.overKeys(sweep, expected, ({ j, key, dScaled }) => sum.add(dScaled, sweep.guard(key, j)));
    return this.live(sum.result());
  }
}

function storeGradient(block: SequenceBlock, dq: Tensor, sum: number, q: Tensor, scale: number): void {
  t.store(block.queries.roomIn(block.of(dq)), [block.tile, 0], sum * (scale * 2 ** -shareBiasOf(q)));
}

/** `dq`, with three products. It also fills `expected`. */
export const queryKernel = kernel(
  (
    operands: BackwardOperands,
    y: Tensor,
    { logSumExp, expected }: RowStatistics,
    dq: Tensor,
    rule: BackwardRule,
    { OWN, STEP, GUARDED_STEP, D, DV, CAUSAL, FORM }: BackwardConstants & { GUARDED_STEP: number },
  ) => {
    const block = blockOfQueries(operands, rule, OWN);
    const pass = new QueryPass(block, operands, logSumExp, rule, { OWN, STEP, D, DV, CAUSAL, FORM });
    const baseline = isCoarse(y)
      ? pass.expectedAgain()
      : t.cast(t.sum(pass.gradient * pass.load(y, DV), ALONG_ROWS), expected.dtype);
    t.store(block.queries.roomIn(block.of(expected)), [block.tile], t.reshape(baseline, [OWN]));
    const sum = pass.sumOverKeys(pass.firstSweep, baseline);
    const mustRepeat = pass.firstSweep.mustRepeat(sum, hasShortRange(operands.q.dtype));
    const sound = mustRepeat ? pass.sumOverKeys(pass.firstSweep.guarded(GUARDED_STEP), baseline) : sum;
    storeGradient(block, dq, sound, operands.q, rule.scale);
  },
  { name: "attention_backward_queries" },
);

/** Before the one pass over the keys: fills `expected`, and clears the sums that the pass adds `dq` to. */
export const prepareKernel = kernel(
  (dy: Tensor, y: Tensor, expected: Tensor, sums: Tensor, { ROWS = 32, D = 64, DV = 64 }) => {
    const block = new HeadBlock(dy, ROWS);
    const [gradient, result] = [dy, y].map((x) => t.load(block.of(x), [block.tile, 0], [ROWS, DV]));
    t.store(block.of(expected), [block.tile], t.sum(gradient * result, { axis: 1 }));
    t.store(block.of(sums), [block.tile, 0], t.zeros([ROWS, D], sums.dtype));
  },
  { name: "attention_backward_prepare" },
);

/** After that pass: scales the sums into `dq`. The pass has no guard, so a tile that is not finite is made again. */
export const finishQueriesKernel = kernel(
  (
    operands: BackwardOperands,
    { logSumExp, expected }: RowStatistics,
    sums: Tensor,
    dq: Tensor,
    rule: BackwardRule,
    { OWN, STEP, D, DV, CAUSAL, FORM }: BackwardConstants,
  ) => {
    const block = blockOfQueries(operands, rule, OWN);
    const sum = t.load(block.queries.of(block.of(sums)), [block.tile, 0], [OWN, D]);
    function guardedSum(): number {
      const pass = new QueryPass(block, operands, logSumExp, rule, { OWN, STEP, D, DV, CAUSAL, FORM });
      return pass.sumOverKeys(pass.firstSweep.guarded(STEP), pass.column(expected));
    }
    storeGradient(block, dq, Number.isFinite(t.sum(sum)) ? sum : guardedSum(), operands.q, rule.scale);
  },
  { name: "attention_backward_queries_finish" },
);

/** Over which of a tile's axes the gradient of the bias is summed before it is stored. */
export type BiasSum = "neither" | "queries" | "keys";

/**
 * The gradient of the bias for each head, into `terms` of [...batch, head, query, key], which holds zeros. Summed over
 * the queries, it has a row for each of their tiles. Summed over the keys, it has one column.
 */
export const biasKernel = kernel(
  (
    operands: BackwardOperands,
    { logSumExp, expected }: RowStatistics,
    terms: Tensor,
    rule: BackwardRule,
    { OWN, STEP, D, DV, CAUSAL, FORM, SUM }: BackwardConstants & { SUM: BiasSum },
  ) => {
    const block = blockOfQueries(operands, rule, OWN);
    const pass = new QueryPass(block, operands, logSumExp, rule, { OWN, STEP, D, DV, CAUSAL, FORM });
    const rows = SUM === "queries" ? block.of(terms) : block.queries.of(block.of(terms));
    let rowSums = t.zeros([OWN, 1], expected.dtype);
    pass.overKeys(pass.firstSweep, pass.column(expected), ({ j, dBiased }) => {
      const tile = dBiased * 2 ** -pass.bias;
      if (SUM === "keys") rowSums += t.sum(tile, ALONG_ROWS);
      else if (SUM === "neither") t.store(block.keys.of(rows, 1), [block.tile, j], tile);
      else {
        // Rows past the last query read zeros, but a NaN among the keys would still give them a gradient.
        const isQuery = block.tile * OWN + t.expandDims(t.arange(OWN), 1) < block.queries.length;
        t.store(block.keys.of(rows, 1), [block.tile, j], t.sum(isQuery ? tile : 0, { axis: 0, keepDims: true }));
      }
    });
    if (SUM === "keys") t.store(rows, [block.tile, 0], rowSums);
  },
  { name: "attention_backward_bias" },
);
