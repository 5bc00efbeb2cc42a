/** Where an operator is meant to differ from PyTorch. */
import type { Excuse } from "./records.js";

export interface Difference {
  /** How its row in the table of docs/operators.md begins. */
  readonly row: string;
  /** Matches `call: scenario`. */
  readonly records: RegExp;
  /** For single elements. With none, the results are not compared. */
  readonly excuse?: Excuse;
  /** The operator gives a result where PyTorch raises an error. */
  readonly accepts?: boolean;
}

export const DIFFERENCES: Difference[] = [
  { row: "A cast of NaN to `bool`", records: /^cast to bool: NaN/, excuse: (ours) => ours === 0 },
  {
    row: "A cast to an integer",
    records: /^cast to i32/,
    excuse: (ours, theirs) => theirs < -2e9 && (ours === 0 || ours === 2 ** 31 - 1),
  },
  {
    row: "What is masked",
    records:
      /^dropout of everything|^crossEntropyBackward: input 1 all minus infinity|^linearCrossEntropyBackward.*(input [123] all|in input [23])/,
    excuse: (ours, theirs) => ours === 0 && Number.isNaN(theirs),
  },
  {
    row: "An id or a target past the end",
    records: /^embedding: size e|^(linearC|c)rossEntropy.*: size w = 0/,
    accepts: true,
  },
  { row: "Logits that give no distribution", records: /^sample: (NaN|infinity|input 0 all minus)/, accepts: true },
  { row: "Scores beyond", records: /^attentionBackward.*: input [12] times 2\^(30|126)/ },
  {
    row: "A gradient at an infinity",
    records:
      /^(attention|layerNorm|crossEntropy)Backward.*infinity|^linearCrossEntropyBackward.*input 0 all|^adamStep.*(infinity in input 2|input 2 all)/,
    excuse: (_, theirs) => Number.isNaN(theirs),
  },
  {
    row: "An infinite scale",
    records:
      /^(int4Matmul|quantizedLinear): (.*infinity in input 2|input 2 all minus infinity)|^mixtureOfExperts of one token: (.*infinity in input 4|input 4 all minus infinity)/,
    excuse: (ours, theirs) => !Number.isFinite(ours) && !Number.isFinite(theirs),
  },
  {
    row: "An intermediate value",
    records:
      /^(attention|pagedAttention|latentAttention|matmul|int4Matmul|quantizedLinear|mixtureOfExperts|conv2d).* times 2\^126/,
    excuse: (ours) => !Number.isFinite(ours),
  },
];
