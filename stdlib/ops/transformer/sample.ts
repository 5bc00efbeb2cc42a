/** Drawing tokens from logits. */
import { i32, i64, u64 } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import type { Checks, NumberRule } from "../../registry/checks.js";
import type { Context } from "../../registry/context.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { ranking } from "../basics/ranking.js";
import { launchDraw } from "../selection/drawing.js";
import { asRows, writingRows } from "../shared/flatten.js";
import { plainPhilox, plainUniform } from "../shared/philox.js";
import { read, readRows, sumOver, write, type Reader } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { lastSize } from "../shared/sizes.js";

/** The options of `sample`. A tensor has a value for each row, or broadcasts to the rows. */
export interface SampleOptions {
  /** Divides the logits. By default 1. With 0 the result is the first of the greatest logits. */
  readonly temperature?: number | Tensor;
  /** Keeps this many of the likeliest tokens. With 0 or less, the default, it keeps all. */
  readonly topK?: number | Tensor;
  /** Of what `topK` leaves, keeps the fewest of the likeliest tokens that have this share of its probability. By default 1. */
  readonly topP?: number | Tensor;
  /** Drops the tokens whose probability is less than this times the greatest. By default 0. */
  readonly minP?: number | Tensor;
  /** A whole number that picks the random sequence. It is needed unless there is `uniform`, or `temperature` is 0. */
  readonly seed?: number;
  /** Where in the seed's sequence to start. Calls are independent if it grows by the number of rows. */
  readonly offset?: number;
  /** A number in [0, 1) for each row, in place of `seed`. The kept tokens divide that range in the order of their ids. */
  readonly uniform?: Tensor;
  /** A tensor of `i32` or `i64` that takes the result, in place of a new one. */
  readonly out?: Tensor;
}

/** A checked call of `sample`, as an implementation gets it. The tensors of settings have the shape of `out`. */
export interface SampleCall extends Required<Omit<SampleOptions, "uniform">>, Pick<SampleOptions, "uniform"> {
  /** [...rows, tokens]. */
  readonly logits: Tensor;
}

/** Tokens are counted in `f32`. */
const MOST_TOKENS = 2 ** 24;

function checkSample(check: Checks, logits: Tensor, options: SampleOptions = {}): SampleCall {
  check.options(options, ["temperature", "topK", "topP", "minP", "seed", "offset", "uniform", "out"]);
  const { temperature = 1, topK = 0, topP = 1, minP = 0, seed, offset = 0, uniform } = options;
  const shape = check.input("logits", logits, { shape: ["...", "tokens"], dtype: "float" }).shape.slice(0, -1);
  if (lastSize(logits) === 0) check.fail("empty-reduction", "cannot draw from no tokens");
  check.number("the number of tokens", lastSize(logits), { max: MOST_TOKENS });
  const perRow = (name: string, value: unknown, dtype: "float" | "integer"): Tensor =>
    check.broadcasts(name, check.input(name, value, { dtype }), shape).broadcastTo(shape);
  const setting = (name: string, value: unknown, rule: NumberRule): number | Tensor =>
    isTensor(value) ? perRow(name, value, rule.whole ? "integer" : "float") : check.number(name, value, rule);
  const settings = {
    temperature: setting("temperature", temperature, { min: 0 }),
    topK: setting("topK", topK, { whole: true }),
    topP: setting("topP", topP, { min: 0, max: 1 }),
    minP: setting("minP", minP, { min: 0, max: 1 }),
    seed: check.number("seed", seed ?? 0, { whole: true, min: 0 }),
    offset: check.number("offset", offset, { whole: true, min: 0 }),
    uniform: uniform === undefined ? undefined : perRow("uniform", uniform, "float"),
  };
  if (uniform && (seed ?? options.offset) !== undefined) {
    check.fail("bad-option", "takes uniform, or seed and offset, but not both");
  }
  if (!uniform && seed === undefined && settings.temperature !== 0) {
    check.fail("bad-option", "needs a seed or uniform", "pass { seed, offset }, with another offset in each call");
  }
  const out = check.result("out", options.out, { shape, dtype: i32 });
  return { logits, ...settings, out: check.input("out", out, { dtype: [i32, i64] }) };
}

/** Each token's probability over the greatest, or 0 if it is not kept. */
function keptWeights(row: readonly number[], [temperature, topK, topP, minP]: readonly number[]): number[] {
  const order = ranking(row, "descending");
  const top = row[order[0]];
  const weights = row.map((x) => (x === top || Object.is(x, top) ? 1 : Math.exp((x - top) / temperature) || 0));
  const likeliest = order.slice(0, temperature > 0 ? (topK > 0 ? topK : undefined) : 1);
  const wanted = topP < 1 ? topP * sumOver(likeliest.length, (i) => weights[likeliest[i]]) : Infinity;
  const kept = row.map(() => 0);
  let before = 0;
  for (const token of likeliest) {
    if (before > 0 && (before >= wanted || weights[token] < Math.min(minP, 1))) break;
    kept[token] = weights[token];
    before += weights[token];
  }
  return kept;
}

function samplePlainly({ logits, temperature, topK, topP, minP, seed, offset, uniform, out }: SampleCall): void {
  const rowAt = readRows(logits);
  const settings = [temperature, topK, topP, minP].map((each): Reader => (isTensor(each) ? read(each) : () => each));
  let counter = BigInt(offset);
  const drawAt: Reader = uniform ? read(uniform) : () => plainUniform(plainPhilox(BigInt(seed), counter++)[0]);
  write(out, (...index) => {
    const weights = keptWeights(
      rowAt(...index),
      settings.map((at) => at(...index)),
    );
    const target = Math.max(drawAt(...index) || 0, 0) * sumOver(weights.length, (i) => weights[i]);
    let token = 0;
    for (let i = 0, before = 0; i < weights.length && before <= target; before += weights[i++]) {
      if (weights[i] > 0) token = i;
    }
    return token;
  });
}

function launchSample(call: SampleCall, context: Context): void {
  const logits = asRows(context, call.logits);
  const column = (x: Tensor): Tensor => asRows(context, x.unsqueeze(-1));
  const pinned = (x: number | Tensor, dtype = floatFor(logits.dtype)) => (isTensor(x) ? column(x) : dtype(x));
  const isGreedy = call.temperature === 0;
  const topK = isGreedy ? 1 : call.topK;
  const limit = !isTensor(topK) && topK > 0 && topK < lastSize(logits) ? topK : undefined;
  const filters = {
    temperature: pinned(call.temperature),
    topK: isGreedy ? undefined : isTensor(topK) ? column(topK) : limit,
    topP: isGreedy || call.topP === 1 ? undefined : pinned(call.topP),
    minP: pinned(call.minP),
  };
  const chance = { uniform: call.uniform && column(call.uniform), seed: u64(call.seed), offset: u64(call.offset) };
  writingRows(context, call.out.unsqueeze(-1), (out) => launchDraw(context, { logits, filters, chance, out }, limit));
}

const sampleOperator = defineOperator({
  name: "sample",
  check: checkSample,
  reference: samplePlainly,
  implementations: [{ name: "search", run: launchSample }],
});

/**
 * Draws an `i32` token from `softmax(logits / temperature)` along the last axis, among those that `topK`, `topP` and `minP`
 * keep, in that order. Tokens rank as in `topk`, so of equal logits the earlier is kept first.
 */
export const sample = sampleOperator as WithResults<typeof sampleOperator, "index">;
