/** The least and the greatest, where a NaN counts as a missing value. */
import { f16 } from "tilec";
import * as t from "tilec/lang";
import { range, runChecks } from "./checks.js";
import { conformance } from "./devices.js";

const VALUES = [NaN, -0, 0, -3, 2, Infinity, -Infinity];
const present = (xs: number[]) => (xs.every(Number.isNaN) ? xs : xs.filter((x) => !Number.isNaN(x)));
const least = (xs: number[]) => Math.min(...present(xs));
const greatest = (xs: number[]) => Math.max(...present(xs));

for (const dtype of ["f32", "f16", "f64"] as const) {
  conformance(
    `fmin, fmax and ignoreNaN on ${dtype}`,
    (device) => {
      // The first row has nothing but NaN, and the later ones more and more of the values.
      const x = (i: number, j: number) => VALUES[(j * 5) % (i + 1)];
      const row = (i: number) => range(37).map((j) => x(i, j));
      const first = (xs: number[], best: number) => Math.max(0, xs.indexOf(best));
      const options = { axis: 1, ignoreNaN: true };
      runChecks(
        device,
        [
          [dtype, [7], (i) => VALUES[i]],
          [dtype, [7, 37], x],
        ],
        [
          [dtype, [7, 7], (a) => t.fmin(t.expandDims(a, 1), a), (i, j) => least([VALUES[i], VALUES[j]])],
          [dtype, [7, 7], (a) => t.fmax(t.expandDims(a, 1), a), (i, j) => greatest([VALUES[i], VALUES[j]])],
          [dtype, [7], (a) => t.fmax(a, -Infinity), (i) => greatest([VALUES[i], -Infinity])],
          [dtype, [7], (a) => t.fmin(a, f16(t.arange(7))), (i) => least([VALUES[i], i])],
          [dtype, [7], (a) => t.fmax(a, f16(t.arange(7))), (i) => greatest([VALUES[i], i])],
          [dtype, [7], (_, b) => t.min(b, options), (i) => least(row(i))],
          [dtype, [7], (_, b) => t.max(b, options), (i) => greatest(row(i))],
          ["i32", [7], (_, b) => t.argmin(b, options), (i) => first(row(i), least(row(i)))],
          ["i32", [7], (_, b) => t.argmax(b, options), (i) => first(row(i), greatest(row(i)))],
          ["i32", [], () => t.max(t.fmin(t.arange(9), 5), { ignoreNaN: true }), () => 5],
        ],
      );
    },
    { needs: [dtype], everywhere: dtype === "f32" },
  );
}
