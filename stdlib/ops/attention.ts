/** Scaled dot-product attention, in one pass over the keys (Dao's FlashAttention-2). */
import { f32, f64, type DType } from "../../compiler/language/dtypes.js";
import { kernel } from "../../compiler/language/kernel.js";
import { bytesOf } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { checkOptionNames, show, showList } from "../../runtime/checks.js";
import { cdiv } from "../../runtime/launch/grid.js";
import { launch } from "../../runtime/launch/launch.js";
import type { Tensor } from "../../runtime/tensor/tensor.js";
import * as t from "../lang.js";
import { checkFloats, checkOperands, isOnCpu, powerOfTwoFrom, resultOf } from "./operands.js";

const ALONG_ROWS = { axis: 1, keepDims: true };

/** `scale` includes log2(e). `D` and `DV` are at least the features of a key and of a value. */
export const attentionKernel = kernel(
  (
    q: Tensor,
    k: Tensor,
    v: Tensor,
    out: Tensor,
    scale: number,
    { BM = 128, BN = 64, D = 64, DV = 64, CAUSAL = false },
  ) => {
    // The last rows see the most keys, so they start first.
    const block = t.numBlocks(0) - 1 - t.bid(0);
    const ofHead = (x: Tensor): Tensor => x.select(0, t.bid(2)).select(0, t.bid(1));
    const length = k.shape[2];
    const firstPosition = block * BM + length - q.shape[2];
    const query = t.load(ofHead(q), [block, 0], [BM, D]);
    const sums: DType<number> = q.dtype === f64 ? f64 : f32;
    let top = t.full([BM, 1], -Infinity, sums);
    let total = t.zeros([BM, 1], sums);
    let acc = t.zeros([BM, DV], sums);

    const attend = (j: number, isMasked: boolean): void => {
      let scores = t.mma(query, t.transpose(t.load(ofHead(k), [j, 0], [BN, D]))) * scale;
      if (isMasked) {
        const last = CAUSAL ? firstPosition + t.expandDims(t.arange(BM), 1) : length - 1;
        scores = j * BN + t.arange(BN) <= last ? scores : -Infinity;
      }
      const newTop = Math.max(top, t.max(scores, ALONG_ROWS));
      const shift = newTop === -Infinity ? 0 : newTop;
      const p = t.exp2(scores - shift);
      const fade = t.exp2(top - shift);
      total = total * fade + t.sum(p, ALONG_ROWS);
      acc = t.mma(t.cast(p, v.dtype), t.load(ofHead(v), [j, 0], [BN, DV]), acc * fade);
      top = newTop;
    };
    const seenByAll = CAUSAL ? t.clamp(firstPosition + 1, 0, length) : length;
    const seenByAny = CAUSAL ? t.clamp(firstPosition + BM, 0, length) : length;
    const whole = t.floorDiv(seenByAll, BN);
    for (let j = 0; j < whole; j++) attend(j, false);
    for (let j = whole; j < t.cdiv(seenByAny, BN); j++) attend(j, true);
    t.store(ofHead(out), [block, 0], acc * (total === 0 ? 0 : 1 / total));
  },
  { name: "attention" },
);

export interface AttentionOptions {
  /** Each query sees the keys up to its own position. The queries are the last positions, if there are fewer. */
  readonly causal?: boolean;
  /** What the dot products are multiplied by. By default, one over the root of the number of features. */
  readonly scale?: number;
  /** Where the result goes, converted to its dtype. It must not overlap `k` or `v`. */
  readonly out?: Tensor;
}

function tilingOf(q: Tensor, v: Tensor): { BM: number; BN: number; D: number; DV: number } {
  const rows = powerOfTwoFrom(q.shape[2]);
  const [D, DV] = [Math.max(1, q.shape[3]), Math.max(1, v.shape[3])];
  if (isOnCpu(q)) return { BM: Math.min(rows, 256), BN: 128, D, DV };
  const rowBytes = Math.max(D, DV) * bytesOf(q.dtype.name);
  const [BM, BN] = rowBytes <= 128 ? [128, 64] : rowBytes <= 256 ? [64, 32] : [32, 16];
  return { BM: Math.max(16, Math.min(rows, BM)), BN, D: Math.max(16, D), DV: Math.max(16, DV) };
}

/** `softmax(scale * q @ k^T) @ v`, on tensors of [batch, head, position, feature]. A query that sees no key gives 0. */
export function attention(q: Tensor, k: Tensor, v: Tensor, options: AttentionOptions = {}): Tensor {
  checkOptionNames("attention", options, ["causal", "scale", "out"]);
  checkOperands("attention", { q, k, v }, 4);
  checkFloats("attention", q);
  const agree = (x: Tensor, y: Tensor, axes: number[]): boolean =>
    axes.every((axis) => x.shape[axis] === y.shape[axis]);
  if (!agree(q, k, [0, 1, 3]) || !agree(k, v, [0, 1, 2])) {
    const [qs, ks, vs] = [q, k, v].map(({ shape }) => showList(shape));
    throw new TilecError("shape-mismatch", `attention cannot combine q ${qs}, k ${ks} and v ${vs}`, {
      hint: "each is [batch, head, position, feature]; q and k share their features, and k and v their positions",
    });
  }
  const [batch, heads, length, features] = q.shape;
  const { causal = false, scale = 1 / Math.sqrt(Math.max(1, features)) } = options;
  if (typeof causal !== "boolean") throw new TilecError("bad-option", `causal is true or false, not ${show(causal)}`);
  if (!Number.isFinite(scale)) throw new TilecError("bad-option", `scale is a finite number, not ${show(scale)}`);
  const out = resultOf("attention", options.out, [batch, heads, length, v.shape[3]], q);
  const constants = { ...tilingOf(q, v), CAUSAL: causal };
  const factor = (q.dtype === f64 ? f64 : f32)(scale * Math.LOG2E);
  launch(attentionKernel, [cdiv(length, constants.BM), heads, batch], [q, k, v, out, factor], {
    constants,
    warps: 4,
    stages: 2,
  });
  return out;
}
