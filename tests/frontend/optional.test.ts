/** Values that are absent on some run-time paths. */
import * as t from "tilec/lang";
import { expect, test } from "vitest";
import { evaluated, expectSameAsCalling, onRef } from "./support.js";

test("an optional chain skips all its links, and their effects", () =>
  expectSameAsCalling((a, b) => {
    let calls = 0;
    const best: any = a > 0 ? { inner: { v: b }, maybe: b > 0 ? { v: 7 } : undefined } : undefined;
    const counter = b > 1 ? { add: (n: number) => (calls += n) } : null;
    counter?.add(++calls);
    return [best?.inner.v ?? -1, best?.maybe?.v ?? -2, best?.missing?.v ?? -3, best?.inner.v === b, calls];
  }));

test("an optional chain takes a view of a tensor that may be absent", () => {
  const size = (x: any, n: number) => (n > 0 ? x : undefined)?.slice(0, n).shape[0] ?? -1;
  expect([0, 1].flatMap((n) => evaluated(size, onRef([1, 2, 3]), n))).toEqual([-1, 2]);
});

test("an array is searched at run time", () => {
  expectSameAsCalling((a, b) => {
    const limits = [1, b, 4];
    const above = (limit: number) => limit > a;
    return [
      [limits.find(above) ?? -5, limits.findLast(above) ?? -5],
      [limits.findIndex(above), limits.findLastIndex(above), limits.indexOf(a, 1)],
    ];
  });
  expect(evaluated(() => [1, 3].findIndex((limit) => limit > t.arange(4)))).toEqual([0, 1, 1, -1]);
});
