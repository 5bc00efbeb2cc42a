import { f16, f32, i32, kernel, launch, u32, zeros } from "tilec";
import * as arch from "tilec/arch";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { filled, present } from "../support/devices.js";

const times = (n, value) => Array.from({ length: n }, (_, i) => value(i));

describe.each(present("ref", "sim:sm_75", "sim:sm_90a", "sim:gfx942", "sim:gfx1100", "sim:metal"))("%s", (device) => {
  const lanes = device === "sim:gfx942" ? 64 : 32;

  it("gives each thread its indices, its neighbours' values and the votes", () => {
    const probe = kernel(
      (out) => {
        const id = arch.threadIdx(0) + arch.blockDim(0) * (arch.threadIdx(1) + arch.blockDim(1) * arch.threadIdx(2));
        const lane = arch.laneIdx();
        const values = [
          lane + arch.warpSize() * arch.warpIdx(),
          arch.shuffle(id, 3 - arch.warpSize()),
          i32(arch.shuffleXor(f16(id), 5)),
          arch.shuffleUp(id, 2),
          arch.shuffleDown(id, 7),
          i32(t.popcount(arch.ballot(lane % 3 === 0))),
          i32(arch.voteAny(id === 70)) + 2 * i32(arch.voteAll(id !== 70)),
          t.popcount(u32(arch.ballot(arch.electOne()))),
        ];
        values.forEach((value, row) => t.store(out, [row, id], value));
      },
      { threads: [16, 4, 2] },
    );
    const out = zeros([8, 128], { dtype: i32, device });
    launch(probe, [1], [out]);
    const rows = [
      (i) => i,
      (i) => i - (i % lanes) + 3,
      (i) => i ^ 5,
      (i) => (i % lanes < 2 ? i : i - 2),
      (i) => ((i % lanes) + 7 < lanes ? i + 7 : i),
      () => Math.ceil(lanes / 3),
      (i) => (Math.floor(i / lanes) === Math.floor(70 / lanes) ? 1 : 2),
      () => 1,
    ];
    expect([...out.toArray()]).toEqual(rows.flatMap((row) => times(128, row)));
  });

  it("copies into a swizzled buffer, and shares it within a warp and a block", () => {
    const transpose = kernel(
      (x, out, total) => {
        const [tile, sum, pairs] = [
          arch.shared(f32, [8, 32], { swizzle: true }),
          arch.shared(i32, [1]),
          arch.shared(i32, [64]),
        ];
        const i = arch.threadIdx(0);
        arch.cpAsync(x, [i >> 3, i & 7], tile, [i >> 3, i & 7], 4);
        arch.cpAsyncCommit();
        if (i === 0) sum.set([0], 0);
        pairs.set([i], i);
        pairs.set([i + 64], -1);
        arch.syncWarp();
        const neighbour = pairs.get([i ^ 1]) + pairs.get([-1]);
        arch.cpAsyncWait(0);
        arch.syncThreads();
        sum.atomicAdd([0], neighbour * i);
        for (let row = i >> 3; row < 32; row += 8) t.store(out, [row, i & 7], tile.transpose().get([row, i & 7]));
        arch.syncThreads();
        t.store(total, [i], sum.get([0]));
      },
      { threads: [64] },
    );
    const [x, out, total] = [
      filled(device, f32, [7, 28], (i) => i + 1),
      zeros([32, 8], { device }),
      zeros([1], { dtype: i32, device }),
    ];
    launch(transpose, [1], [x, out, total]);
    expect([...out.toArray()]).toEqual(times(256, (i) => (i % 8 < 7 && i >> 3 < 28 ? (i % 8) * 28 + (i >> 3) + 1 : 0)));
    expect(total.toArray()[0]).toBe(times(64, (i) => i * (i ^ 1)).reduce((a, b) => a + b));
  });

  it("polls a pipeline that whole warps take part in", () => {
    const relay = kernel(
      (out) => {
        const slots = arch.shared(i32, [2, 64]);
        const { producer, consumer } = arch.pipeline({ stages: 2, producers: 64, consumers: 64 });
        const [i, produces] = [arch.threadIdx(0) % 64, arch.threadIdx(0) < 64];
        for (let item = 0; item < 5;) {
          if (produces ? !producer.tryAcquire() : !consumer.tryWait()) continue;
          if (produces) {
            const slot = producer.acquire();
            slots.at(slot.index).set([i], item * 64 + i);
            slot.commit();
          } else {
            const slot = consumer.wait();
            t.store(out, [item, i], slots.at(slot.index).get([63 - i]));
            slot.release();
          }
          item++;
        }
      },
      { threads: [128] },
    );
    const out = zeros([5, 64], { dtype: i32, device });
    launch(relay, [1], [out]);
    expect([...out.toArray()]).toEqual(times(320, (i) => i ^ 63));
  });
});

it.each(present("ref", "sim:sm_80"))("meets at a named barrier on %s", (device) => {
  const meet = kernel(
    (out) => {
      const box = arch.shared(i32, [32]);
      if (arch.warpIdx() === 0) {
        box.set([arch.laneIdx()], 3 * arch.laneIdx());
        arch.barrierArrive(2, 64);
      } else if (arch.warpIdx() === 2) {
        arch.barrierSync(2, 64);
        t.store(out, [arch.laneIdx()], box.get([arch.laneIdx()]));
      }
    },
    { threads: [96] },
  );
  const out = zeros([32], { dtype: i32, device });
  launch(meet, [1], [out]);
  expect([...out.toArray()]).toEqual(times(32, (i) => 3 * i));
});

it.each(present("sim:sm_80"))("runs inline PTX on %s", (device) => {
  const reverse = kernel(
    (out) => {
      const i = arch.threadIdx(0);
      const [bits, half] = arch.ptx(
        "{ .reg .b32 $t; brev.b32 $t, $2; shr.u32 $0, $t, 29; mul.f32 $1, $3, 0f3F000000; }",
        [u32, f32],
        [i, f32(i)],
      );
      t.store(out, [i], bits + half);
    },
    { threads: [8] },
  );
  const out = zeros([8], { device });
  launch(reverse, [1], [out]);
  expect([...out.toArray()]).toEqual([0, 4, 2, 6, 1, 5, 3, 7].map((bits, i) => bits + i / 2));
});
