/**
 * Long rows that several blocks share, for operators that need a sum over the row before they can write it. A first launch
 * sums each part. In the second, every block adds up those sums, in one order, and then writes its own part.
 */
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context } from "../../registry/context.js";
import { floatFor } from "./precision.js";
import { partsGrid, type SplitRowSetup } from "./row-tilings.js";
import { ALONG_ROWS, RowBlock, type ExponentialSum, type Pieces } from "./rows.js";

/** The `exponentialSum` of each part, as two tensors of [...rows, parts]. */
export interface ExponentialParts {
  readonly tops: Tensor;
  readonly totals: Tensor;
}

const exponentialPartsKernel = kernel(
  (x: Tensor, { tops, totals }: ExponentialParts, { ROWS = 1, WIDTH = 1024, WHOLE = false }) => {
    const rows = new RowBlock(x, ROWS, WIDTH, WHOLE).ownPart();
    const { top, total } = rows.exponentialSum(rows.read(x, -Infinity));
    rows.store(tops, t.bid(1), top);
    rows.store(totals, t.bid(1), total);
  },
  { name: "exponential_parts" },
);

/** It gives nothing if the rows are not cut. */
export function launchExponentialParts(
  context: Context,
  x: Tensor,
  setup: SplitRowSetup,
): ExponentialParts | undefined {
  if (setup.parts === 1) return undefined;
  const [tops, totals] = [0, 1].map(() => context.scratch(x.shape.with(-1, setup.parts), floatFor(x.dtype)));
  context.launch(exponentialPartsKernel, partsGrid(x, setup), [x, { tops, totals }], setup);
  return { tops, totals };
}

/** In a kernel: the `exponentialSum` of the whole rows, from that of their parts if there are any. */
export function exponentialSumOf(rows: RowBlock, scores: Pieces, parts: ExponentialParts | undefined): ExponentialSum {
  if (!parts) return rows.exponentialSum(scores);
  const tops = rows.loadParts(parts.tops, -Infinity);
  const top = t.max(tops, ALONG_ROWS);
  const total = t.sum(rows.loadParts(parts.totals) * Math.exp(tops - (top === -Infinity ? 0 : top)), ALONG_ROWS);
  return { top, total };
}
