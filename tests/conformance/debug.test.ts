/** `console.log` and `assert`. */
import { f16, i64, kernel, TilecError } from "tilec";
import * as t from "tilec/lang";
import { expect } from "vitest";
import { conformance } from "./devices.js";
import { printed } from "./printed.js";

conformance("console.log prints once per block, in the order of the blocks", (device) => {
  const report = kernel((x: any) => {
    const tile = t.load(x, [t.bid(0), 0], [2, 3]);
    console.log('100% "block"', t.bid(0), tile);
    if (t.bid(0) === 1)
      for (let i = 0; i < 2; i++) console.log(i64(i - 1) * 2 ** 40, f16(t.min(tile)), t.arange(2) === i);
  });
  const x = device.tensor("f32", [3, 3], [0.1, -0, NaN, 1, 2, 3, -0.3, Infinity, 1e-7]);
  expect(printed(() => device.launch(report, [2], [x]))).toEqual([
    '100% "block" 0 [[0.1, -0, NaN], [1, 2, 3]]',
    '100% "block" 1 [[-0.3, Infinity, 1e-7], [0, 0, 0]]',
    "-1099511627776 -0.3 [true, false]",
    "0 -0.3 [false, true]",
  ]);
});

conformance("a failed assertion names its block and its line", (device) => {
  const guarded = kernel((x: any) => t.assert(t.load(x, [t.bid(0)], [24], { padding: 1 }) > 0, "x must be positive"));
  const failureOf = (bad: number) => {
    try {
      device.launch(guarded, [3], [device.tensor("f32", [70], (i) => (i === bad ? 0 : 1))]);
    } catch (error) {
      return error;
    }
  };
  expect(failureOf(-1)).toBeUndefined();
  const failure = failureOf(47);
  expect(failure).toBeInstanceOf(TilecError);
  expect(failure).toMatchObject({
    code: "assertion-failed",
    message: expect.stringContaining("assertion failed in block (1, 0, 0): x must be positive"),
    location: { file: expect.stringMatching(/debug\.test\.ts$/) },
  });
});
