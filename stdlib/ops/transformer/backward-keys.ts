/** The kernels of attention's backward pass whose blocks each have a tile of keys. */
import { f8e4m3 } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { lastSize } from "../shared/sizes.js";
import { groupOf } from "./attention-inputs.js";
import { BackwardScorer, shareBiasOf } from "./backward-shares.js";
import type { BackwardConstants, BackwardOperands, BackwardRule, RowStatistics } from "./backward-shares.js";
import { SequenceBlock } from "./sequences.js";
import { Sweep } from "./sweep.js";
import { addWeighted, hasShortRange, WeightedSum } from "./weighted-sum.js";

/**
 * They may have a multiple of the heads of `k`. The heads of queries that share a head of keys are then cut into that
 * many parts, each with a sum and a block of its own.
 */
export interface KeyGradients {
  readonly dk: Tensor;
  readonly dv: Tensor;
}

/**
 * The first tiles of keys are seen by the most queries, so they start first, for this many heads at a time. With more
 * heads, too few of the blocks that run together would share their queries in the cache.
 */
const BAND_OF_HEADS = 8;

function blockOfKeys(
  { q, k }: BackwardOperands,
  { dk }: KeyGradients,
  rule: BackwardRule,
  rows: number,
): SequenceBlock {
  const allHeads = dk.shape.slice(0, -2).reduce((count, size) => count * size);
  const tiles = t.floorDiv(t.numBlocks(0), allHeads);
  const [head, tile] = t.swizzle2d(t.floorDiv(t.bid(0), tiles), t.bid(0) % tiles, allHeads, tiles, BAND_OF_HEADS);
  const division = { over: "keys", rows, heads: lastSize(dk, 3) } as const;
  return new SequenceBlock([q, k], rule.sequences, division, { block: head * tiles + tile });
}

interface KeyPass {
  readonly block: SequenceBlock;
  readonly operands: BackwardOperands;
  readonly statistics: RowStatistics;
  readonly out: KeyGradients;
  readonly rule: BackwardRule;
  readonly constants: BackwardConstants;
  readonly isGuarded?: boolean;
  /** Gets the unscaled gradient of the queries added to it, which takes a fifth product. */
  readonly querySums?: Tensor;
}

/** Gives the block's `dk` and `dv`, summed over its heads of queries. The tiles of scores have a row for each key. */
function passOverQueries({
  block,
  operands,
  statistics,
  out,
  rule,
  constants,
  isGuarded,
  querySums,
}: KeyPass): number[] {
  const { dy, q, k, v } = operands;
  const { OWN, STEP, D, DV } = constants;
  const { tile: j, queries, keys } = block;
  const group = groupOf(q, out.dk);
  const keyHead = t.floorDiv(block.head, groupOf(out.dk, k));
  const key = t.load(keys.of(block.of(k, keyHead)), [j, 0], [OWN, D]);
  const value = t.load(keys.of(block.of(v, keyHead)), [j, 0], [OWN, DV]);
  const bias = shareBiasOf(q);
  const scores = new BackwardScorer(block, rule, constants, bias);
  const firstSweep = new Sweep(scores.band.transposed(queries.length).onlyIf(keys.holds(j * OWN)), j, OWN, STEP);
  const ofAnyHead = isGuarded ? firstSweep.guarded() : firstSweep;
  const { width } = ofAnyHead;
  // Rows too short for the operands' ring would wait in registers from the trip before.
  const hints = width < 32 ? { latency: 1 } : {};
  const keySum = new WeightedSum(OWN, D, q.dtype, hasShortRange(q.dtype) && isGuarded === true);
  let valueSum = t.zeros([OWN, DV], statistics.expected.dtype);
  for (let member = 0; member < group; member++) {
    const head = block.head * group + member;
    const own = (x: Tensor): Tensor => queries.of(block.of(x, head));
    const tileAt = (i: number, height: number) => scores.scorer.tile(head, [i, j], [height, OWN], true);
    const isAllowed = (i: number, height: number): boolean => tileAt(i, height).isAllowed();
    const sweep = ofAnyHead.within({ mask: scores.scorer.hasMask ? isAllowed : undefined });
    sweep.forEachTile((i, isCut) => {
      const query = t.load(own(q), [i, 0], [width, D]);
      const gradient = t.load(own(dy), [i, 0], [width, DV]);
      const logSumExp = t.load(own(statistics.logSumExp), [i], [width], hints);
      const expected = t.load(own(statistics.expected), [i], [width], hints);
      const isSeen = sweep.shows(i, isCut);
      const products = t.mma(key, t.transpose(query));
      const dShares = t.mma(value, t.transpose(gradient));
      const shares = scores.sharesOf(products, logSumExp, tileAt(i, width), isSeen);
      const dScaled = shares.dScaled(shares.dBiased(dShares - expected));
      valueSum = addWeighted(valueSum, shares.shares, sweep.guard(gradient, i));
      keySum.add(!isGuarded || isSeen ? dScaled : 0, sweep.guard(query, i));
      if (!querySums) return;
      // Made transposed, the product has the features as its rows, and those are enough for the largest instructions.
      const terms = t.mma(t.transpose(key), t.cast(dScaled, k.dtype));
      const places = [i * width + t.expandDims(t.arange(width), 1), t.arange(D)];
      t.atomicAdd(own(querySums), places, t.transpose(terms), { order: "relaxed" });
    });
    valueSum = sweep.restore(valueSum, own(dy));
  }
  const isLive = keys.holds(j * OWN + t.expandDims(t.arange(OWN), 1));
  return [isLive ? keySum.result() * (rule.scale * 2 ** -bias) : 0, isLive ? valueSum * 2 ** -bias : 0];
}

function storeGradients(block: SequenceBlock, { dk, dv }: KeyGradients, tiles: readonly number[], hints = {}): void {
  [dk, dv].forEach((x, n) => t.store(block.keys.roomIn(block.of(x)), [block.tile, 0], tiles[n], hints));
}

/** `dk` and `dv`, with four products. */
export const keyKernel = kernel(
  (
    operands: BackwardOperands,
    statistics: RowStatistics,
    out: KeyGradients,
    rule: BackwardRule,
    { OWN, STEP, D, DV, CAUSAL, FORM }: BackwardConstants,
  ) => {
    const block = blockOfKeys(operands, out, rule, OWN);
    const constants = { OWN, STEP, D, DV, CAUSAL, FORM };
    storeGradients(block, out, passOverQueries({ block, operands, statistics, out, rule, constants }));
  },
  { name: "attention_backward_keys" },
);

/** All three gradients, with five products (Dao's FlashAttention-2). */
export const onePassKernel = kernel(
  (
    operands: BackwardOperands,
    statistics: RowStatistics,
    out: KeyGradients,
    querySums: Tensor,
    rule: BackwardRule,
    { OWN, STEP, D, DV, CAUSAL, FORM }: BackwardConstants,
  ) => {
    const block = blockOfKeys(operands, out, rule, OWN);
    const constants = { OWN, STEP, D, DV, CAUSAL, FORM };
    const gradients = passOverQueries({ block, operands, statistics, out, rule, constants, querySums });
    // The loop has no registers left for the coordinates that TMA would need after it.
    storeGradients(block, out, gradients, { tma: false });
  },
  { name: "attention_backward" },
);

/** Whether a tile of a result came of a sum that was not finite. `f8e4m3` has its greatest value for an infinity. */
const isSpoiled = (tile: number): boolean => !t.all(Math.abs(tile) < (t.dtypeOf(tile) === f8e4m3 ? 448 : Infinity));

/**
 * Follows either kernel above, which have no registers to spare for a guard. It adds up the `parts` into `out`, if
 * there are any. With `MAY_SPOIL`, a block whose results are not finite then makes them again, with the guard.
 */
export const finishKeysKernel = kernel(
  (
    operands: BackwardOperands,
    statistics: RowStatistics,
    parts: KeyGradients | undefined,
    out: KeyGradients,
    rule: BackwardRule,
    { OWN, STEP, D, DV, CAUSAL, FORM, MAY_SPOIL }: BackwardConstants & { MAY_SPOIL: boolean },
  ) => {
    const block = blockOfKeys(operands, out, rule, OWN);
    const own = (x: Tensor, head = block.head): Tensor => block.keys.roomIn(block.of(x, head));
    function resultOf(name: keyof KeyGradients, features: number): number {
      if (!parts) return t.load(own(out[name]), [block.tile, 0], [OWN, features]);
      const count = groupOf(parts.dk, out.dk);
      let sum = t.zeros([OWN, features], parts[name].dtype);
      for (let part = 0; part < count; part++) {
        sum += t.load(own(parts[name], block.head * count + part), [block.tile, 0], [OWN, features]);
      }
      return sum;
    }
    const results = [resultOf("dk", D), resultOf("dv", DV)];
    const constants = { OWN, STEP, D, DV, CAUSAL, FORM };
    const pass = { block, operands, statistics, out, rule, constants, isGuarded: true };
    storeGradients(block, out, MAY_SPOIL && results.some(isSpoiled) ? passOverQueries(pass) : results);
  },
  { name: "attention_backward_keys_finish" },
);
