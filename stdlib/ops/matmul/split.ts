/**
 * Split-K, for any product whose result has too few tiles to fill the machine. Several blocks share the inner axis of
 * each tile, and each stores its partial sum. A second kernel adds those in a fixed order, and finishes the result.
 *
 *     const splits = splitsToFill(context, tiles, steps);
 *     launchInParts(context, { finish, sums: f32, splits }, (partials) =>
 *       context.launch(partialKernel, [tiles, splits], [a, b, partials]),
 *     );
 *
 * The first kernel loops over `ownSpan(steps)`, and stores to `partials.select(0, t.bid(1))`.
 */
import type { DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context, Machine } from "../../registry/context.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";
import { finishArguments, finishTile, outputsOf, PLAIN_FORM, type Finish, type FinishArguments } from "./epilogue.js";
import { placeCount, placeIn } from "./places.js";

/** In a kernel whose grid's second axis divides `steps`: this block's first step, and the one after its last. */
export function ownSpan(steps: number): [first: number, end: number] {
  const share = t.cdiv(steps, t.numBlocks(1));
  return [t.bid(1) * share, Math.min(steps, (t.bid(1) + 1) * share)];
}

export const MAX_SPLITS = 1024;

/**
 * The most splits that give no more than `fill` blocks for each multiprocessor, where the result has `tiles` tiles.
 * Each but the last has `leastSteps` steps or more, and none is empty. It is 1 where the tiles alone fill the machine.
 */
export function splitsToFill({ processors }: Machine, tiles: number, steps: number, fill = 1, leastSteps = 4): number {
  const most = Math.min(Math.floor((fill * processors) / tiles), Math.floor(steps / leastSteps), MAX_SPLITS);
  return most < 2 ? 1 : cdiv(steps, cdiv(steps, most));
}

/** A trip loads `AT_ONCE` partial sums as one tile, so that their latencies overlap. */
const sumKernel = kernel(
  (partials: Tensor, finish: FinishArguments, { FORM = PLAIN_FORM, BM = 16, BN = 64, AT_ONCE = 1 }) => {
    const place = placeIn(finish.out, t.bid(0), [BM, BN], 1);
    const own = place.batch.reduce((view, coordinate) => view.select(1, coordinate), partials);
    let sums = 0;
    for (let trip = 0; trip < t.cdiv(own.shape[0], AT_ONCE); trip++) {
      sums += t.load(own, [trip, ...place.index], [AT_ONCE, BM, BN], { latency: 1 });
    }
    finishTile(t.sum(sums, { axis: 0 }), place, finish, FORM);
  },
  { name: "matmul_sum" },
);

/** On a GPU, each thread of the sum loads four vectors of four in a trip. */
const SUM_ELEMENTS = 2048;
const MOST_AT_ONCE = 64;

function sumTiling({ deviceType }: Machine, out: Tensor, splits: number): Record<"BM" | "BN" | "AT_ONCE", number> {
  if (deviceType === "cpu" || deviceType === "ref") return { BM: 16, BN: 64, AT_ONCE: 1 };
  const AT_ONCE = powerOfTwoWithin(splits, 4, MOST_AT_ONCE);
  const BN = powerOfTwoWithin(lastSize(out), 16, SUM_ELEMENTS / AT_ONCE);
  return { BM: SUM_ELEMENTS / AT_ONCE / BN, BN, AT_ONCE };
}

export interface Parts {
  /** What becomes of the sum. Its outputs have two axes or more. For a plain product, it is `plainFinish(out)`. */
  readonly finish: Finish;
  /** The dtype of the partial sums. */
  readonly sums: DType<number>;
  readonly splits: number;
  /** Contiguous memory of exactly the partial sums' size. Without it, they get scratch memory. */
  readonly workspace?: Tensor;
}

/** `launchParts` must fill all of `partials`, which is [splits, ...the result's shape]. Their sum is then finished. */
export function launchInParts(context: Context, parts: Parts, launchParts: (partials: Tensor) => void): void {
  const { finish, sums, splits, workspace } = parts;
  const [out] = outputsOf(finish);
  const shape = [splits, ...out.shape];
  const partials = workspace?.reshape(shape) ?? context.scratch(shape, sums);
  launchParts(partials);
  const { FORM, args } = finishArguments(finish, sums, context);
  const tiling = sumTiling(context, out, splits);
  context.launch(sumKernel, [placeCount(out, [tiling.BM, tiling.BN])], [partials, args], {
    constants: { FORM },
    tiling,
  });
}
