import { f32, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { bytesOf } from "../../../core/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { dot, readRows, writeRows } from "../shared/plain.js";
import { floatFor } from "../shared/precision.js";
import { powerOfTwoWithin } from "../shared/sizes.js";
import { checkHeadGroups, checkScale, featureExtent, plainMixture } from "./attention.js";
import { checkPaging, commonFloat, forEachRun, ownSplit, plainSequences, splitsFor, storeSplit } from "./paging.js";
import type { PagingOptions } from "./paging.js";
import { RunningSoftmax } from "./running-softmax.js";
import { splitAndMerge } from "./splits.js";

/** The rows of a tile are up to `HEADS` heads of queries that share their keys. */
const pagedKernel = kernel(
  (
    q: Tensor,
    keys: Tensor,
    values: Tensor,
    pageTable: Tensor,
    lengths: Tensor,
    parts: Tensor,
    weights: Tensor | undefined,
    scale: number,
    { DTYPE = f32 as DType<number>, PAGE = 16, HEADS = 16, STEP = 16, D = 64, DV = 64 },
  ) => {
    const group = t.floorDiv(q.shape[1], keys.shape[2]);
    const tiles = t.cdiv(group, HEADS);
    const block = ownSplit(parts, keys.shape[2] * tiles);
    const keyHead = t.floorDiv(block.tile, tiles);
    const heads = [keyHead * group + (block.tile % tiles) * HEADS, (keyHead + 1) * group];
    const query = t.cast(t.load(q.select(0, block.batch).slice(0, heads[0], heads[1]), [0, 0], [HEADS, D]), DTYPE);
    const softmax = new RunningSoftmax(HEADS, DV, DTYPE);
    forEachRun(block, [pageTable, lengths], PAGE, STEP, (load, isInside) => {
      const scores = t.mma(query, t.transpose(t.cast(load(keys.select(2, keyHead), D), DTYPE))) * scale;
      softmax.add(isInside ? scores : -Infinity, () => t.cast(load(values.select(2, keyHead), DV), DTYPE));
    });
    storeSplit(block, softmax, parts, weights, heads);
  },
  { name: "paged_attention" },
);

/** The options of `pagedAttention`. */
export interface PagedAttentionOptions extends PagingOptions {
  /** What the scores are multiplied by. By default, one over the square root of the number of features. */
  readonly scale?: number;
  /** A tensor of [batch, head, feature] that takes the result, in place of a new one. */
  readonly out?: Tensor;
}

const pagedAttentionOperator = defineOperator({
  name: "pagedAttention",
  check(check, q: Tensor, keys: Tensor, values: Tensor, options: PagedAttentionOptions) {
    check.options(options, ["pageTable", "lengths", "scale", "splits", "out"]);
    const { shape, dtype } = check.input("q", q, { shape: ["batch", "head", "feature"], dtype: "float" });
    check.input("keys", keys, { shape: ["page", "slot", "head", shape[2]], dtype: "float" });
    check.input("values", values, { shape: [...keys.shape.slice(0, 3), "feature"], dtype: "float" });
    checkHeadGroups(check, shape[1], keys.shape[2]);
    return {
      q,
      keys,
      values,
      ...checkPaging(check, shape[0], options),
      scale: checkScale(check, options.scale, shape[2]),
      out: check.result("out", options.out, { shape: shape.with(2, values.shape[3]), dtype }),
    };
  },
  reference(call) {
    const { q, keys, values, scale, out } = call;
    const queryAt = readRows(q);
    const keysOf = plainSequences(call, keys);
    const valuesOf = plainSequences(call, values);
    writeRows(out, (batch, head) => {
      const keyHead = Math.floor((head * keys.shape[2]) / q.shape[1]);
      const scores = keysOf(batch, keyHead).map((key) => scale * dot(queryAt(batch, head), key));
      return plainMixture(scores, valuesOf(batch, keyHead), out.shape[2]);
    });
  },
  implementations: [
    {
      name: "split-kv",
      run(call, context) {
        const { q, keys, values, pageTable, lengths } = call;
        const [batch, heads] = q.shape;
        const [, PAGE, keyHeads] = keys.shape;
        const [D, DV] = [keys, values].map(({ shape }) => featureExtent(context, shape[3]));
        const DTYPE = commonFloat(q, keys, values);
        const isCpu = context.deviceType === "cpu";
        const HEADS = isCpu ? Math.min(heads / keyHeads, 16) : 16;
        const longest = isCpu ? 128 : powerOfTwoWithin(4096 / Math.max(D, DV) / bytesOf(DTYPE.name), 16, 64);
        const tiling = { STEP: powerOfTwoWithin(PAGE, isCpu ? 1 : 16, longest), warps: 4, stages: 2 };
        const space = { cpu: { STEP: [16, 64, 256] }, gpu: { STEP: [16, 32, 64], warps: [2, 4], stages: [2, 3] } };
        const tiles = keyHeads * cdiv(heads / keyHeads, HEADS);
        const scale = floatFor(DTYPE)(call.scale * Math.LOG2E);
        splitAndMerge(context, call, splitsFor(context, call, PAGE, batch * tiles), ({ parts, weights }) => {
          const args = [q, keys, values, pageTable, lengths, parts, weights, scale] as const;
          const setup = { constants: { DTYPE, PAGE, HEADS, D, DV }, tiling, space };
          context.launch(pagedKernel, batch * tiles * parts.shape[0], args, setup);
        });
      },
    },
  ],
});

/**
 * Attention of one new position in each sequence, `q` of [batch, head, feature], to caches of [page, slot, head,
 * feature]. The caches may have fewer heads, and another float dtype. An empty sequence gives 0.
 */
export const pagedAttention = keepingFloats(pagedAttentionOperator);
