/** What attention and its backward pass share on the host: their inputs, the checks, and the scores in plain JavaScript. */
import { bytesOf } from "../../../core/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { tunedAs } from "../../../runtime/tuning/stand-ins.js";
import * as t from "../../lang.js";
import { BOOLEAN, type Checks } from "../../registry/checks.js";
import type { Machine } from "../../registry/context.js";
import { dot, plainSoftmax, readRows, sumOver } from "../shared/plain.js";
import { isMultipliedNarrow } from "../shared/precision.js";
import { lastSize } from "../shared/sizes.js";
import { range } from "../shared/views.js";
import { checkScoring, dependsOnPlace, plainScoring, SCORE_OPTIONS } from "./score-options.js";
import type { ScoreOptions, ScorePlace, Scoring } from "./score-options.js";
import { checkSequences, hasSequences, plainSequenceOf, SEQUENCE_OPTIONS, type SequenceOptions } from "./sequences.js";

/** How many heads of queries share each head of keys. It works in kernels and on the host. */
export const groupOf = (q: Tensor, k: Tensor): number => t.floorDiv(lastSize(q, 3), lastSize(k, 3));

/** The queries are the last positions of their sequence, if there are fewer of them than keys. */
export interface AttentionRule extends ScoreOptions, SequenceOptions {
  /** A query sees no key after its own position. */
  readonly causal?: boolean;
  /** A query sees only the keys that are fewer than this many positions away. */
  readonly window?: number;
  /** What the dot products are multiplied by. By default, one over the root of the number of features. */
  readonly scale?: number;
}

export const RULE_OPTIONS = ["causal", "window", "scale", ...SCORE_OPTIONS, ...SEQUENCE_OPTIONS] as const;

/** The checked inputs that attention and its backward pass share. */
export interface AttentionInputs extends Scoring, SequenceOptions {
  /** The queries, as [...batch, head, position, feature]. */
  readonly q: Tensor;
  /** The keys. They may have fewer heads than the queries, and another number of positions. */
  readonly k: Tensor;
  /** The values, one for each key. */
  readonly v: Tensor;
  /** Whether a query sees only the keys up to its own position. */
  readonly causal: boolean;
  /** If given, a query sees only the keys that are fewer than this many positions away. */
  readonly window: number | undefined;
}

export function checkHeadGroups(check: Checks, queryHeads: number, keyHeads: number): void {
  if (queryHeads === 0 || queryHeads % keyHeads === 0) return;
  check.fail("shape-mismatch", `cannot share ${keyHeads} heads of keys evenly among ${queryHeads} heads of queries`);
}

export function checkAttention(check: Checks, [q, k, v]: readonly Tensor[], rule: AttentionRule): AttentionInputs {
  const { shape, dtype } = check.input("q", q, { shape: ["...", "position", "feature"], dtype: "float" });
  const heads = shape.length > 2 ? ["head"] : [];
  check.input("k", k, { shape: [...shape.slice(0, -3), ...heads, "position", lastSize(q)], dtype });
  check.input("v", v, { shape: [...k.shape.slice(0, -1), "feature"], dtype });
  if (shape.length > 2) checkHeadGroups(check, lastSize(q, 3), lastSize(k, 3));
  const window = rule.window === undefined ? Infinity : check.number("window", rule.window, { whole: true, min: 1 });
  return {
    q,
    k,
    v,
    causal: check.oneOf("causal", rule.causal ?? false, BOOLEAN),
    // One that hides nothing is dropped, so that no sum with it can overflow.
    window: window < Math.max(lastSize(q, 2), lastSize(k, 2)) ? window : undefined,
    ...checkScoring(check, rule, shape.with(-1, lastSize(k, 2)), lastSize(q)),
    ...checkSequences(check, q, k, rule),
  };
}

/** The place of the keys of the query head at `[...batch, head]`. */
export const keyHeadOf = (head: readonly number[], q: Tensor, k: Tensor): number[] =>
  head.with(-1, Math.floor(head[head.length - 1] / groupOf(q, k)));

/** One query's softmax. */
export interface PlainRow {
  /** The positions in `k` of the keys that it sees. */
  readonly seen: number[];
  /** For each of those. */
  readonly products: number[];
  readonly places: ScorePlace[];
  /** One for each key that it sees, and then its sink, if it has one. */
  readonly scores: number[];
}

/** For the query at an index. One that is padding has no scores, not even a sink. */
export function plainScores(inputs: AttentionInputs): (...index: number[]) => PlainRow {
  const { q, k, causal, window = Infinity } = inputs;
  const queryAt = readRows(q);
  const keyAt = readRows(k);
  const sequenceOf = plainSequenceOf(q, k, inputs);
  const { allows, scoreOf, sinksOf } = plainScoring(inputs);
  return (...index) => {
    const { number: batch, queries, keys } = sequenceOf(...index);
    const [head, row] = index.slice(-2);
    const query = row - queries.start;
    if (query >= queries.length) return { seen: [], products: [], places: [], scores: [] };
    const position = query + keys.length - queries.length;
    const isInBand = (key: number): boolean => Math.abs(position - key) < window && !(causal && key > position);
    const seen = range(keys.length)
      .filter((key) => isInBand(key) && allows([...index, keys.start + key]))
      .map((key) => keys.start + key);
    const features = queryAt(...index);
    const keyHead = keyHeadOf(index.slice(0, -1), q, k);
    const products = seen.map((j) => dot(features, keyAt(...keyHead, j)));
    const places = seen.map((j) => ({ batch, head, query, key: j - keys.start, position }));
    const scores = seen.map((j, n) => scoreOf(products[n], [...index, j], places[n]));
    return { seen, products, places, scores: [...scores, ...sinksOf(head)] };
  };
}

/** `softmax(scores)`, but zeros if all are minus infinity. */
export function plainShares(scores: readonly number[]): number[] {
  return scores.every((score) => score === -Infinity) ? scores.map(() => 0) : plainSoftmax(scores);
}

/** `softmax(scores) @ values`, and zeros if there are no values. A score after the last value is a sink. */
export function plainMixture(scores: readonly number[], values: readonly number[][], features: number): number[] {
  const shares = plainShares(scores);
  return range(features).map((feature) => sumOver(values.length, (j) => shares[j] * values[j][feature]));
}

/** The extent of a tile that holds this many features. A GPU's matrix instructions need 16. */
export const featureExtent = ({ deviceType }: Machine, features: number): number =>
  Math.max(deviceType === "cpu" ? 1 : 16, features);

/** What a row of the tiles costs a GPU, in bytes, which decides how many rows fit without spilling. */
export function rowCost(machine: Machine, q: Tensor, v: Tensor): number {
  const bytes = isMultipliedNarrow(machine, q.dtype.name) ? 2 : Math.max(4, bytesOf(q.dtype.name));
  return Math.max(lastSize(q), lastSize(v), 32) * bytes * (bytes > 2 || machine.deviceType === "metal" ? 2 : 1);
}

/** The keys in a tile of the guarded pass. Matrix instructions need 16. Without them, fewer leave the guard its registers. */
export const guardedKeysOf = (machine: Machine, q: Tensor): number =>
  machine.deviceType === "cpu" || isMultipliedNarrow(machine, q.dtype.name) ? 16 : 4;

/**
 * `k` and `v` from the first query's window on. A cache may hold NaN before that, which would cost a second pass. They
 * stay whole if anything else counts their positions.
 */
export function keysInWindow(inputs: AttentionInputs): Tensor[] {
  const { q, k, v, window = Infinity } = inputs;
  const first = dependsOnPlace(inputs) || hasSequences(inputs) ? 0 : lastSize(k, 2) - lastSize(q, 2) - window + 1;
  return [k, v].map((x) => (first > 0 ? x.slice(x.shape.length - 2, first) : x));
}

/** The same, for a kernel whose tuning results are stored under the whole length of the keys. */
export function withoutStaleKeys(inputs: AttentionInputs): Tensor[] {
  const [k, v] = keysInWindow(inputs);
  return k === inputs.k ? [k, v] : [tunedAs(inputs.k, k), tunedAs(inputs.v, v)];
}
