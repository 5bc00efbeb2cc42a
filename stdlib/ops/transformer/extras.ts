/** The parts of a call of attention that an implementation gets only if it declares them among its `extras`. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { SCORE_OPTIONS } from "./score-options.js";
import { SEQUENCE_OPTIONS } from "./sequences.js";

/** `operands` mean nothing without `score`. */
const DENSE = [...SCORE_OPTIONS.filter((name) => name !== "operands"), ...SEQUENCE_OPTIONS];
const PAGED = [...DENSE, "window", "logSumExp", "keyScale", "valueScale", "cacheScale"];

const givenOf = (call: object, names: readonly string[]): string[] =>
  names.filter((name) => Reflect.get(call, name) !== undefined);

export const attentionExtras = (call: object): string[] => givenOf(call, DENSE);

export const pagedExtras = (call: { readonly q: Tensor }): string[] => [
  ...givenOf(call, PAGED),
  ...(call.q.shape.length > 3 ? ["queries"] : []),
];
