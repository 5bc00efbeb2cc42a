/** The gradients of attention. */
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import { BOOLEAN, type Checks } from "../../registry/checks.js";
import { defineOperator } from "../../registry/operator.js";
import type { WithResults } from "../../registry/result-types.js";
import { checkOperands } from "../shared/operands.js";
import { dot, indicesOf, read, readOr, readRows, write, writeRows } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { lastSize } from "../shared/sizes.js";
import { checkAttention, keyHeadOf, plainScores, plainShares, RULE_OPTIONS } from "./attention-inputs.js";
import type { AttentionInputs, AttentionRule } from "./attention-inputs.js";
import { BackwardLaunches } from "./backward-launches.js";
import { isCoarse } from "./backward-queries.js";
import { backwardTiling } from "./backward-tilings.js";
import { attentionExtras } from "./extras.js";
import { withHeads } from "./heads.js";
import type { ScoreFunction, ScorePlace } from "./score-options.js";

/** The options of `attentionBackward`: those of the forward call, and these. */
export interface AttentionBackwardOptions extends AttentionRule {
  /** What `attention` returned. */
  readonly result: Tensor;
  /** What `attention` wrote to its option of this name. */
  readonly logSumExp: Tensor;
  /** The derivative of `score` by its first argument, as a function of the same arguments. `score` needs it. */
  scoreDerivative?(this: void, score: number, place: ScorePlace, operands: Readonly<Record<string, number>>): number;
  /** Asks for `dBias`, as a tensor for it in `out` does. It takes two more products. */
  readonly biasGradient?: boolean;
  /** Gives the same bits in every run. Otherwise the last bits of `dq` may differ on an NVIDIA GPU. */
  readonly deterministic?: boolean;
  /** Tensors that take the gradients, in place of new ones. */
  readonly out?: {
    readonly dq?: Tensor;
    readonly dk?: Tensor;
    readonly dv?: Tensor;
    readonly dSinks?: Tensor;
    readonly dBias?: Tensor;
  };
}

/** A checked call of `attentionBackward`, as an implementation gets it. */
export interface AttentionBackwardCall extends AttentionInputs {
  /** The gradient of the result. */
  readonly dy: Tensor;
  /** What the forward call returned. */
  readonly result: Tensor;
  /** The logarithm of each softmax's denominator, from the forward call. */
  readonly logSumExp: Tensor;
  /** The derivative of `score`, if there is one. */
  readonly scoreDerivative?: ScoreFunction;
  /** Whether the results must not depend on the order in which blocks run. */
  readonly deterministic?: boolean;
  /** The tensors to fill with the gradients of `q`, `k` and `v`, of any sinks, and of the bias if that is asked for. */
  readonly out: {
    readonly dq: Tensor;
    readonly dk: Tensor;
    readonly dv: Tensor;
    readonly dSinks?: Tensor;
    readonly dBias?: Tensor;
  };
}

/** Sums of rows, each at an index of the other axes. */
class RowSums {
  private readonly rows = new Map<string, number[]>();

  constructor(private readonly out: Tensor) {}

  private at(index: readonly number[]): number[] {
    const row = this.rows.get(index.join()) ?? new Array<number>(lastSize(this.out)).fill(0);
    this.rows.set(index.join(), row);
    return row;
  }

  add(index: readonly number[], weight: number, terms: readonly number[]): void {
    const row = this.at(index);
    terms.forEach((term, feature) => (row[feature] += weight * term));
  }

  write(): void {
    writeRows(this.out, (...index) => this.at(index));
  }
}

/** Sums of elements, at indices that `out` broadcasts to. */
class ElementSums {
  private readonly sums = new Map<string, number>();

  constructor(private readonly out: Tensor) {}

  private keyOf(index: readonly number[]): string {
    const { shape } = this.out;
    return shape.map((size, axis) => (size === 1 ? 0 : index[index.length - shape.length + axis])).join();
  }

  add(index: readonly number[], term: number): void {
    const key = this.keyOf(index);
    this.sums.set(key, (this.sums.get(key) ?? 0) + term);
  }

  write(): void {
    write(this.out, (...index) => this.sums.get(this.keyOf(index)) ?? 0);
  }
}

/** The derivatives at one score: of the cap by the scaled product, and of `score` by what it is given. */
function plainSlopes({ scale, softcap, bias, operands = {}, scoreDerivative }: AttentionBackwardCall) {
  const biasAt = readOr(bias, 0);
  const readers = Object.entries(operands).map(([name, x]) => [name, isTensor(x) ? read(x) : () => +x] as const);
  return (product: number, index: readonly number[], place: ScorePlace): { ofCap: number; ofScore: number } => {
    const capped = softcap === undefined ? scale * product : softcap * Math.tanh((scale * product) / softcap);
    const ofCap = softcap === undefined ? 1 : 1 - (capped / softcap) ** 2;
    if (!scoreDerivative) return { ofCap, ofScore: 1 };
    const elements = Object.fromEntries(readers.map(([name, at]) => [name, at(...index)]));
    return { ofCap, ofScore: Number(scoreDerivative(capped + biasAt(...index), place, elements)) };
  };
}

function backwardPlainly(call: AttentionBackwardCall): void {
  const { q, k, out, scale } = call;
  const scoresOf = plainScores(call);
  const slopesOf = plainSlopes(call);
  const [gradientAt, queryAt, keyAt, valueAt] = [call.dy, q, k, call.v].map(readRows);
  const [dq, dk, dv] = [out.dq, out.dk, out.dv].map((x) => new RowSums(x));
  const [dSinks, dBias] = [out.dSinks, out.dBias].map((x) => x && new ElementSums(x));
  for (const index of indicesOf(q.shape.slice(0, -1))) {
    const { seen, products, places, scores } = scoresOf(...index);
    const head = index.slice(0, -1);
    const keyHead = keyHeadOf(head, q, k);
    const gradient = gradientAt(...index);
    const query = queryAt(...index);
    const shares = plainShares(scores);
    const dShares = seen.map((j) => dot(gradient, valueAt(...keyHead, j)));
    const expected = dot(dShares, shares);
    seen.forEach((j, n) => {
      const { ofCap, ofScore } = slopesOf(products[n], [...index, j], places[n]);
      const dBiased = call.score && shares[n] === 0 ? 0 : shares[n] * (dShares[n] - expected) * ofScore;
      dq.add(index, scale * ofCap * dBiased, keyAt(...keyHead, j));
      dk.add([...keyHead, j], scale * ofCap * dBiased, query);
      dv.add([...keyHead, j], shares[n], gradient);
      dBias?.add([...index, j], dBiased);
    });
    if (scores.length > seen.length) dSinks?.add(head, -shares[seen.length] * expected);
  }
  for (const sums of [dq, dk, dv, dSinks, dBias]) sums?.write();
}

function checkDerivative(check: Checks, options: AttentionBackwardOptions, shape: readonly number[]): void {
  const { score, scoreDerivative: fn } = options;
  if (!score && fn === undefined) return;
  if (!score) check.fail("bad-option", "got scoreDerivative, but no score");
  if (fn === undefined) {
    const hint = "for a function that only adds to its score, as ALiBi does, that is () => 1";
    check.fail("bad-option", "needs scoreDerivative, the derivative of score by its first argument", hint);
  }
  const before = [1, { batch: 0, head: 0, query: 0, key: 0, position: 0 }];
  checkOperands(check, { option: "scoreDerivative", noun: "derivative", fn, before }, options.operands, shape);
}

/** Whether `dq` may be summed by atomics, in one pass. */
const mayAdd = ({ deterministic, q, result }: AttentionBackwardCall): boolean =>
  !deterministic && !isCoarse(q) && !isCoarse(result);

const OWN_OPTIONS = ["result", "logSumExp", "scoreDerivative", "biasGradient", "deterministic", "out"] as const;

const attentionBackwardOperator = defineOperator({
  name: "attentionBackward",
  mode: "training",
  check(check, dy: Tensor, q: Tensor, k: Tensor, v: Tensor, options: AttentionBackwardOptions): AttentionBackwardCall {
    const { out = {} } = check.options(options, [...RULE_OPTIONS, ...OWN_OPTIONS]);
    check.options(out, ["dq", "dk", "dv", "dSinks", "dBias"]);
    const inputs = checkAttention(check, [q, k, v], options);
    const { sinks, bias } = inputs;
    checkDerivative(check, options, q.shape.with(-1, lastSize(k, 2)));
    const wantsBias = check.oneOf("biasGradient", options.biasGradient ?? false, BOOLEAN) || out.dBias !== undefined;
    if (wantsBias && !bias) check.fail("bad-option", "is asked for the gradient of a bias, but got no bias");
    if (out.dSinks && !sinks) check.fail("bad-option", "got out.dSinks, but no sinks");
    const shape = q.shape.with(-1, lastSize(v));
    const like = (name: keyof typeof out, x: Tensor): Tensor =>
      check.result(`out.${name}`, out[name], { shape: x.shape, dtype: x.dtype });
    return {
      dy: check.input("dy", dy, { shape, dtype: q.dtype }),
      ...inputs,
      result: check.input("result", options.result, { shape, dtype: "float" }),
      logSumExp: check.input("logSumExp", options.logSumExp, { shape: shape.slice(0, -1), dtype: floatFor(q.dtype) }),
      scoreDerivative: options.scoreDerivative,
      deterministic: check.oneOf("deterministic", options.deterministic ?? false, BOOLEAN),
      out: {
        dq: like("dq", q),
        dk: like("dk", k),
        dv: like("dv", v),
        ...(sinks && { dSinks: like("dSinks", sinks) }),
        ...(bias && wantsBias && { dBias: like("dBias", bias) }),
      },
    };
  },
  extras: attentionExtras,
  canonical(call) {
    const [dy, q, k, v, result] = [call.dy, call.q, call.k, call.v, call.result].map((x) => withHeads(x));
    const [dq, dk, dv] = [call.out.dq, call.out.dk, call.out.dv].map((x) => withHeads(x));
    return { ...call, dy, q, k, v, result, logSumExp: withHeads(call.logSumExp, 1), out: { ...call.out, dq, dk, dv } };
  },
  reference: backwardPlainly,
  implementations: [
    {
      name: "one-pass",
      supports(call, machine) {
        if (call.deterministic) return "the order of its sums varies";
        if (!mayAdd(call)) return "it needs floats that are wider than fp8";
        return backwardTiling(machine, call, true).tiling.passes === 1 || "two passes are the default for this call";
      },
      run: (call, context) => new BackwardLaunches(call, context, backwardTiling(context, call, true)).inOnePass(),
    },
    {
      name: "flash",
      run(call, context) {
        const usual = backwardTiling(context, call, mayAdd(call));
        const chosen = usual.tiling.passes === 2 ? usual : backwardTiling(context, call, false);
        new BackwardLaunches(call, context, chosen).inTwoPasses();
      },
    },
  ],
});

/**
 * The gradients of `q`, `k` and `v`, from the gradient `dy` of their attention under the same options. With sinks it
 * also gives `dSinks`, and with `biasGradient` it gives `dBias`.
 */
export const attentionBackward = attentionBackwardOperator as WithResults<
  typeof attentionBackwardOperator,
  { dq: "float"; dk: "float"; dv: "float"; dSinks: "anyFloat"; dBias: "anyFloat" },
  1
>;
