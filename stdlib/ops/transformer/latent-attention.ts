/** Decoding with DeepSeek-V2's multi-head latent attention, in the form whose projections are folded into the query. */
import { f32, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { lastSize } from "../shared/sizes.js";
import { featureExtent } from "./attention-inputs.js";
import { pagedExtras } from "./extras.js";
import { attendToPages, PLAIN_FORM, type PagedArguments } from "./paged-block.js";
import { launchPaged } from "./paged-launch.js";
import { LATENT_TILINGS, TALLEST_LATENT } from "./paged-tilings.js";
import { checkCacheScale, checkPaging, checkQueries, PAGING_OPTIONS } from "./paging.js";
import { plainCache, plainPagedAttention, type PagingOptions } from "./paging.js";

/**
 * All heads share one cache, whose latent part is both key and value: a tile of it is loaded once for both. With
 * `TRANSPOSED` the positions and the latent features are the rows of the products, and the heads their columns. The
 * warpgroups then divide the features of the result, which is too large for the registers of one.
 */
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
    rest: PagedArguments,
    {
      DTYPE = f32 as DType<number>,
      PAGE = 64,
      HEADS = 16,
      STEP = 16,
      LATENT = 512,
      ROTARY = 64,
      TRANSPOSED = false,
      FORM = PLAIN_FORM,
    },
  ) => {
    attendToPages({
      ...rest,
      ...FORM,
      queries: [
        [qRotary, ROTARY],
        [qLatent, LATENT],
      ],
      read(run) {
        const latent = t.cast(run.load(latents, LATENT), DTYPE);
        return { keys: [run.load(rotaries, ROTARY), latent], values: () => latent };
      },
      valueFeatures: LATENT,
      pageTable,
      lengths,
      parts,
      weights,
      dtype: DTYPE,
      pageSize: PAGE,
      height: HEADS,
      step: STEP,
      isTransposed: TRANSPOSED,
    });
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
  /** What the stored cache is multiplied by, as for fp8: a number, or a tensor of one float. */
  readonly cacheScale?: Tensor | number;
}

const latentAttentionOperator = defineOperator({
  name: "latentAttention",
  check(check, q: Tensor, cache: Tensor, options: LatentAttentionOptions) {
    check.options(options, [...PAGING_OPTIONS, "latent", "cacheScale"]);
    checkQueries(check, q, options);
    const latent = check.number("latent", options.latent, { whole: true, min: 0, max: lastSize(q) });
    check.input("cache", cache, { shape: ["page", "slot", lastSize(q)], dtype: "float" });
    check.number("scale", options.scale);
    return {
      cache,
      latent,
      cacheScale: checkCacheScale(check, "cacheScale", options.cacheScale, 1),
      ...checkPaging(check, q, { pageSize: cache.shape[1], features: latent }, options),
    };
  },
  extras: (call) => pagedExtras(call),
  reference(call) {
    const rowAt = plainCache(call.cache.unsqueeze(2), call.cacheScale);
    plainPagedAttention(call, { pageSize: call.cache.shape[1], keyHeads: 1 }, rowAt, rowAt);
  },
  implementations: [
    {
      name: "split-kv",
      run(call, context) {
        const { q, latent, cacheScale } = call;
        const [LATENT, ROTARY] = [latent, lastSize(q) - latent].map((count) => featureExtent(context, count));
        const halves = (x: Tensor): [Tensor, Tensor] => {
          const axis = x.shape.length - 1;
          return [x.slice(axis, 0, latent), x.slice(axis, latent)];
        };
        const tensors = halves(call.cache);
        const [qLatent, qRotary] = halves(q);
        const cache = {
          tensors,
          heads: 1,
          keyScale: cacheScale,
          valueScale: cacheScale,
          tallest: TALLEST_LATENT,
          tilings: LATENT_TILINGS,
        };
        launchPaged(context, call, cache, ({ grid, asQueries, args, constants, setup }) => {
          const all = [asQueries(qLatent), asQueries(qRotary), ...tensors, ...args] as const;
          context.launch(latentKernel, grid, all, { ...setup, constants: { ...constants, LATENT, ROTARY } });
        });
      },
    },
  ],
});

/**
 * Attention of the last positions of each sequence to one cache for all heads, [page, slot, feature]. The keys are its
 * whole rows, and the values their first `latent` features. `q` is as for `pagedAttention`.
 */
export const latentAttention = keepingFloats(latentAttentionOperator);
