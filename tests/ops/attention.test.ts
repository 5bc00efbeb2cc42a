/** The paths of `attention` that only the shapes of real models take, and its checks of the options. */
import { bf16, bool, capture, empty, f16, f32, i32, randn, tensor, zeros, type Tensor } from "tilec";
import { attention, pagedAttention } from "tilec/ops";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { present } from "../support/devices.js";
import { hasTools } from "../support/tools.js";
import { alibi, inputs, scoring, spoil } from "./cases/attention.js";
import { runCase, type Maker } from "./harness.js";
import { isFullTier } from "./tiers.js";

const LARGE_TILES: Record<string, (m: Maker) => unknown[]> = {
  "a second launch keeps NaN from the rows that do not see it, in place"(m) {
    const [q, k, v] = inputs(m, [1], [2, 2], [140, 140], 16, f16);
    spoil(v.select(1, 1), 100, 101);
    return [q, k, v, { causal: true, out: q }];
  },
  "NaN after a sequence's last key"(m) {
    const [q, k, v] = inputs(m, [2], [1, 1], [70, 70], 16, bf16);
    for (const x of [k, v]) spoil(x.select(0, 1), 9);
    return [q, k, v, { keyLengths: m.of([70, 9], [2], i32), queryLengths: m.of([3, 70], [2], i32) }];
  },
  "NaN in the next packed sequence"(m) {
    const [q, k, v] = inputs(m, [], [1, 1], [200, 200], 16, bf16);
    spoil(v, 75, 76);
    return [q, k, v, { queryOffsets: m.of([0, 70, 200], [3], i32), logSumExp: m.normal([1, 200]) }];
  },
  "a mask of keys alone": (m) => [...inputs(m, [], [1, 1], [72, 272], 16, f16), { mask: m.whole([272], 0, 2, bool) }],
  "keys of 192 features and values of 128": (m) => [
    ...[192, 192, 128].map((features) => m.normal([1, 72, features], bf16)),
    { causal: true },
  ],
  "huge scores": (m) => [...inputs(m, [], [1, 1], [72, 140], 16, f16), { scale: 3e8, logSumExp: m.normal([1, 72]) }],
  "every option": (m) => [...inputs(m, [1], [2, 1], [72, 80], 16, f16), scoring(m, 2, [72, 80], f16)],
};

describe.each(present("sim:sm_90a", ...(isFullTier ? ["sim:sm_100a"] : [])))("large tiles on %s", (device) => {
  const cases = Object.entries(LARGE_TILES).slice(0, isFullTier ? undefined : 2);
  it.each(cases)("%s", (name, args) => runCase({ name, operator: attention, args }, device));
});

it.each([
  [2 ** 127, [5, 5]],
  [1.5 * 2 ** 127, [NaN, NaN]],
])("a product of %d gives its key's value, or NaN once its score overflows, and never 0", (product, expected) => {
  const of = (...rows: number[][]) => tensor(rows, { dtype: bf16, device: "sim:sm_80" });
  const result = attention(of([product, 0], [product, 0]), of([1, 0], [-1, 0]), of([5], [7]), { scale: 1 });
  expect([...result.toArray()]).toEqual(expected);
});

const x = (...shape: number[]) => empty(shape, { dtype: bf16, device: "ref" });
const whole = (...values: number[]) => tensor(values, { dtype: i32, device: "ref" });

describe("the kernels of a call", () => {
  const entries = (queries: number, keys: number, options = {}) =>
    attention
      .compile("sm_90a", x(1, 32, queries, 16), x(1, 8, keys, 16), x(1, 8, keys, 16), options)
      .map(({ entry }) => entry);

  it("split long keys among blocks, unless asked not to", () => {
    expect(entries(4, 8192)).toEqual(["attention_split", "merge_splits"]);
    expect(entries(4, 8192, { splits: 1 })).toEqual(["attention_split"]);
  });

  it("leave the main loop a loading role, also for a row whose index is computed after the first product", () => {
    const mask = empty([4096], { dtype: bool, device: "ref" });
    const [first, second] = attention.compile("sm_90a", ...[1, 2, 3].map(() => x(32, 4096, 128)), { mask });
    expect(first.code).toContain("cp.async.bulk.tensor");
    expect(first.threads[0]).toBeGreaterThan(32 * (first.options.warps as number));
    expect(second.entry).toBe("attention_repair");
  });
});

describe.each(present("cpu", "sim:sm_80"))("packed sequences on %s", (device) => {
  const offsetsOf = (...values: number[]) => tensor(values, { dtype: i32, device });
  const q = randn([1, 6, 16], { dtype: f16, device });
  const cache = q.reshape([2, 3, 1, 16]);
  const paging = { pageTable: offsetsOf(0, 1).reshape([2, 1]), lengths: offsetsOf(3, 3), causal: false };
  const calls = {
    attention: (queryOffsets: Tensor) => attention(q, q, q, { queryOffsets }),
    pagedAttention: (queryOffsets: Tensor) =>
      pagedAttention(q.permute([1, 0, 2]), cache, cache, { ...paging, queryOffsets }),
  };

  it.each(Object.entries(calls))("a graph of %s follows the offsets, and clamps them", (_, call) => {
    const offsets = offsetsOf(0, 3, 6);
    const results: Tensor[] = [];
    const graph = capture(() => void results.push(call(offsets)));
    offsets.copyFrom(offsetsOf(-4, 1, 99));
    graph.replay();
    expect(results[0].toArray()).toEqual(call(offsetsOf(0, 1, 6)).toArray());
  });

  it.runIf(device === "cpu").each(Object.entries(calls))("%s refuses offsets that fall", (_, call) => {
    expect(() => call(offsetsOf(0, 3, 2))).toThrow(/offsets that never fall/);
  });
});

const OPTIONS = {
  softcap: () => ({ softcap: 30, sinks: x(8) }),
  bias: (queries: number) => ({ bias: x(8, queries, 2048), keyLengths: whole(5, 6) }),
  mask: (queries: number) => ({ mask: empty([queries, 2048], { dtype: bool, device: "ref" }) }),
  "f32 bias": (queries: number) => ({ bias: empty([8, queries, 2048], { dtype: f32, device: "ref" }) }),
  all: (queries: number) => ({
    softcap: 30,
    window: 500,
    bias: empty([queries, 2049], { dtype: f32, device: "ref" }).slice(1, 1),
    mask: empty([2, 1, queries, 2048], { dtype: bool, device: "ref" }),
    score: alibi,
    operands: { slope: x(8, 1, 1) },
    queryLengths: whole(5, 6),
  }),
};

describe.runIf(isFullTier && hasTools("ptxas"))("no default spills", () => {
  const jobs = [
    ["sm_90a", "softcap", 2048, 128],
    ["sm_90a", "f32 bias", 2048, 128],
    ["sm_90a", "all", 2048, 128],
    ["sm_90a", "all", 2048, 256],
    ["sm_90a", "all", 4, 128],
    ["sm_100a", "bias", 2048, 128],
    ["sm_100a", "mask", 16, 128],
    ["sm_80", "all", 2048, 128],
  ] as const;
  it.each(jobs)("on %s with %s, for %i queries of %i features", (target, option, queries, features) => {
    const keys = x(2, 2, 2048, features);
    const options = { causal: true, ...OPTIONS[option](queries) };
    for (const { entry, code } of attention.compile(target, x(2, 8, queries, features), keys, keys, options)) {
      expect([entry, assemblePtx(code).spillBytes]).toEqual([entry, 0]);
    }
  });
});

describe("bad options", () => {
  const q = zeros([2, 4, 8], { dtype: bf16, device: "ref" });
  it.each([
    [{ softcap: 0 }, /softcap to be above 0/],
    [{ bias: x(3, 4) }, /cannot broadcast bias/],
    [{ mask: x(4, 4) }, /mask to be bool/],
    [{ sinks: x(3) }, /sinks to be \[2\]/],
    [{ score: alibi }, /no operand "slope", which the score function reads/],
    [{ operands: {} }, /needs a function as score/],
    [{ score: () => undefined }, /score function to return a number/],
    [{ keyLengths: whole(1, 2) }, /keyLengths to be \[1\]/],
    [{ keyOffsets: whole(0, 4) }, /needs queryOffsets/],
    [{ queryOffsets: whole(0, 4), keyOffsets: whole(0, 1, 4) }, /keyOffsets to be \[2\]/],
    [{ queryOffsets: whole(0, 3, 2) }, /offsets that never fall/],
    [{ queryOffsets: whole(0, 5) }, /within the positions/],
    [{ splits: 0 }, /splits/],
  ])("%#: %s", (options, message) => {
    expect(() => attention(q, q, q, options as never).toArray()).toThrow(message);
  });
});
