/** The options that change attention's scores: their checks, and what they mean in plain JavaScript. */
import { bool, type Element } from "../../../compiler/api/dtypes.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import type { Checks } from "../../registry/checks.js";
import { checkOperands } from "../shared/operands.js";
import { read, readOr } from "../shared/plain.js";

/** Which score a score function has been given. All are whole numbers. */
export interface ScorePlace {
  /** The number of the sequence: its row-major place in the batch, or its place among packed sequences. */
  readonly batch: number;
  /** The head of the query. */
  readonly head: number;
  /** The index of the query in its sequence. */
  readonly query: number;
  /** The index of the key in its sequence. */
  readonly key: number;
  /** The query's place among the keys. It is `query`, plus the number of keys less the number of queries. */
  readonly position: number;
}

/** A function of one score of attention, of its place, and of the operands' elements there. It gives the new score. */
export type ScoreFunction = (score: number, place: ScorePlace, operands: Readonly<Record<string, number>>) => number;

/** What becomes of a scaled product before the softmax, in this order. Tensors broadcast to [...batch, head, query, key]. */
export interface ScoreOptions {
  /** A score `s` becomes `softcap * tanh(s / softcap)`. */
  readonly softcap?: number;
  /** Floats that are added to the scores. */
  readonly bias?: Tensor;
  /** A function that is applied to each score, and compiled into the kernel. Define it once. */
  score?(this: void, score: number, place: ScorePlace, operands: Readonly<Record<string, number>>): number;
  /** What `score` gets by name: numbers, and tensors of which it gets the element at the score's place. */
  readonly operands?: Readonly<Record<string, Tensor<Element> | number | undefined>>;
  /** Booleans. False hides a key from a query. */
  readonly mask?: Tensor<Element>;
  /** Floats, as [head]: one more logit in each row's softmax, which has no value. */
  readonly sinks?: Tensor;
}

export const SCORE_OPTIONS = ["softcap", "bias", "score", "operands", "mask", "sinks"] as const;

/** The checked options that change the scores. Their tensors broadcast to [...batch, head, query, key]. */
export interface Scoring {
  /** What each product of a query and a key is multiplied by before the softmax. */
  readonly scale: number;
  /** If given, a scaled product `s` becomes `softcap * tanh(s / softcap)`. */
  readonly softcap?: number;
  /** What is added to the scores after that, if anything. */
  readonly bias?: Tensor;
  /** The function that is applied to each score after that, if any. */
  readonly score?: ScoreFunction;
  /** What `score` gets by name. */
  readonly operands?: Readonly<Record<string, Tensor | number>>;
  /** If given, a query sees only the keys for which it is true. */
  readonly mask?: Tensor;
  /** If given, one more logit for each head, which has no value. */
  readonly sinks?: Tensor;
}

export const checkScale = (check: Checks, scale: number | undefined, features: number): number =>
  check.number("scale", scale ?? 1 / Math.sqrt(Math.max(1, features)));

function checkSoftcap(check: Checks, given: number): number {
  const softcap = check.number("softcap", given);
  if (softcap <= 0) check.fail("bad-option", `needs softcap to be above 0, not ${softcap}`, "leave it out for no cap");
  return softcap;
}

const ANY_PLACE: ScorePlace = { batch: 0, head: 0, query: 0, key: 0, position: 0 };

/** `shape` is that of the scores: [...batch, head, query, key], or the last two or three of these. */
export function checkScoring(
  check: Checks,
  options: ScoreOptions & { readonly scale?: number },
  shape: readonly number[],
  features: number,
): Scoring {
  const { softcap, score } = options;
  const bias = check.optional("bias", options.bias, { dtype: "float" });
  const mask = check.optional("mask", options.mask, { dtype: bool });
  const taker = { option: "score", noun: "score function", fn: score, before: [1, ANY_PLACE] };
  return {
    scale: checkScale(check, options.scale, features),
    softcap: softcap === undefined ? undefined : checkSoftcap(check, softcap),
    bias: bias && check.broadcasts("bias", bias, shape),
    score,
    operands: checkOperands(check, taker, options.operands, shape),
    mask: mask && check.broadcasts("mask", mask, shape),
    sinks: check.optional("sinks", options.sinks, { shape: [shape.at(-3) ?? 1], dtype: "float" }),
  };
}

/** Whether a score depends on where it is, and not only on its product. */
export const dependsOnPlace = ({ bias, score, mask }: Scoring): boolean => Boolean(bias ?? score ?? mask);

/** For references. `index` is the score's in [...batch, head, query, key]. */
export function plainScoring({ scale, softcap, bias, score, operands = {}, mask, sinks }: Scoring) {
  const biasAt = readOr(bias, 0);
  const maskAt = readOr(mask, 1);
  const sinkAt = sinks && read(sinks);
  const readers = Object.entries(operands).map(([name, x]) => [name, isTensor(x) ? read(x) : () => +x] as const);
  return {
    allows: (index: readonly number[]): boolean => Boolean(maskAt(...index)),
    scoreOf(product: number, index: readonly number[], place: ScorePlace): number {
      const capped = softcap === undefined ? scale * product : softcap * Math.tanh((scale * product) / softcap);
      const biased = capped + biasAt(...index);
      if (!score) return biased;
      return Number(score(biased, place, Object.fromEntries(readers.map(([name, at]) => [name, at(...index)]))));
    },
    /** The logits that have no value: one, or none. */
    sinksOf: (head: number): number[] => (sinkAt ? [sinkAt(head)] : []),
  };
}
