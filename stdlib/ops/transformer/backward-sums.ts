/** The sums over whole heads that give the gradients of attention's sinks and of its bias. Their order is fixed. */
import { elementCount } from "../../../compiler/ir/tile.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Context } from "../../registry/context.js";
import { coordinatesOf } from "../shared/batches.js";
import { lastSize, powerOfTwoWithin } from "../shared/sizes.js";
import { range, withRankAtLeast } from "../shared/views.js";
import type { RowStatistics } from "./backward-shares.js";

const selected = (x: Tensor, coordinates: readonly number[]): Tensor =>
  coordinates.reduce((view, coordinate) => view.select(0, coordinate), x);

/** A block has one head. A sink has no value, so the gradient of its share is 0, and so is below `expected` by all of that. */
export const sinksKernel = kernel(
  (sinks: Tensor, { logSumExp, expected }: RowStatistics, out: Tensor, { ROWS = 1024 }) => {
    const head = t.bid(0);
    const sink = t.load(sinks, [head], []);
    const batch = expected.shape.slice(0, -2);
    const sequences = batch.reduce((count, size) => count * size);
    let sum = t.zeros([ROWS], expected.dtype);
    for (let n = 0; n < sequences; n++) {
      const own = (x: Tensor): Tensor => selected(x, [...coordinatesOf(n, batch), head]);
      for (let i = 0; i < t.cdiv(lastSize(expected), ROWS); i++) {
        // A query that is padding has minus infinity there too.
        const normaliser = t.load(own(logSumExp), [i], [ROWS], { padding: -Infinity });
        sum -= normaliser === -Infinity ? 0 : Math.exp(sink - normaliser) * t.load(own(expected), [i], [ROWS]);
      }
    }
    t.store(out, [head], t.sum(sum));
  },
  { name: "attention_backward_sinks" },
);

/** `terms` has the shape of `out`, after `SUMMED` more axes. */
const sumKernel = kernel(
  (terms: Tensor, out: Tensor, { SUMMED = 1, WIDTH = 256 }) => {
    const place = coordinatesOf(t.bid(0), [...out.shape.slice(0, -1), t.cdiv(lastSize(out), WIDTH)]);
    const row = place.slice(0, -1);
    const piece = place.slice(-1);
    const summed = terms.shape.slice(0, SUMMED);
    let sum = t.zeros([WIDTH], terms.dtype);
    for (let n = 0; n < summed.reduce((count, size) => count * size); n++) {
      sum += t.load(selected(terms, [...coordinatesOf(n, summed), ...row]), piece, [WIDTH]);
    }
    t.store(selected(out, row), piece, sum);
  },
  { name: "attention_backward_bias_sum" },
);

/** Sums `terms` over the axes along which `out` broadcasts to it. There must be one. */
export function launchSumInto(context: Context, terms: Tensor, out: Tensor): void {
  const whole = withRankAtLeast(out, terms.shape.length).unsqueeze(0);
  const all = terms.unsqueeze(0);
  const summed = range(all.shape.length).filter((axis) => whole.shape[axis] !== all.shape[axis]);
  const kept = range(all.shape.length).filter((axis) => !summed.includes(axis));
  const result = whole.squeeze(summed);
  const WIDTH = powerOfTwoWithin(lastSize(result), 128, 1024);
  const blocks = elementCount(result.shape.slice(0, -1)) * cdiv(lastSize(result), WIDTH);
  context.launch(sumKernel, blocks, [all.permute([...summed, ...kept]), result], {
    constants: { SUMMED: summed.length, WIDTH },
  });
}
