import { bool, full, i32, zeros } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";

const x = (...shape: number[]) => zeros(shape, { device: "ref" });
const whole = (...shape: number[]) => zeros(shape, { dtype: i32, device: "ref" });
const q = x(1, 2, 4);
const cache = x(1, 4, 1, 4);
const paging = { pageTable: whole(1, 1), lengths: whole(1) };
const backward = { result: q, logSumExp: x(1, 2) };

const CALLS: [operator: any, extra: string | undefined, args: unknown[]][] = [
  [ops.attention, undefined, [q, q, q, { causal: true, window: 1, logSumExp: x(1, 2) }]],
  [ops.attention, "softcap", [q, q, q, { softcap: 30 }]],
  [ops.attention, "mask", [q, q, q, { mask: full([2], true, { dtype: bool, device: "ref" }) }]],
  [ops.attention, "queryOffsets", [q, q, q, { queryOffsets: whole(2) }]],
  [ops.attentionBackward, undefined, [q, q, q, q, backward]],
  [ops.attentionBackward, "sinks", [q, q, q, q, { ...backward, sinks: x(1) }]],
  [ops.pagedAttention, undefined, [q, cache, cache, { ...paging, splits: 2 }]],
  [ops.pagedAttention, "queries", [x(1, 2, 2, 4), cache, cache, paging]],
  [ops.pagedAttention, "keyScale", [q, cache, cache, { ...paging, keyScale: 2 }]],
  [ops.latentAttention, "window", [q, x(1, 4, 4), { ...paging, latent: 2, scale: 1, window: 2 }]],
];

describe("an implementation that is registered", () => {
  it.each(CALLS.map(([operator, extra, args]) => ({ name: operator.name, operator, extra, args })))(
    "gets a call of $name with the extra $extra only if it declares that",
    ({ operator, extra, args }) =>
      ops.withScope({}, () => {
        const fits = (extras?: string[]) => {
          operator.register({ name: "mine", extras, run() {} });
          return operator.implementations()[0].supports(...args);
        };
        const refusal = { ok: false, reason: `it does not declare the extra "${extra}"` };
        expect(fits()).toEqual(extra ? refusal : { ok: true });
        expect(fits([extra ?? "bias", "keyOffsets"])).toEqual({ ok: true });
      }),
  );
});
