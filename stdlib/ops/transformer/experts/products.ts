/** The two products of a mixture of experts, over assignments that are sorted by expert. */
import { i32 } from "../../../../compiler/api/dtypes.js";
import { kernel } from "../../../../compiler/api/kernel.js";
import type { Tensor } from "../../../../runtime/tensor/tensor.js";
import * as t from "../../../lang.js";
import type { ProductTiles } from "../../cpu-tilings.js";
import { silu } from "../../shared/activations.js";

export interface ExpertConstants extends ProductTiles {
  /** At least the number of experts. */
  readonly EXPERTS: number;
  /**
   * The product runs as its transpose. `wgmma` and `tcgen05` need 64 rows, which the weights have where an expert's
   * assignments do not.
   */
  readonly TRANSPOSED?: boolean;
}

/** Tile [i, j] of the product of one expert, whose rows are the sorted assignments from `start` up to `end`. */
type ExpertTile = Readonly<Record<"expert" | "start" | "end" | "i" | "j", number>>;

/** Blocks that run together go down bands of this many tiles, and so share their loads in the cache. */
const BAND = 8;

/**
 * The tiles of all experts are dealt out to the blocks in turn, so a grid of any size does all the work, and an expert
 * with no assignments takes no block. Only scalars decide on a tile, so its loads can start during the tile before.
 */
function forOwnTiles(
  bounds: Tensor,
  columns: number,
  { EXPERTS, BM, BN }: Omit<ExpertConstants, "BK">,
  visit: (tile: ExpertTile) => void,
): void {
  // The weights of a large model need 64-bit indices, but tiles are few, and 32 bits divide much faster.
  const across = i32(t.cdiv(columns, BN));
  let next = i32(t.bid(0));
  for (let expert = 0; expert < EXPERTS; expert++) {
    const [start, end] = [0, 1].map((side) => t.load(bounds, [side, expert], []));
    const down = t.cdiv(end - start, BM);
    for (; next < down * across; next += i32(t.numBlocks(0))) {
      const [i, j] = t.swizzle2d(t.floorDiv(next, across), next % across, down, across, BAND);
      visit({ expert, start, end, i, j });
    }
    next -= down * across;
  }
}

/** As [BM, 1]. Past the expert's last they are -1, which is outside every tensor. */
const assignmentsOf = (order: Tensor, { start, end, i }: ExpertTile, BM: number): number =>
  t.expandDims(t.load(order.slice(0, start, end), [i], [BM], { padding: -1 }), 1);

/** Adds `rows @ transpose(weights)` to a sum, or its transpose to the transposed sum. */
const addProduct = (rows: number, weights: number, sum: number, TRANSPOSED?: boolean): number =>
  TRANSPOSED ? t.mma(weights, t.transpose(rows), sum) : t.mma(rows, t.transpose(weights), sum);

/** With no `order`, `x` has a row for each sorted assignment. Otherwise it has the tokens, which are gathered. */
export const gateKernel = kernel(
  (
    x: Tensor,
    gates: Tensor,
    ups: Tensor,
    order: Tensor | undefined,
    bounds: Tensor,
    hidden: Tensor,
    choices: number,
    { EXPERTS, BM, BN, BK, TRANSPOSED = false }: ExpertConstants,
  ) => {
    forOwnTiles(bounds, hidden.shape[1], { EXPERTS, BM, BN }, (tile) => {
      const { expert, start, end, i, j } = tile;
      const tokens = order ? t.floorDiv(assignmentsOf(order, tile, BM), choices) : undefined;
      let gate = 0;
      let up = 0;
      for (let k = 0; k < t.cdiv(x.shape[1], BK); k++) {
        const rows =
          tokens === undefined
            ? t.load(x.slice(0, start, end), [i, k], [BM, BK])
            : t.gather(x, [tokens, k * BK + t.arange(BK)]);
        const weightsOf = (all: Tensor): number => t.load(all.select(0, expert), [j, k], [BN, BK]);
        gate = addProduct(rows, weightsOf(gates), gate, TRANSPOSED);
        up = addProduct(rows, weightsOf(ups), up, TRANSPOSED);
      }
      const result = t.cast(silu(gate) * up, hidden.dtype);
      t.store(hidden.slice(0, start, end), [i, j], TRANSPOSED ? t.transpose(result) : result);
    });
  },
  { name: "experts_gate" },
);

/** `results` has a row for each assignment, by its number. */
export const downKernel = kernel(
  (
    hidden: Tensor,
    downs: Tensor,
    order: Tensor,
    bounds: Tensor,
    results: Tensor,
    { EXPERTS, BM, BN, BK, TRANSPOSED = false }: ExpertConstants,
  ) => {
    forOwnTiles(bounds, results.shape[1], { EXPERTS, BM, BN }, (tile) => {
      const { expert, start, end, i, j } = tile;
      let sum = 0;
      for (let k = 0; k < t.cdiv(hidden.shape[1], BK); k++) {
        const weights = t.cast(t.load(downs.select(0, expert), [j, k], [BN, BK]), hidden.dtype);
        sum = addProduct(t.load(hidden.slice(0, start, end), [i, k], [BM, BK]), weights, sum, TRANSPOSED);
      }
      const places = [assignmentsOf(order, tile, BM), j * BN + t.arange(BN)];
      t.scatter(results, places, TRANSPOSED ? t.transpose(sum) : sum);
    });
  },
  { name: "experts_down" },
);
