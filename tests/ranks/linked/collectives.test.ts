import { kernel, launch, type f32, type Tensor } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { afterEach, describe, expect, it, vi } from "vitest";
import { bytesOf, type DTypeName } from "../../../core/dtypes.js";
import { NVSHMEM_SETTINGS } from "../../../core/nvshmem.js";
import { dtypesWanted, REDUCTIONS, SCOPES, type Exchange } from "../../../core/ranks/model.js";
import { isFullTier } from "../../ops/tiers.js";
import { hasTools } from "../../support/tools.js";
import { checkCollective, type Case, type Form } from "./collectives.js";
import { canLink, onLinkedRanks, TARGETS, type LinkedJob } from "./job.js";

const EXCHANGES: Exchange[] = ["allReduce", "reduceScatter", "allGather", "broadcast", "allToAll"];
const DTYPES: DTypeName[] = ["bool", "i8", "u8", "i16", "u16", "i32", "u32", "i64", "u64", "f16", "bf16", "f32", "f64"];

/** One after another in one job, so that each starts from the counters and flags that the last has left. */
function smallCases({ name }: Form, size: number): Case[] {
  const root = size - 1;
  const apart = [
    { count: 0 },
    { count: 1, root },
    { count: 64 },
    { count: 38, toStart: 1, fromStart: 3, root },
    { count: 139, toStart: 2, fromStart: 6 },
  ];
  const inPlace = [
    { count: 6, root },
    { count: 35, toStart: 1 },
  ].map((each) => ({ ...each, inPlace: true }));
  return name === "allReduce" || name === "broadcast" ? [...apart, ...inPlace] : apart;
}

function checkSmallCases(target: string, form: Form, sizes: number[]): void {
  for (const size of sizes) {
    onLinkedRanks(target, size, (job) => {
      for (const each of smallCases(form, size)) checkCollective(job, form, each);
      if (size < 4) return;
      const team = { id: job.node.split({ start: 1, stride: 2, size: 2 }), members: [1, 3] };
      checkCollective(job, form, { count: 10, root: 1, team });
    });
  }
}

const titleOf = ({ name, reduction, dtype, scope, threads }: Form) =>
  `${name}${reduction ? ` (${reduction})` : ""} of ${dtype} by a ${scope}${threads ? ` of ${threads.join("x")} threads` : ""}`;

describe.runIf(canLink())("collectives in NVSHMEM's own device code", () => {
  const sum: Form = { name: "allReduce", reduction: "sum", dtype: "f32", scope: "block" };
  const scatter: Form = { name: "reduceScatter", reduction: "max", dtype: "i64", scope: "block" };

  it.each<[string, string, Form]>(
    (
      [
        ["sm_80", sum],
        ["sm_90a", scatter],
        ["sm_100a", { name: "allGather", dtype: "u8", scope: "warp" }],
        ["sm_80", { name: "broadcast", dtype: "f16", scope: "thread", threads: [64] }],
        ["sm_90a", { name: "allToAll", dtype: "bf16", scope: "block", threads: [40] }],
      ] satisfies [string, Form][]
    ).map(([target, form]) => [titleOf(form), target, form]),
  )("%s, on %s", (_, target, form) => checkSmallCases(target, form, [3, 4]));

  it("reduces in place more than the library does in one round", () => {
    onLinkedRanks("sm_80", 3, (job) => {
      for (const count of [4096, 4097, 9001]) checkCollective(job, sum, { count, inPlace: true });
    });
  });

  it("scatters more than the library's scratch memory holds", () => {
    onLinkedRanks("sm_90a", 2, (job) => {
      checkCollective(job, scatter, { count: 16384 });
      checkCollective(job, scatter, { count: 16385, toStart: 1, fromStart: 2 });
    });
  });

  it("lets two teams of all ranks reduce at once", () => {
    const eachOnItsTeam = kernel((x: Tensor<f32, 2>, firstTeam: number) => {
      const row = x.select(0, t.bid(0));
      for (let i = 0; i < 3; i++) dist.allReduce(row, row, "sum", { team: firstTeam + t.bid(0) });
    });
    onLinkedRanks("sm_100a", 2, (job) => {
      const [firstTeam] = [0, 1].map(() => job.node.split({ start: 0, stride: 1, size: 2 }));
      const x = dist.symmetric([2, 8]);
      const copies = job.node.ranks.map((rank) => new Float32Array(job.copyOf(x, rank).buffer));
      copies.forEach((copy, rank) => copy.set(copy.map((_, i) => i + 100 * rank)));
      launch(eachOnItsTeam, [2], [x, firstTeam]);
      for (const copy of copies) expect(copy).toEqual(copy.map((_, i) => 4 * (2 * i + 100)));
    });
  });

  it.each(isFullTier ? (["sum", "prod", "min", "max"] as const) : (["sum"] as const))(
    "has the %s of bf16 on sm_80, which lacks the library's instruction for it",
    (reduction) => {
      onLinkedRanks("sm_80", 3, (job) => {
        checkCollective(job, { name: "allReduce", reduction, dtype: "bf16", scope: "thread" }, { count: 41 });
        if (hasTools("ptxas")) job.assembleLast();
      });
    },
  );

  it("refuses to move data by a warp that is not full", () => {
    onLinkedRanks("sm_80", 2, (job) => {
      const form: Form = { name: "allGather", dtype: "u8", scope: "warp", threads: [40] };
      expect(() => checkCollective(job, form, { count: 99 })).toThrow(/a whole warp must make this call/);
    });
  });

  it("stops where a setting is on whose code was left out", () => {
    const form: Form = { name: "broadcast", dtype: "f16", scope: "thread", threads: [64] };
    const check = (job: LinkedJob) => checkCollective(job, form, { count: 9 });
    expect(() => onLinkedRanks("sm_80", 2, check, { tuning: { bcast_algo: 1 } })).toThrow(/NVSHMEM_BCAST_ALGO/);
  });

  describe.runIf(isFullTier)("the whole sweep", { timeout: 600_000 }, () => {
    afterEach(() => void vi.unstubAllEnvs());

    it("broadcasts by another algorithm, with the code of every setting left in", () => {
      for (const { variable } of NVSHMEM_SETTINGS) vi.stubEnv(variable, "1");
      const form: Form = { name: "broadcast", dtype: "i8", scope: "block" };
      const check = (job: LinkedJob) => smallCases(form, 3).forEach((each) => checkCollective(job, form, each));
      onLinkedRanks("sm_80", 3, check, { tuning: { bcast_algo: 1 } });
    });

    it("stops an allGather whose offsets would overflow", () => {
      const gather = kernel((to: Tensor<f32, 1>, from: Tensor<f32, 1>) => dist.allGather(to, from));
      onLinkedRanks("sm_90a", 2, () => {
        const tensors = [dist.symmetric([2 ** 29 + 2]), dist.symmetric([2 ** 28 + 1])] as const;
        expect(() => launch(gather, [1], tensors)).toThrow(/at most 2 GiB/);
      });
    });

    it.each(["allGather", "broadcast", "allToAll"] as const)("large: %s", (name) => {
      onLinkedRanks("sm_100a", 3, (job) => {
        for (const toStart of [0, 1])
          checkCollective(job, { name, dtype: "u16", scope: "block" }, { count: 20001, toStart });
      });
    });

    const everyScope = EXCHANGES.flatMap((name) =>
      SCOPES.flatMap((scope) =>
        [undefined, [32, 2]].map((threads): Form => ({
          name,
          scope,
          threads,
          dtype: /educe/.test(name) ? "i32" : "u8",
        })),
      ),
    );
    const oddBlocks = EXCHANGES.flatMap((name): Form[] => [
      { name, scope: "block", dtype: "f32", threads: [7] },
      { name, scope: "block", dtype: "f64", threads: [50] },
      { name, scope: "thread", dtype: "i16", threads: [7] },
    ]);
    const everyReduction = DTYPES.flatMap((dtype) =>
      REDUCTIONS.filter((reduction) => !dtypesWanted(reduction, dtype)).map((reduction) => ({ dtype, reduction })),
    ).map((each, i): Form => ({
      ...each,
      name: i % 2 === 0 ? "allReduce" : "reduceScatter",
      scope: SCOPES[(i >> 1) % 3],
    }));
    // Each form takes the next target, and the lengths of the lists make every collective and scope meet each.
    const onTargets = (forms: Form[]) =>
      forms.map((form, i) => [titleOf(form), TARGETS[(i + Math.floor(i / 6)) % TARGETS.length], form] as const);

    it.each(onTargets([...everyScope, ...oddBlocks]))("scopes: %s, on %s", (_, target, form) =>
      checkSmallCases(target, form, [1, 2, 3, 4]),
    );

    it.each(onTargets(everyReduction))("dtypes: %s, on %s", (_, target, form) => {
      onLinkedRanks(target, 3, (job) => [38, 7].forEach((count) => checkCollective(job, form, { count, toStart: 1 })));
    });

    it.each([2, 3, 4])("large: allReduce on %i ranks, in each of the library's algorithms", (size) => {
      onLinkedRanks("sm_80", size, (job) => {
        for (const count of [254, 256, 512, 514, 4681, 4682, 8192, 8193, 20001]) {
          for (const inPlace of [false, true]) checkCollective(job, sum, { count, inPlace });
        }
      });
    });

    it.each(
      onTargets([
        { name: "reduceScatter", reduction: "sum", dtype: "bf16", scope: "warp" },
        { name: "reduceScatter", reduction: "xor", dtype: "bool", scope: "thread" },
        { name: "reduceScatter", reduction: "prod", dtype: "f64", scope: "block", threads: [10, 5] },
        { name: "reduceScatter", reduction: "min", dtype: "u64", scope: "warp", threads: [64] },
        { name: "reduceScatter", reduction: "sum", dtype: "i64", scope: "thread", threads: [32] },
      ]),
    )("large: %s, on %s", (_, target, form) => {
      onLinkedRanks(target, 4, (job) => {
        const team = { id: job.node.split({ start: 1, stride: 1, size: 3 }), members: [1, 2, 3] };
        const count = Math.ceil(2 ** 18 / 3 / bytesOf(form.dtype));
        checkCollective(job, form, { count, toStart: 3, fromStart: 1, team });
      });
    });
  });
});
