/** The float functions keep the error bounds of `docs/math.md`, and are exact where JavaScript's are. */
import * as t from "tilec/lang";
import { expect } from "vitest";
import { allowanceOf, SUBJECTS, worstErrors, type FloatFunction } from "../../bench/math/ulps.js";
import { runChecks, type Check } from "./checks.js";
import { conformance, isFullTier } from "./devices.js";

const NAMES = Object.keys(SUBJECTS) as FloatFunction[];

for (const precision of ["f32", "f64"] as const) {
  for (const names of [NAMES.slice(0, 13), NAMES.slice(13)]) {
    conformance(
      `${precision} errors of ${names[0]} to ${names.at(-1)}`,
      (device) => {
        // The interpreter takes microseconds for a fused multiply-add of doubles.
        const count = isFullTier && device.home !== "ref" ? 4096 : 640;
        const worst = worstErrors(
          names,
          precision,
          count,
          device.home,
          (...args) => device.launch(...args),
          allowanceOf,
        );
        const found = names.map((name, i) => ({ name, bound: SUBJECTS[name].bounds[precision], ...worst[i] }));
        expect(found.filter(({ ulps, bound }) => ulps > bound)).toEqual([]);
      },
      { needs: [precision] },
    );
  }

  conformance(
    `${precision} results that programs count on`,
    (device) => {
      const exactly = (f: (n: number) => number, expected: (n: number) => number): Check => [
        precision,
        [10],
        f,
        expected,
      ];
      runChecks(
        device,
        [[precision, [10], (n) => n]],
        [
          exactly(
            (n) => 2 ** n,
            (n) => 1 << n,
          ),
          exactly(
            (n) => (-3) ** n,
            (n) => (-3) ** n,
          ),
          exactly(
            (n) => n ** 2 + n ** 3 + n ** 5,
            (n) => n ** 2 + n ** 3 + n ** 5,
          ),
          exactly(
            (n) => t.exp2(n),
            (n) => 1 << n,
          ),
          exactly(
            (n) => Math.log2(t.exp2(n)),
            (n) => n,
          ),
          exactly(
            (n) => Math.log10(10 ** n),
            (n) => n,
          ),
          exactly(
            (n) => Math.cbrt(n * n * n),
            (n) => n,
          ),
          exactly(
            (n) => Math.hypot(3 * n, 4 * n),
            (n) => 5 * n,
          ),
          exactly(
            (n) => Math.exp(n * 0) + Math.log(n * 0 + 1) + Math.cos(n * 0),
            () => 2,
          ),
          exactly(
            (n) => t.sigmoid(n === 0 ? n : (n - 4.5) * 2000),
            (n) => (n === 0 ? 0.5 : n < 5 ? 0 : 1),
          ),
        ],
      );
    },
    { needs: [precision] },
  );
}

conformance("fastMath keeps infinities and NaN, and nearly the quotient", (device) => {
  const values = [0, -1, 3, 3e38, Infinity, NaN].map(Math.fround);
  const kindOf = (q: number, near: number) =>
    q !== q ? 0 : Math.abs(q) === Infinity ? Math.sign(q) : Math.abs(q - near) <= Math.abs(near) * 1e-6 + 1e-37 ? 2 : 3;
  const quotient = (i: number, j: number) => Math.fround(values[i] / values[j]);
  runChecks(
    device,
    [
      ["f32", [6, 1], (i) => values[i]],
      ["f32", [1, 6], (_, j) => values[j]],
      ["f32", [6, 6], quotient],
    ],
    [["f32", [6, 6], (a, b, near) => kindOf(a / b, near), (i, j) => kindOf(quotient(i, j), quotient(i, j))]],
    { fastMath: true },
  );
});
