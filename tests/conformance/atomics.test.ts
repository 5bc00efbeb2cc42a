import { kernel } from "tilec";
import * as t from "tilec/lang";
import { expect } from "vitest";
import { bytesOf, isFloat } from "../../core/dtypes.js";
import { asElement, expectElements, noise, range } from "./checks.js";
import { tabulate, valuesIn } from "./device.js";
import { conformance } from "./devices.js";

type Update = [atomic: (...args: any[]) => any, meaning: (old: number, operand: number) => number];

const ARITHMETIC: Update[] = [
  [t.atomicAdd, (a, b) => a + b],
  [t.atomicMax, Math.max],
  [t.atomicMin, Math.min],
];
const BITWISE: Update[] = [
  [t.atomicAnd, (a, b) => a & b],
  [t.atomicOr, (a, b) => a | b],
  [t.atomicXor, (a, b) => a ^ b],
];

for (const dtype of ["i32", "u32", "i64", "u64", "f32", "f64", "f16", "bf16"] as const) {
  const isHalf = bytesOf(dtype) === 2;
  const updates = isHalf ? ARITHMETIC.slice(0, 1) : isFloat(dtype) ? ARITHMETIC : [...ARITHMETIC, ...BITWISE];
  const value = (...at: number[]) => noise(5, ...at) + (dtype.startsWith("u") ? 5 : 0);
  const needs = [dtype, ...(bytesOf(dtype) === 8 ? ["atomic64"] : [])];
  const elements = (shape: number[], at: (...at: number[]) => number) =>
    tabulate(shape, at).map((x) => asElement(x, dtype));

  if (!isHalf)
    conformance(
      `${dtype} atomics give the old values, and 0 where masked or outside`,
      (device) => {
        const all: Update[] = [
          ...updates,
          [t.atomicExchange, (_, b) => b],
          [(x, at, _, options) => t.atomicLoad(x, at, options), (a) => a],
          [(x, at, v, options) => (t.atomicStore(x, at, v, options), v), (_, b) => b],
        ];
        const atomics = all.map(([atomic]) => atomic);
        const update = kernel((cells: any, operands: any, olds: any) => {
          const [at, tile] = [t.arange(12) - 1, t.load(operands, [0], [12])];
          atomics.forEach((atomic, k) =>
            t.store(olds.select(0, k), [0], atomic(cells, [k, at], tile, { mask: at !== 4 })),
          );
          const last = atomics.length;
          t.store(olds.select(0, last), [0], t.atomicCas(cells, [last, at], t.cast(value(last, 2), cells.dtype), tile));
        });
        const last = all.length;
        const [cells, olds] = [device.tensor(dtype, [last + 1, 10], value), device.tensor(dtype, [last + 1, 12])];
        device.launch(update, [1], [cells, device.tensor(dtype, [12], value), olds]);
        const runs = (k: number, j: number) => j >= 0 && j < 10 && (j !== 4 || k === last);
        const swap = (old: number, desired: number) => (old === value(last, 2) ? desired : old);
        const updated = (k: number, j: number) => (all[k]?.[1] ?? swap)(value(k, j), value(j + 1));
        expectElements(
          valuesIn(cells),
          elements([last + 1, 10], (k, j) => (runs(k, j) ? updated(k, j) : value(k, j))),
        );
        const old = (k: number, i: number) => (k === last - 1 ? value(i) : runs(k, i - 1) ? value(k, i - 1) : 0);
        expectElements(valuesIn(olds), elements([last + 1, 12], old));
      },
      { needs },
    );

  conformance(
    `${dtype} atomics under contention`,
    (device) => {
      const atomics = updates.map(([atomic]) => atomic);
      const contend = kernel((cells: any, operands: any) => {
        const tile = t.load(operands, [t.bid(0)], [40]);
        atomics.forEach((atomic, k) => atomic(cells, [k, t.arange(40) % 5], tile, { order: "relaxed" }));
      });
      const cells = device.tensor(dtype, [updates.length, 5], () => 3);
      device.launch(contend, [3], [cells, device.tensor(dtype, [120], value)]);
      const folded = (k: number, j: number) => range(24).reduce((old, i) => updates[k][1](old, value(5 * i + j)), 3);
      expectElements(valuesIn(cells), elements([updates.length, 5], folded));
    },
    { needs },
  );
}

conformance("float maximum and minimum propagate NaN and order the zeros", (device) => {
  const edges = [NaN, -0, 0, -5, 5, -Infinity];
  const extremes = kernel((high: any, low: any, x: any) => {
    const [at, tile] = [[t.expandDims(t.arange(6), 1), t.arange(6)], t.broadcastTo(t.load(x, [0], [6]), [6, 6])];
    t.atomicMax(high, at, tile);
    t.atomicMin(low, at, tile);
  });
  const [high, low] = [0, 1].map(() => device.tensor("f32", [6, 6], (i) => edges[i]));
  device.launch(extremes, [1], [high, low, device.tensor("f32", [6], edges)]);
  expectElements(
    valuesIn(high),
    tabulate([6, 6], (i, j) => Math.max(edges[i], edges[j])),
  );
  expectElements(
    valuesIn(low),
    tabulate([6, 6], (i, j) => Math.min(edges[i], edges[j])),
  );
});

for (const warps of [1, 8]) {
  conformance(
    `a scalar atomic runs once per block, and a lock orders the block's accesses, ${warps} warps`,
    (device) => {
      const accumulate = kernel((state: any, tickets: any, total: any) => {
        t.store(tickets, [t.atomicAdd(state, [1], 1)], t.arange(64) + 1);
        while (t.atomicCas(state, [0], 0, 1) !== 0);
        t.store(total, [0], t.flip(t.load(total, [0], [256]), 0) + t.arange(256));
        t.atomicExchange(state, [0], 0);
      });
      const [state, tickets, total] = [2, 7 * 64, 256].map((length) => device.tensor("i32", [length]));
      device.launch(accumulate, [6], [state, tickets, total], { warps });
      expect(valuesIn(state)).toEqual([0, 6]);
      expectElements(
        valuesIn(tickets),
        range(7 * 64).map((i) => (i < 6 * 64 ? (i % 64) + 1 : 0)),
      );
      expectElements(valuesIn(total), range(256).fill(3 * 255));
    },
  );
}
