/** Attention's forward pass. */
import { bool, f32, i32 } from "../../../compiler/api/dtypes.js";
import { attention, type AttentionOptions } from "../../../stdlib/ops/index.js";
import type { ScoreFunction } from "../../../stdlib/ops/transformer/score-options.js";
import { workload, type Maker, type Workload } from "../workload.js";

const alibi: ScoreFunction = (score, { position, key }, { slope }) => score - slope * Math.abs(position - key);

const PARAMETERS = {
  batch: 1,
  heads: 32,
  keyHeads: 8,
  queries: 4096,
  // With 0 there are as many keys as queries, and as many features in a value as in a key.
  keys: 0,
  features: 128,
  valueFeatures: 0,
  causal: true,
  window: 0,
  option: "none",
};

type Sizes = typeof PARAMETERS;

const keysOf = ({ keys, queries }: Sizes): number => keys || queries;

/** Every sequence is full, so that the work is the same with each of these. */
const OPTIONS: Readonly<Record<string, (sizes: Sizes, make: Maker) => AttentionOptions>> = {
  none: () => ({}),
  softcap: () => ({ softcap: 50 }),
  bias: (sizes, make) => ({ bias: make.normal([sizes.queries, keysOf(sizes)]) }),
  mask: (sizes, make) => ({ mask: make.codes([sizes.queries, keysOf(sizes)], 0, 2, bool) }),
  sinks: ({ heads }, make) => ({ sinks: make.normal([heads], f32) }),
  alibi: ({ heads }, make) => ({ score: alibi, operands: { slope: make.normal([heads, 1, 1], f32, 0.01) } }),
  padded: (sizes, make) => ({ keyLengths: make.of(new Array(sizes.batch).fill(keysOf(sizes)), [sizes.batch], i32) }),
  packed(sizes, make) {
    const offsets = (length: number) =>
      make.of(
        Array.from({ length: sizes.batch + 1 }, (_, i) => i * length),
        [sizes.batch + 1],
        i32,
      );
    return { queryOffsets: offsets(sizes.queries), keyOffsets: offsets(keysOf(sizes)) };
  },
};

/** The pairs of a query and a key that it sees, in one head. */
function pairsOf(sizes: Sizes): number {
  const keys = keysOf(sizes);
  const reach = sizes.window || Infinity;
  let pairs = 0;
  for (let position = keys - sizes.queries; position < keys; position++) {
    const end = Math.min(keys, position + (sizes.causal ? 1 : reach));
    pairs += Math.max(0, end - Math.max(0, position - reach + 1));
  }
  return pairs;
}

export const ATTENTION: readonly Workload[] = [
  workload({
    operator: attention,
    parameters: PARAMETERS,
    choices: { option: Object.keys(OPTIONS) },
    small: { batch: 1, heads: 2, keyHeads: 1, queries: 136, keys: 272 },
    args(sizes, make) {
      const { batch, heads, keyHeads, queries, features, valueFeatures, causal, window, option } = sizes;
      const tensorOf = (count: number, positions: number, width: number) =>
        make.normal(option === "packed" ? [count, batch * positions, width] : [batch, count, positions, width]);
      return [
        tensorOf(heads, queries, features),
        tensorOf(keyHeads, keysOf(sizes), features),
        tensorOf(keyHeads, keysOf(sizes), valueFeatures || features),
        { causal, window: window || undefined, ...OPTIONS[option](sizes, make) },
      ];
    },
    flops: (sizes) =>
      2 * sizes.batch * sizes.heads * pairsOf(sizes) * (sizes.features + (sizes.valueFeatures || sizes.features)),
  }),
];
