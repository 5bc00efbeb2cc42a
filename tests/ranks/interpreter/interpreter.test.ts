import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { f32, i32, kernel, launch, u64, type Tensor } from "tilec";
import * as arch from "tilec/arch";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";

type Floats = Tensor<f32, 1>;
type Words = Tensor<i32, 1>;
type Flags = Tensor<u64, 1>;

test("blocks, roles and threads wait for other ranks", async () => {
  const results = await dist.simulate(new URL("./waits.ts", import.meta.url), { ranks: 3, device: "ref" });
  expect(results).toEqual(
    [2, 0, 1].map((previous, rank) => ({
      lastBlockFirst: [previous + 1],
      lock: rank === 0 ? 15 : 0,
      slowTrips: 12,
      localPoll: previous + 10,
      scopes: [39 + 40 + 41, 41, 40],
      roles: previous + 20,
    })),
  );
});

describe("on a rank that is alone", () => {
  beforeEach(() => void dist.init({ device: "ref" }));
  afterEach(() => dist.finalize());

  const floats = (count: number) => dist.symmetric([count], { dtype: f32 });
  const words = (count: number) => dist.symmetric([count], { dtype: i32 });
  const flags = (count: number) => dist.symmetric([count], { dtype: u64 });
  const failure = (code: string, ...parts: string[]) =>
    expect.objectContaining({ code, message: expect.stringMatching(new RegExp(parts.join(".*"), "s")) });

  test("a failed check has its numbers and its line", () => {
    const step = kernel((x: Floats, peer: number) => dist.put(x, [0], t.zeros([4], f32), peer));
    expect(() => launch(step, [1], [floats(4), 3])).toThrow(failure("bad-rank", "peer: 3, ranks: 1", "dist.put"));
  });

  test("two arguments that share an allocation overlap", () => {
    const step = kernel((to: Floats, from: Floats) => dist.allGather(to, from));
    const x = floats(8);
    expect(() => launch(step, [1], [x.slice(0, 0, 4), x.slice(0, 2, 6)])).toThrow(failure("overlapping-output"));
  });

  test("threads must pass the same arguments", () => {
    const step = kernel((to: Tensor<f32, 2>, from: Floats) => dist.allGather(to.select(0, arch.warpIdx()), from), {
      threads: [64],
    });
    const args = [dist.symmetric([2, 4], { dtype: f32 }), floats(4)] as const;
    expect(() => launch(step, [1], [...args])).toThrow(failure("divergent-barrier", "threads 0 and 32", "`to`"));
  });

  test.each(["block", "warp"] as const)("all the threads of a %s must come", (scope) => {
    const step = kernel(
      (x: Floats) => {
        if (arch.threadIdx(0) > 0) dist.barrier({ scope });
        arch.syncThreads();
        t.store(x, [0], f32(1));
      },
      { threads: [32] },
    );
    expect(() => launch(step, [1], [floats(1)])).toThrow(failure("divergent-barrier", `of a ${scope}`, "dist.barrier"));
  });

  test("a signal that nobody sends is a deadlock", () => {
    const step = kernel((flag: Flags) => void dist.waitSignal(flag, [0], 1));
    expect(() => launch(step, [3], [flags(1)])).toThrow(failure("deadlock", "blocks 0, 1 and 2", "dist.waitSignal"));
  });

  test.each([
    [
      "a remote atomic",
      kernel((x: Words) => {
        while (dist.atomicLoad(x, [0], 0) === 0);
      }),
    ],
    [
      "a local atomic",
      kernel((x: Words) => {
        while (t.atomicCas(x, [0], 1, 2) === 0);
      }),
    ],
    [
      "a remote atomic, counting its trips",
      kernel((x: Words) => {
        while (dist.atomicLoad(x, [0], 0) === 0) t.atomicAdd(x, [1], 1);
      }),
    ],
  ])("a loop that polls in vain with %s is a deadlock", (_, step) => {
    expect(() => launch(step, [2], [words(2)])).toThrow(failure("deadlock", "loops on memory", "while"));
  });

  test("a loop that counts towards its own end is none", () => {
    const step = kernel((x: Words) => {
      for (let trips = 0; dist.atomicLoad(x, [0], 0) === 0; trips++) if (trips === 200) t.atomicStore(x, [0], trips);
    });
    const x = words(1);
    launch(step, [1], [x]);
    expect(x.toArray()[0]).toBe(200);
  });
});
