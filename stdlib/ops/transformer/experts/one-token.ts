/**
 * A mixture of experts for one token, in two launches. There is nothing to sort, and each weight is used once, so the
 * products are sums along the weights' rows. A block takes only a few rows, so that any model fills the machine.
 */
import { i32 } from "../../../../compiler/api/dtypes.js";
import { kernel } from "../../../../compiler/api/kernel.js";
import type { Tensor } from "../../../../runtime/tensor/tensor.js";
import * as t from "../../../lang.js";
import { silu } from "../../shared/activations.js";

export type RowTiles = Readonly<Record<"BN" | "BK", number>>;

/** `hidden` is [choice, inner], and gets the hidden values times their choice's weight, or 0 for no expert. */
export const tokenGateKernel = kernel(
  (x: Tensor, gates: Tensor, ups: Tensor, experts: Tensor, weights: Tensor, hidden: Tensor, { BN, BK }: RowTiles) => {
    const across = i32(t.cdiv(hidden.shape[1], BN));
    const choice = t.floorDiv(i32(t.bid(0)), across);
    const j = i32(t.bid(0)) % across;
    const expert = t.load(experts, [choice], []);
    const weight = t.cast(t.load(weights, [choice], []), hidden.dtype);
    let gate = t.zeros([BN, BK], hidden.dtype);
    let up = t.zeros([BN, BK], hidden.dtype);
    for (let k = 0; k < t.cdiv(x.shape[0], BK); k++) {
      const features = t.load(x, [k], [BK]);
      gate += t.load(gates.select(0, expert), [j, k], [BN, BK]) * features;
      up += t.load(ups.select(0, expert), [j, k], [BN, BK]) * features;
    }
    const result = silu(t.sum(gate, { axis: 1 })) * t.sum(up, { axis: 1 }) * weight;
    t.store(hidden, [choice, j], expert >= 0 && expert < gates.shape[0] ? result : 0);
  },
  { name: "experts_token_gate" },
);

/** One loop runs through all the choices, so that the loads of one start during the one before. */
export const tokenDownKernel = kernel(
  (hidden: Tensor, downs: Tensor, experts: Tensor, out: Tensor, { BN, BK }: RowTiles) => {
    const steps = t.cdiv(hidden.shape[1], BK);
    let choice = 0;
    let k = 0;
    let sum = t.zeros([BN, BK], hidden.dtype);
    for (let step = 0; step < hidden.shape[0] * steps; step++) {
      const own = downs.select(0, t.load(experts, [choice], []));
      sum += t.load(own, [t.bid(0), k], [BN, BK]) * t.load(hidden, [choice, k], [1, BK]);
      [choice, k] = k + 1 < steps ? [choice, k + 1] : [choice + 1, 0];
    }
    t.store(out, [t.bid(0)], t.sum(sum, { axis: 1 }));
  },
  { name: "experts_token_down" },
);
