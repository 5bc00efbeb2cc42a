/** A loop that adds whole tiles to a tensor has TMA make the atomics. */
import { describe, expect, it } from "vitest";
import { compile, f32, kernel, launch, tensor, zeros, type Tensor } from "tilec";
import * as t from "tilec/lang";
import { present } from "../support/devices.js";

const accumulate = kernel((x: Tensor<f32, 2>, sums: Tensor<f32, 2>, { SHIFT = 0, IS_READ = false }) => {
  for (let i = 0; i < t.cdiv(x.shape[0], 32); i++) {
    const places = [i * 32 + SHIFT + t.expandDims(t.arange(32), 1), t.arange(64)];
    const old = t.atomicAdd(sums, places, t.load(x, [i, 0], [32, 64]) * (t.bid(0) + 1), { order: "relaxed" });
    if (IS_READ) t.assert(old >= 0, "a sum is negative");
  }
});

const [ROWS, COLUMNS] = [75, 60];
const values = Array.from({ length: ROWS * COLUMNS }, (_, i) => i % 97);

describe.each(present("sim:sm_90a"))("on %s", (device) => {
  it.each([
    [{}, true],
    [{ SHIFT: -3 }, false],
    [{ IS_READ: true }, false],
  ])("with %j, TMA adds: %s", (constants: { SHIFT?: number; IS_READ?: boolean }, isByTma) => {
    const args = [tensor(values, { shape: [ROWS, COLUMNS], device }), zeros([ROWS, COLUMNS], { device })] as const;
    launch(accumulate, [3], args, { constants });
    const skipped = -(constants.SHIFT ?? 0) * COLUMNS;
    expect([...args[1].toArray()]).toEqual(values.map((_, i) => 6 * (values[i + skipped] ?? 0)));
    expect(compile(accumulate, { args, constants }).code.includes("cp.reduce.async.bulk.tensor")).toBe(isByTma);
  });
});
