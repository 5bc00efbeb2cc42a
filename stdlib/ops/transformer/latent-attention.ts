/** Decoding with DeepSeek-V2's multi-head latent attention, in the form whose projections are folded into the query. */
import { f32, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { dot, readRows, writeRows } from "../shared/plain.js";
import { floatFor, isMultipliedNarrow } from "../shared/precision.js";
import { powerOfTwoWithin } from "../shared/sizes.js";
import { featureExtent, plainMixture } from "./attention.js";
import { checkPaging, commonFloat, forEachRun, ownSplit, plainSequences, splitsFor, storeSplit } from "./paging.js";
import type { PagingOptions } from "./paging.js";
import { RunningSoftmax } from "./running-softmax.js";
import { splitAndMerge } from "./splits.js";

/** All heads share one cache, whose latent part is both key and value: a tile of it is loaded once for both. */
const latentKernel = kernel(
  (
    qLatent: Tensor,
    qRotary: Tensor,
    latents: Tensor,
    rotaries: Tensor,
    pageTable: Tensor,
    lengths: Tensor,
    parts: Tensor,
    weights: Tensor | undefined,
    scale: number,
    { DTYPE = f32 as DType<number>, PAGE = 64, HEADS = 16, STEP = 16, LATENT = 512, ROTARY = 64 },
  ) => {
    const block = ownSplit(parts, t.cdiv(qLatent.shape[1], HEADS));
    const { batch, tile } = block;
    const latentQuery = t.cast(t.load(qLatent.select(0, batch), [tile, 0], [HEADS, LATENT]), DTYPE);
    const rotaryQuery = t.cast(t.load(qRotary.select(0, batch), [tile, 0], [HEADS, ROTARY]), DTYPE);
    const softmax = new RunningSoftmax(HEADS, LATENT, DTYPE);
    forEachRun(block, [pageTable, lengths], PAGE, STEP, (load, isInside) => {
      const latent = t.cast(load(latents, LATENT), DTYPE);
      const positional = t.mma(rotaryQuery, t.transpose(t.cast(load(rotaries, ROTARY), DTYPE)));
      const scores = t.mma(latentQuery, t.transpose(latent), positional) * scale;
      softmax.add(isInside ? scores : -Infinity, () => latent);
    });
    storeSplit(block, softmax, parts, weights, [tile * HEADS, qLatent.shape[1]]);
  },
  { name: "latent_attention" },
);

/** The options of `latentAttention`. */
export interface LatentAttentionOptions extends PagingOptions {
  /** How many of the features are latent. The others are the rotary part, which only the keys have. */
  readonly latent: number;
  /**
   * What the scores are multiplied by. It has no default, since it depends on the size of a head before the projections
   * were folded in.
   */
  readonly scale: number;
  /** A tensor of [batch, head, latent] that takes the result, in place of a new one. */
  readonly out?: Tensor;
}

const latentAttentionOperator = defineOperator({
  name: "latentAttention",
  check(check, q: Tensor, cache: Tensor, options: LatentAttentionOptions) {
    check.options(options, ["pageTable", "lengths", "latent", "scale", "splits", "out"]);
    const { shape, dtype } = check.input("q", q, { shape: ["batch", "head", "feature"], dtype: "float" });
    const latent = check.number("latent", options.latent, { whole: true, min: 0, max: shape[2] });
    return {
      q,
      cache: check.input("cache", cache, { shape: ["page", "slot", shape[2]], dtype: "float" }),
      ...checkPaging(check, shape[0], options),
      latent,
      scale: check.number("scale", options.scale),
      out: check.result("out", options.out, { shape: shape.with(2, latent), dtype }),
    };
  },
  reference(call) {
    const queryAt = readRows(call.q);
    const rowsOf = plainSequences(call, call.cache);
    writeRows(call.out, (batch, head) => {
      const query = queryAt(batch, head);
      const rows = rowsOf(batch);
      const scores = rows.map((key) => call.scale * dot(query, key));
      return plainMixture(scores, rows, call.latent);
    });
  },
  implementations: [
    {
      name: "split-kv",
      run(call, context) {
        const { q, cache, latent, pageTable, lengths } = call;
        const [batch, heads, features] = q.shape;
        const PAGE = cache.shape[1];
        const [LATENT, ROTARY] = [latent, features - latent].map((count) => featureExtent(context, count));
        const halves = (x: Tensor) => [x.slice(2, 0, latent), x.slice(2, latent)] as const;
        const DTYPE = commonFloat(q, cache);
        const isCpu = context.deviceType === "cpu";
        const isNarrow = isMultipliedNarrow(context, DTYPE.name);
        // Matrix instructions need 16 rows. Wider floats have none, and their queries take twice the room.
        const HEADS = isCpu ? Math.min(heads, 64) : isNarrow ? 16 : 8;
        const tiling = isCpu
          ? { STEP: powerOfTwoWithin(PAGE, 1, 64) }
          : { STEP: 16, warps: LATENT > 128 ? 8 : 4, stages: context.deviceType === "cuda" && isNarrow ? 2 : 1 };
        const space = { cpu: { STEP: [16, 64, 128] }, gpu: { STEP: [16, 32, 64], warps: [4, 8] } };
        const tiles = cdiv(heads, HEADS);
        const scale = floatFor(DTYPE)(call.scale * Math.LOG2E);
        splitAndMerge(context, call, splitsFor(context, call, PAGE, batch * tiles), ({ parts, weights }) => {
          const args = [...halves(q), ...halves(cache), pageTable, lengths, parts, weights, scale] as const;
          const setup = { constants: { DTYPE, PAGE, HEADS, LATENT, ROTARY }, tiling, space };
          context.launch(latentKernel, batch * tiles * parts.shape[0], args, setup);
        });
      },
    },
  ],
});

/**
 * Attention of `q`, [batch, head, feature], to one cache for all heads, [page, slot, feature]. The keys are its whole
 * rows, and the values their first `latent` features.
 */
export const latentAttention = keepingFloats(latentAttentionOperator);
