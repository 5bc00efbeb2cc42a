/** Blocks that wait, for other ranks and for each other, in the PTX simulator. */
import { describe, expect, test } from "vitest";
import { f32, i32, kernel, launch, u64, zeros, type Tensor } from "tilec";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { hasLlvm } from "../../../compiler/llvm/index.js";
import { faultOf } from "../../simulator/harness.js";
import { available } from "../../support/tools.js";
import { mirrored } from "./mirror.js";

type Words = Tensor<i32, 1>;

const device = "sim:sm_80";
const inJob = (job: () => void) => mirrored(device, "far", job);
const words = (count: number) => dist.symmetric([count], { dtype: i32 });

describe.runIf(available("LLVM", hasLlvm()))("on sim:sm_80", () => {
  test("a kernel that waits may have more warps than the simulator otherwise holds", () => {
    const step = kernel(
      (done: Words, flag: Tensor<u64, 1>) => {
        if (t.bid(0) === t.numBlocks(0) - 1) dist.signal(flag, [0], 1, 1 - dist.rank());
        dist.waitSignal(flag, [0], 1);
        t.atomicAdd(done, [0], 1);
      },
      { warps: 16 },
    );
    inJob(() => {
      const done = zeros([1], { dtype: i32, device });
      launch(step, [160], [done, dist.symmetric([1], { dtype: u64 })]);
      expect(done.toArray()[0]).toBe(160);
    });
  });

  test("blocks may take turns at barriers by their own atomics", () => {
    const step = kernel((turn: Words) => {
      while (t.atomicLoad(turn, [0]) !== t.bid(0));
      dist.barrier();
      t.atomicAdd(turn, [0], 1);
    });
    inJob(() => {
      const turn = zeros([1], { dtype: i32, device });
      launch(step, [5], [turn]);
      expect(turn.toArray()[0]).toBe(5);
    });
  });

  test("an atomic has arrived after a quiet", () => {
    const step = kernel((x: Words) => {
      dist.atomicAdd(x, [0], 7, dist.rank(), { order: "relaxed" });
      dist.quiet();
      t.store(x, [1], t.atomicLoad(x, [0]));
    });
    dist.init({ device });
    const x = words(2);
    launch(step, [1], [x]);
    const found = [...x.toArray()];
    dist.finalize();
    expect(found).toEqual([7, 7]);
  });

  test("a loop that polls a peer in vain is a deadlock", () => {
    const step = kernel((x: Words) => {
      while (dist.atomicLoad(x, [0], 1 - dist.rank()) === 0);
    });
    const error = faultOf(() => inJob(() => launch(step, [2], [words(1)])));
    expect(error.message).toMatch(/rank 0, in blocks 0 and 1 .* loops on memory.*while \(dist\.atomicLoad/s);
  });

  test("a loop that polls a tensor which no other rank can write is the rank's own deadlock", () => {
    const step = kernel((x: Words) => {
      dist.barrier();
      while (t.atomicLoad(x, [0]) === 0);
    });
    const error = faultOf(() => inJob(() => launch(step, [1], [zeros([1], { dtype: i32, device })])));
    expect(error.message).toMatch(/^deadlock in \w+: no thread can go on/);
  });

  test("a failed check has its code, its numbers and its line", () => {
    const step = kernel((x: Tensor<f32, 1>, peer: number) => dist.put(x, [0], t.zeros([4], f32), peer));
    const error = faultOf(() => inJob(() => launch(step, [1], [dist.symmetric([4]), -3])));
    expect(error.code).toBe("bad-rank");
    expect(error.message).toMatch(/\(peer: -3, ranks: 2\).*dist\.put/s);
  });
});
