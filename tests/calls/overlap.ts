/** In each round, a rank fills the next one's `inbox`, and multiplies what its own has been filled with. */
import { f16, f32, kernel } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";

export const ROUNDS = 3;

const next = () => (dist.rank() + 1) % dist.size();
const previous = () => (dist.rank() + dist.size() - 1) % dist.size();
const message = (round) => t.full([64, 64], dist.rank() + 1 + round, f16);

function product(inbox, b, beforeStep = (_) => {}) {
  let sum = t.zeros([64, 64], f32);
  for (let k = 0; k < t.cdiv(inbox.shape[1], 64); k++) {
    beforeStep(k);
    sum = t.mma(t.load(inbox, [0, k], [64, 64]), t.load(b, [k, 0], [64, 64]), sum);
  }
  return sum;
}

/** It frees the inbox before it reads the sum. */
export function streamed(inbox, b, c, arrived, freed) {
  for (let round = 0; round < t.cdiv(c.shape[0], 64); round++) {
    dist.waitSignal(freed, [0], round);
    dist.put(inbox, [0, 0], message(round), next());
    dist.putSignal(inbox, [0, 1], message(round), arrived, [0], round + 1, next());
    dist.waitSignal(arrived, [0], round + 1);
    const sum = product(inbox, b);
    dist.signal(freed, [0], round + 1, previous());
    t.store(c, [round, 0], sum);
  }
}

/** It waits for each step of the product. */
export function chunked(inbox, b, c, arrived, freed) {
  for (let round = 0; round < t.cdiv(c.shape[0], 64); round++) {
    dist.waitSignal(freed, [0], round);
    for (let k = 0; k < 2; k++) dist.putSignal(inbox, [0, k], message(round), arrived, [k], round + 1, next());
    t.store(
      c,
      [round, 0],
      product(inbox, b, (k) => dist.waitSignal(arrived, [k], round + 1)),
    );
    dist.signal(freed, [0], round + 1, previous());
  }
}

export function withBarriers(inbox, b, c, _arrived, _freed) {
  for (let round = 0; round < t.cdiv(c.shape[0], 64); round++) {
    for (let k = 0; k < 2; k++) dist.put(inbox, [0, k], message(round), next());
    dist.barrier({ scope: "warp" });
    const sum = product(inbox, b);
    dist.sync({ scope: "warp" });
    t.store(c, [round, 0], sum);
  }
}

export const exchangeTiles = kernel((there, back, { shape }) => {
  dist.put(there, [0, 0], t.load(back, [0, 0], shape), next());
  dist.barrier();
  t.store(back, [0, 0], dist.get(there, [0, 0], shape, next()) + 1);
});
