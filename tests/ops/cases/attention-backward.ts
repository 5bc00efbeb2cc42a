/** The gradients under the options of `attention` that change its scores or its lengths. */
import { bf16, bool, f16, f32, f64, i32, i64, zeros, type Tensor } from "tilec";
import * as ops from "tilec/ops";
import { casesOf, type Maker } from "../harness.js";
import { inputs, spoil } from "./attention.js";

const bent: ops.AttentionOptions["score"] = (score, { head, position, key }, { gain }) =>
  (position - key) % 7 === 3 ? -Infinity : gain * Math.sin(score) + score + (head + key) / 50;
const slopeOfBent: ops.AttentionOptions["score"] = (score, _, { gain }) => gain * Math.cos(score) + 1;

/** `own` has the options that the forward call lacks. */
export function backward(m: Maker, [q, k, v]: Tensor[], rule: object, own: object = {}): unknown[] {
  const logSumExp = zeros(q.shape.slice(0, -1), { dtype: q.dtype === f64 ? f64 : f32, device: m.device });
  const result = ops.attention.reference(q, k, v, { ...rule, logSumExp });
  return [m.normal([...result.shape], q.dtype), q, k, v, { ...rule, ...own, result, logSumExp }];
}

const scoring = (m: Maker, heads: number, [queries, keys]: number[], bias: number[]) => ({
  softcap: 2,
  bias: m.normal(bias),
  mask: m.whole([queries, keys], 0, 2, bool),
  sinks: m.normal([heads]),
  score: bent,
  operands: { gain: 0.5 },
});

const EVERY_GRADIENT = { scoreDerivative: slopeOfBent, biasGradient: true };

/** Each compiles several kernels, so none is for every device in the quick tier. */
export const BACKWARD_CASES = casesOf(ops.attentionBackward, {
  "every option, padded with NaN": (m) => {
    const [q, k, v] = inputs(m, [2], [2, 1], [40, 75], 16, f16);
    spoil(q.select(0, 0), 33);
    for (const x of [k, v]) spoil(x.select(0, 1), 41);
    const lengths = { queryLengths: m.of([33, 99], [2], i32), keyLengths: m.of([75, 41], [2], i64) };
    const rule = { causal: true, ...scoring(m, 2, [40, 75], [2, 40, 75]), ...lengths };
    const [dy, ...rest] = backward(m, [q, k, v], rule, EVERY_GRADIENT);
    spoil((dy as Tensor).select(0, 0), 33);
    return [dy, ...rest];
  },
  "every option, packed, with a bias for each key": (m) => {
    const [q, k, v] = inputs(m, [], [4, 2], [170, 150], 8);
    for (const x of [q, k, v]) spoil(x, 0, 1);
    const sequences = {
      queryOffsets: m.of([2, 5, 5, 145, 160, 167], [6], i32),
      keyOffsets: m.of([1, 10, 12, 145, 145, 150], [6], i32),
      keyLengths: m.of([4, 2, 999, 0, -1], [5], i32),
    };
    return backward(m, [q, k, v], { window: 90, ...scoring(m, 4, [170, 150], [150]), ...sequences }, EVERY_GRADIENT);
  },
  "sinks, and a bias for each query": (m) =>
    backward(
      m,
      inputs(m, [2], [2, 2], [9, 5], 4),
      { sinks: m.of([1, -Infinity]), bias: m.normal([9, 1]) },
      { biasGradient: true },
    ),
  "a bias that hides a whole row, in a matrix": (m) => {
    const bias = m.of([0, -Infinity, 1, -Infinity, -Infinity, -Infinity], [2, 3]);
    const tensors = [2, 3, 3].map((length) => m.normal([length, 4]));
    return backward(m, tensors, { bias }, { out: { dBias: m.inset([2, 3]) } });
  },
  "a mask over NaN": (m) => {
    const [q, k, v] = inputs(m, [], [2, 1], [20, 70], 16, bf16);
    for (const x of [k, v]) spoil(x, 65);
    const mask = m.of(
      Array.from({ length: 70 }, (_, j) => Number(j < 65)),
      [70],
      bool,
    );
    return backward(m, [q, k, v], { mask });
  },
}).map((each) => ({ ...each, core: false }));
