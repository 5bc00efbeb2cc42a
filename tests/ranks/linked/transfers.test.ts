import { bool, f16, f32, i32, i64, kernel, launch, u32, u64, u8, type Element, type Tensor } from "tilec";
import * as arch from "tilec/arch";
import * as dist from "tilec/dist";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { COMPARISONS, SCOPES, type Comparison, type Scope } from "../../../core/ranks/model.js";
import { isFullTier } from "../../ops/tiers.js";
import { canLink, onLinkedRanks, TARGETS, type LinkedJob } from "./job.js";

type Vector<T extends Element = Element> = Tensor<T, 1>;

const words = (job: LinkedJob, x: Vector, rank: number) => new Int32Array(job.copyOf(x, rank).buffer);
const longWords = (job: LinkedJob, x: Vector, rank: number) => new BigInt64Array(job.copyOf(x, rank).buffer);
const range = (length: number) => Array.from({ length }, (_, i) => i);

/** Fills every rank's copy with bytes of its own, and gives them. */
function scramble(job: LinkedJob, x: Vector, mask = 0xff): number[][] {
  return job.node.ranks.map((rank) => {
    const copy = job.copyOf(x, rank);
    copy.set(range(copy.length).map((i) => (Math.imul(i + 1000 * rank + 1, 0x9e3779b1) >>> 24) & mask));
    return [...copy];
  });
}

/** The default tier runs each test once, and the full one on every target. */
const onTargets = (target: string) => it.each(isFullTier ? TARGETS : [target]);

describe.runIf(canLink())("transfers in NVSHMEM's own device code", () => {
  /** Each block passes a tile round the ring, and each rank adds its number. */
  const ring = kernel((inbox: Tensor<i32, 2>, flags: Vector<u64>, out: Vector<i32>) => {
    const rank = dist.rank();
    const block = t.bid(0);
    let tile = t.add(t.arange(256), 256 * block);
    for (let step = 0; step < dist.size(); step++) {
      const sent = t.reshape(t.add(tile, rank), [1, 256]);
      dist.putSignal(inbox, [step, block], sent, flags, [block], 1, (rank + 1) % dist.size(), { update: "add" });
      dist.waitSignal(flags, [block], step + 1);
      tile = t.reshape(t.load(inbox, [step, block], [1, 256]), [256]);
    }
    t.store(out, [block], tile);
  });

  onTargets("sm_100a")("passes tiles round a ring with signals, on %s", (target) => {
    for (const hidesAddresses of [false, true]) {
      const check = (job: LinkedJob) => {
        const out = dist.symmetric([600], { dtype: i32 });
        launch(ring, [3], [dist.symmetric([4, 600], { dtype: i32 }), dist.symmetric([3], { dtype: u64 }), out]);
        for (const rank of job.node.ranks) expect([...words(job, out, rank)]).toEqual(range(600).map((i) => i + 6));
      };
      onLinkedRanks(target, 4, check, { hidesAddresses });
    }
  });

  /** The first half of `out` comes from the rank before by a put, and the second from the rank after by a get. */
  const swapTiles = kernel((x: Vector, out: Tensor<Element, 2>, team: number) => {
    const next = (dist.rank({ team }) + 1) % dist.size({ team });
    dist.put(out.select(0, 0), [0], t.load(x, [0], [128]), next, { team });
    t.store(out.select(0, 1), [0], dist.get(x, [0], [128], next, { team }));
    dist.barrier({ team });
  });

  it.each(isFullTier ? [bool, u8, f16, f32, i64].map((dtype) => ({ dtype })) : [{ dtype: f16 }])(
    "puts and gets tiles of $dtype.name within a team, with and without the peer's address",
    ({ dtype }) => {
      for (const hidesAddresses of [false, true]) {
        const check = (job: LinkedJob) => {
          const x = dist.symmetric([101], { dtype });
          const out = dist.symmetric([2, 101], { dtype });
          const inputs = scramble(job, x, dtype === bool ? 1 : 0x3f);
          job.launching = [1, 2, 3];
          launch(swapTiles, [1], [x, out, job.node.split({ start: 1, stride: 1, size: 3 })]);
          expect([...job.copyOf(out, 1)]).toEqual([...inputs[3], ...inputs[2]]);
          expect([...job.copyOf(out, 3)]).toEqual([...inputs[2], ...inputs[1]]);
        };
        onLinkedRanks("sm_80", 4, check, { hidesAddresses });
      }
    },
  );

  const swapTensors = kernel(
    (x: Vector<u8>, out: Tensor<u8, 2>, { scope, isPerThread }: { scope: Scope; isPerThread: boolean }) => {
      if (isPerThread && scope !== "block" && (arch.warpIdx() !== 1 || (scope === "thread" && arch.laneIdx() !== 9))) {
        return;
      }
      const next = (dist.rank() + 1) % dist.size();
      dist.putTensor(out.select(0, 0), x, next, { scope });
      dist.barrier({ scope });
      // What the next rank has just received is this rank's own.
      dist.getTensor(out.select(0, 1), out.select(0, 0), next, { scope });
      dist.sync({ scope });
    },
  );

  const levels = SCOPES.flatMap((scope) => [false, true].map((isPerThread) => ({ scope, isPerThread })));
  it.each(isFullTier ? levels : [levels[3]])("puts and gets tensors, and meets: %o", (constants) => {
    const target = TARGETS[(levels.indexOf(constants) + 1) % TARGETS.length];
    for (const size of [2, 3, 4]) {
      onLinkedRanks(target, size, (job) => {
        const x = dist.symmetric([1003], { dtype: u8 });
        const out = dist.symmetric([2, 1003], { dtype: u8 });
        const inputs = scramble(job, x);
        launch(swapTensors, [1], [x, out], { constants, ...(constants.isPerThread && { threads: [64] }) });
        for (const rank of job.node.ranks) {
          expect([...job.copyOf(out, rank)]).toEqual([...inputs.at(rank - 1)!, ...inputs[rank]]);
        }
      });
    }
  });

  /** Every atomic in turn on a peer's elements, which only this rank touches. Each row of `out` has the old values. */
  const atomics = kernel((x: Vector, operands: Tensor<Element, 2>, out: Tensor<Element, 2>) => {
    const peer = (dist.rank() + 1) % dist.size();
    const at = [t.arange(8)] as const;
    const operand = (row: number) => t.load(operands.select(0, row), [0], [8]);
    const keep = (row: number, old: Element) => t.store(out.select(0, row), [0], old);
    dist.atomicStore(x, at, operand(0), peer);
    keep(0, dist.atomicAdd(x, at, operand(1), peer));
    keep(1, dist.atomicAnd(x, at, operand(2), peer));
    keep(2, dist.atomicOr(x, at, operand(3), peer));
    keep(3, dist.atomicXor(x, at, operand(4), peer, { order: "acq_rel" }));
    keep(4, dist.atomicExchange(x, at, operand(5), peer));
    keep(5, dist.atomicCas(x, at, operand(6), operand(6), peer));
    keep(6, dist.atomicCas(x, at, operand(5), operand(7), peer));
    dist.atomicAdd(x, at, operand(1), peer);
    dist.atomicAnd(x, at, operand(2), peer);
    dist.atomicOr(x, at, operand(3), peer);
    dist.atomicXor(x, at, operand(4), peer);
    keep(7, dist.atomicLoad(x, at, peer));
    dist.quiet();
  });

  it.each(isFullTier ? [i32, u32, i64, u64].map((dtype) => ({ dtype })) : [{ dtype: i64 }])(
    "applies every atomic to $dtype.name",
    ({ dtype }) => {
      onLinkedRanks(dtype === u32 ? "sm_100a" : dtype === i64 ? "sm_80" : "sm_90a", 2, (job) => {
        const bits = dtype === i64 || dtype === u64 ? 64 : 32;
        const read = (x: Vector, rank: number) =>
          Array.from<number | bigint, bigint>((bits === 64 ? longWords : words)(job, x, rank), BigInt);
        const [operands, out] = [0, 1].map(() => dist.symmetric([8, 8], { dtype }));
        scramble(job, operands as never);
        launch(atomics, [1], [dist.symmetric([8], { dtype }), operands, out]);
        for (const rank of job.node.ranks) {
          const columnOf = (x: unknown, i: number) => read(x as Vector, rank).filter((_, at) => at % 8 === i);
          for (const i of range(8)) {
            const [a, b, c, d, e, f, , h] = columnOf(operands, i);
            const olds = [
              a,
              a + b,
              (a + b) & c,
              ((a + b) & c) | d,
              (((a + b) & c) | d) ^ e,
              f,
              f,
              (((h + b) & c) | d) ^ e,
            ];
            expect(columnOf(out, i)).toEqual(olds.map((old) => BigInt.asIntN(bits, old)));
          }
        }
      });
    },
  );

  /** Rank 0 sets the flag, from a value at which the wait goes on to one at which it ends. */
  const waiting = kernel((flags: Vector<u64>, value: u64, { until }: { until: Comparison }) => {
    if (dist.rank() === 0) dist.signal(flags, [0], value, 1);
    else t.store(flags, [1], dist.waitSignal(flags, [0], 10, { until }));
  });
  const FLAGS: Record<Comparison, [waits: bigint, ends: bigint]> = {
    ">=": [9n, 10n],
    "==": [11n, 10n],
    "!=": [10n, 9n],
    ">": [10n, 11n],
    "<": [10n, 9n],
    "<=": [11n, 10n],
  };

  it.each(isFullTier ? COMPARISONS : (["<="] as const))("waits until a flag is %s a value", (until) => {
    onLinkedRanks("sm_90a", 2, (job) => {
      const [waits, ends] = FLAGS[until];
      const flags = dist.symmetric([2], { dtype: u64 });
      longWords(job, flags, 1)[0] = waits;
      // It takes the simulator seconds to give up on a wait.
      const stuck = () => launch(waiting, [1], [flags, u64(waits)], { constants: { until } });
      if (isFullTier) expect(stuck).toThrow(/no thread can go on/);
      launch(waiting, [1], [flags, u64(ends)], { constants: { until } });
      expect([...longWords(job, flags, 1)]).toEqual([ends, ends]);
    });
  });

  it("fails a check with its rule, before the library sees the rank", () => {
    onLinkedRanks("sm_90a", 1, () => {
      const flags = dist.symmetric([2], { dtype: u64 });
      expect(() => launch(waiting, [1], [flags, u64(1n)], { constants: { until: "<=" } })).toThrow(
        /no rank of the team/,
      );
    });
  });
});
