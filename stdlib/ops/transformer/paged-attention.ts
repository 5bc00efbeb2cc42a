/** Attention of the last positions of some sequences to their keys and values, in caches of pages (Kwon et al., vLLM). */
import { f32, type DType } from "../../../compiler/api/dtypes.js";
import { kernel } from "../../../compiler/api/kernel.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { defineOperator } from "../../registry/operator.js";
import { keepingFloats } from "../../registry/result-types.js";
import { lastSize } from "../shared/sizes.js";
import { checkHeadGroups, featureExtent } from "./attention-inputs.js";
import { pagedExtras } from "./extras.js";
import { attendToPages, PLAIN_FORM, type PagedArguments } from "./paged-block.js";
import { launchPaged } from "./paged-launch.js";
import { PAGED_TILINGS, TALLEST_PAGED } from "./paged-tilings.js";
import { checkCacheScale, checkPaging, checkQueries, PAGING_OPTIONS } from "./paging.js";
import { plainCache, plainPagedAttention, type PagingOptions } from "./paging.js";

/** A tile has `HEADS` rows of queries that share their keys, and `STEP` positions. */
const pagedKernel = kernel(
  (
    q: Tensor,
    keys: Tensor,
    values: Tensor,
    pageTable: Tensor,
    lengths: Tensor,
    parts: Tensor,
    weights: Tensor | undefined,
    rest: PagedArguments,
    { DTYPE = f32 as DType<number>, PAGE = 16, HEADS = 16, STEP = 16, D = 64, DV = 64, FORM = PLAIN_FORM },
  ) => {
    attendToPages({
      ...rest,
      ...FORM,
      queries: [[q, D]],
      read: (run, head) => ({
        keys: [run.load(keys.select(2, head), D)],
        values: () => run.load(values.select(2, head), DV),
      }),
      valueFeatures: DV,
      pageTable,
      lengths,
      parts,
      weights,
      dtype: DTYPE,
      pageSize: PAGE,
      height: HEADS,
      step: STEP,
      isTransposed: false,
    });
  },
  { name: "paged_attention" },
);

/** The options of `pagedAttention`. */
export interface PagedAttentionOptions extends PagingOptions {
  /** What the scores are multiplied by. By default, one over the square root of the number of features. */
  readonly scale?: number;
  /** What the stored keys are multiplied by, as for fp8: a number, or a tensor of one float or one for each of their heads. */
  readonly keyScale?: Tensor | number;
  /** The same for the values. */
  readonly valueScale?: Tensor | number;
}

const pagedAttentionOperator = defineOperator({
  name: "pagedAttention",
  check(check, q: Tensor, keys: Tensor, values: Tensor, options: PagedAttentionOptions) {
    check.options(options, [...PAGING_OPTIONS, "keyScale", "valueScale"]);
    checkQueries(check, q, options);
    check.input("keys", keys, { shape: ["page", "slot", "head", lastSize(q)], dtype: "float" });
    check.input("values", values, { shape: [...keys.shape.slice(0, 3), "feature"], dtype: "float" });
    const [, pageSize, heads, features] = values.shape;
    checkHeadGroups(check, lastSize(q, 2), heads);
    return {
      keys,
      values,
      keyScale: checkCacheScale(check, "keyScale", options.keyScale, heads),
      valueScale: checkCacheScale(check, "valueScale", options.valueScale, heads),
      ...checkPaging(check, q, { pageSize, features }, options),
    };
  },
  extras: (call) => pagedExtras(call),
  reference(call) {
    const { keys, values, keyScale, valueScale } = call;
    const [, pageSize, keyHeads] = keys.shape;
    plainPagedAttention(call, { pageSize, keyHeads }, plainCache(keys, keyScale), plainCache(values, valueScale));
  },
  implementations: [
    {
      name: "split-kv",
      run(call, context) {
        const { q, keys, values, keyScale, valueScale } = call;
        const [D, DV] = [keys, values].map((x) => featureExtent(context, lastSize(x)));
        const cache = {
          tensors: [keys, values],
          heads: keys.shape[2],
          keyScale,
          valueScale,
          tallest: TALLEST_PAGED,
          tilings: PAGED_TILINGS,
        };
        launchPaged(context, call, cache, ({ grid, asQueries, args, constants, setup }) => {
          const all = [asQueries(q), keys, values, ...args] as const;
          context.launch(pagedKernel, grid, all, { ...setup, constants: { ...constants, D, DV } });
        });
      },
    },
  ],
});

/**
 * Attention of the last positions of each sequence to caches of [page, slot, head, feature], which hold those positions
 * too. `q` is [batch, head, feature] for one query of each, [batch, query, head, feature] for several, or with
 * `queryOffsets` [token, head, feature]. The caches may have fewer heads, and another float dtype. A query that sees no
 * key gives 0.
 */
export const pagedAttention = keepingFloats(pagedAttentionOperator);
