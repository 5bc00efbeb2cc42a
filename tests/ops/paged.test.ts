/** The paths of the operators on a paged cache that small calls do not reach by themselves. */
import { bf16, empty, f16, f8e4m3, i32, zeros } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { kernelName, definitionOf } from "../../compiler/api/kernel.js";
import { launch } from "../../runtime/launch/launch.js";
import { observe, offersOf, type Observer } from "../../stdlib/registry/offers.js";
import { hasTools } from "../support/tools.js";
import { latentCall, pagedCall } from "./cases/paged.js";
import { assertClose, Maker, runCase, type Case } from "./harness.js";
import { isFullTier } from "./tiers.js";

/** Compares a call with its reference, and gives the names of the kernels that it launched. */
function kernelsOf(operator: unknown, args: Case["args"], device: string, observer: Observer = {}): string[] {
  const names: string[] = [];
  const record: Observer["launch"] = (kernel, grid, given, settings) => {
    names.push(kernelName(definitionOf(kernel)));
    launch(kernel, grid, given, settings);
  };
  observe({ ...observer, launch: record }, () => runCase({ name: "", operator, args }, device));
  return names;
}

const tiled = (tiles: object): Observer => ({ pick: ({ chosen }) => ({ ...chosen, ...tiles }) });

describe("a batch is balanced", () => {
  it.each([
    ["with one long sequence", [5, 1900, 0, 130, 70], 4],
    ["with equal sequences of several workers each", [600, 590], 3],
    ["with equal sequences, two to a worker", Array(8).fill(520), 2],
  ])("%s", (_, lengths, processors) => {
    const args = (m: Maker) =>
      pagedCall(m, m.normal([lengths.length, 2, 4]), 1, { lengths, pageSize: 48 }, { sinks: m.normal([2]) });
    const observer = { processors, ...tiled({ STEP: 64 }) };
    expect(kernelsOf(ops.pagedAttention, args, "ref", observer)).toEqual(["paged_attention", "merge_pieces"]);
  });

  it("with several queries and a window, and with the sum transposed", () => {
    const args = (m: Maker) =>
      latentCall(
        m,
        m.normal([2, 2, 64, 6]),
        4,
        { lengths: [700, 9], pageSize: 32 },
        { window: 600, sinks: m.normal([64]) },
      );
    for (const HEADS of [32, 64]) {
      const observer = { processors: 16, ...tiled({ HEADS, STEP: 128, TRANSPOSED: true }) };
      // No tile has two queries, so nothing needs repair.
      expect(kernelsOf(ops.latentAttention, args, "ref", observer)).toEqual(["latent_attention", "merge_pieces"]);
    }
  });
});

it("large tiles skip the mask only where every query sees every key", () => {
  const args = (m: Maker) =>
    pagedCall(m, m.normal([1, 70, 2, 4]), 1, { lengths: [330], pageSize: 64 }, { window: 200 });
  expect(kernelsOf(ops.pagedAttention, args, "ref", tiled({ HEADS: 128, STEP: 64 }))).toContain("paged_attention");
});

it("means what attention means on the same keys", () => {
  const m = new Maker("ref");
  const [q, keys, values] = [m.normal([2, 3, 4, 2]), m.normal([2, 8, 2, 2]), m.normal([2, 8, 2, 2])];
  const lengths = m.of([7, 4], [2], i32);
  const scores = { softcap: 2, bias: m.normal([2, 4, 3, 8]), sinks: m.normal([4]) };
  const rule = { ...scores, causal: true, window: 4, queryLengths: m.of([3, 2], [2], i32) };
  const paged = ops.pagedAttention.reference(q, keys, values, {
    ...rule,
    lengths,
    pageTable: m.of([0, 1], [2, 1], i32),
  });
  const [byHead, k, v] = [q, keys, values].map((x) => x.permute([0, 2, 1, 3]));
  const dense = ops.attention.reference(byHead, k, v, { ...rule, keyLengths: lengths });
  assertClose(paged.permute([0, 2, 1, 3]).toArray(), dense.toArray(), 1e-6);
});

describe.runIf(isFullTier).each(["sim:sm_90a", "sim:sm_100a"])("every candidate is right on %s", (device) => {
  const pages = { lengths: [530, 70], pageSize: 64, dtype: bf16 };
  it.each<[string, (...args: never[]) => unknown, Case["args"]]>([
    [
      "fp8 in small pages",
      ops.pagedAttention,
      (m) => pagedCall(m, m.normal([2, 4, 128], bf16), 1, { ...pages, pageSize: 16, dtype: f8e4m3 }),
    ],
    [
      "prefill",
      ops.pagedAttention,
      (m) => pagedCall(m, m.normal([1, 35, 4, 128], bf16), 1, { ...pages, lengths: [200] }),
    ],
    [
      "latent",
      ops.latentAttention,
      (m) => latentCall(m, m.normal([2, 33, 576], bf16), 512, { ...pages, lengths: [515, 3] }),
    ],
  ])("for %s", { timeout: 300_000 }, (_, operator, args) => {
    const [{ space }] = offersOf(() => operator(...(args(new Maker(device)) as never[])));
    expect(space.length).toBeGreaterThan(3);
    for (const tiling of space) kernelsOf(operator, args, device, { processors: 4, pick: () => tiling });
  });
});

describe.runIf(isFullTier && hasTools("ptxas"))("a batch of drafts on an fp8 cache does not spill", () => {
  const q = (...shape: number[]) => empty([16, ...shape], { dtype: bf16, device: "ref" });
  const cache = (...shape: number[]) => empty([8, 16, ...shape], { dtype: f8e4m3, device: "ref" });
  const whole = (...shape: number[]) => empty(shape, { dtype: i32, device: "ref" });
  const paging = { pageTable: whole(16, 512), lengths: whole(16) };
  const latent = (target: string) =>
    ops.latentAttention.compile(target, q(2, 16, 576), cache(576), { ...paging, latent: 512, scale: 0.1 });
  const wide = (target: string) =>
    ops.pagedAttention.compile(target, q(8, 16, 256), cache(4, 256), cache(4, 256), { ...paging, softcap: 50 });
  it.each([
    ["latent rows", "sm_89", latent],
    ["latent rows", "sm_90a", latent],
    ["256 features", "sm_120a", wide],
  ])("with %s on %s", (_, target, compile) => {
    for (const { entry, code } of compile(target)) expect([entry, assemblePtx(code).spillBytes]).toEqual([entry, 0]);
  });
});

it.each([
  [{ queryOffsets: zeros([2], { dtype: i32 }) }, /queryOffsets/],
  [{ queryLengths: zeros([2]) }, /queryLengths/],
  [{ window: 0 }, /window/],
  [{ keyScale: zeros([3]) }, /keyScale/],
  [{ valueScale: NaN }, /valueScale/],
  [{ bias: zeros([2, 4, 1, 9]) }, /bias/],
  [{ logSumExp: zeros([2, 1, 4]) }, /logSumExp/],
])("pagedAttention names the option that is wrong: %#", (options, message) => {
  const cache = zeros([2, 8, 2, 4], { dtype: f16 });
  const paging = { pageTable: zeros([2, 1], { dtype: i32 }), lengths: zeros([2], { dtype: i32 }) };
  expect(() => ops.pagedAttention(zeros([2, 4, 4]), cache, cache, { ...paging, ...options })).toThrow(message);
});
