/** Only type-checked: ordinary kernel code must pass `tsc --strict`, and plain mistakes must not. */
import { bool, f16, f32, f64, i32, kernel, type Tensor, type Tile } from "tilec";
import * as t from "tilec/lang";

export const mixed = kernel((x: Tensor<f16, 2>, flags: Tensor<bool, 1>, ids: Tensor<i32, 1>, { wide = false }) => {
  const row: f16 = t.load(x, [0, 0], [1, 8], { padding: -Infinity });
  const mask: boolean = t.load(flags, [0], [8]) && t.arange(8) < 5;
  let acc = t.zeros([8, 8], wide ? f64 : f32);
  acc = t.mma(t.transpose(row), row, acc);
  let best = t.full([8], 0, t.dtypeOf(row));
  best = t.where(mask, best, t.max(acc, { axis: [0] }));
  const [value, position] = t.reduce([best, t.arange(8)], ([a, i], [b, j]) => (a >= b ? [a, i] : [b, j]));
  const [seen, count] = t.scan([mask, 1], (a, b) => [a[0] || b[0], a[1] + b[1]], { reverse: true });
  const old: i32 = t.atomicAdd(ids, [position], count, { mask: seen, order: "relaxed" });
  t.store(flags, [old], t.any(t.concat([mask, t.broadcastTo(value > 0, [8])], 0)));
  t.store(x.select(0, 1), [0], t.cast(t.gather(x, [0, t.arange(8)], { mask }), x.dtype) + t.sum(mask));

  // @ts-expect-error: a tile of f16 is not one of f32
  const single: f32 = row;
  // @ts-expect-error: a mask is not a number
  t.exp2(mask);
  // @ts-expect-error: there is no such option
  t.sum(single, { keepdims: true });
  // @ts-expect-error: a tensor is not a tile
  t.store(x, [0, 0], ids);
});

export function generic<T extends Tile>(x: Tensor<T, 1>): T {
  return t.cast(t.load(x, [0], [4]) + t.zeros([4], x.dtype), x.dtype);
}
