/** Loops whose trips follow from their tests become `for`, and compute what they did as `while`. */
import { f32, i32 } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import type { WhileOp } from "../../compiler/ir/tile.js";
import { interpretOn, valuesIn } from "../conformance/device.js";
import { opsOf, prepared, REFERENCE, traced } from "./programs.js";

type Bounds = readonly (readonly [a: number, b: number])[];

const MAX = 2 ** 31 - 1;
const SMALL: Bounds = [-2, 0, 1, 5].flatMap((a) => [-65, 0, 1, 3, 63, 64, 65, 200].map((b) => [a, b] as const));
const RISING = SMALL.filter(([a, b]) => a <= b);
const WITH_NO_LIMIT: Bounds = [...SMALL, [0, MAX], [1, MAX - 70], [0, -MAX - 1]];
/** Here `f32` rounds the counter, and the bound. */
const ROUNDED: Bounds = [2 ** 24, 2 ** 26, -(2 ** 25), 2 ** 30].flatMap((base) =>
  [-3, 0, 1, 2, 3, 6, 12, 70].map((more) => [base - 9, base + more] as const),
);

/** The loop may use `a` and `b`, declares `k` unless it is the counter, and calls `work`. */
function kernelOf(loop: string) {
  const source = `(bounds, out) => {
    const [a, b] = [0, 1].map((side) => t.gather(bounds, [t.bid(0), side]));
    let sum = t.arange(2);
    let k = a;
    const work = () => { sum = sum * 3 + k + t.load(bounds, [k & 3, 0], [1, 2]); };
    ${loop}
    t.store(out, [t.bid(0), 0], t.concat([t.reshape(sum, [2]), t.full([2], k, i32)], 0));
  }`;
  return new Function("t", "f32", "i32", `return ${source}`)(t, f32, i32);
}

/** The loops that the passes leave, after checking that the results are the same. */
function loopsOf(loop: string, bounds: Bounds) {
  const fn = kernelOf(loop);
  const args = () => [REFERENCE.tensor("i32", [bounds.length, 2], bounds.flat()), REFERENCE.tensor("i32", [64, 4])];
  const programs = [traced(fn, ...args()), prepared(fn, ...args())];
  const [before, after] = programs.map((program) => {
    const tensors = args();
    interpretOn(program, [bounds.length], tensors);
    return valuesIn(tensors[1]);
  });
  expect(after).toEqual(before);
  return opsOf(programs[1]).filter(({ kind }) => kind === "for" || kind === "while");
}

describe("a loop is counted, with no branch left in it", () => {
  it.each<[string, Bounds]>([
    ["for (; k < b / 64; k++) work();", SMALL],
    ["for (; k <= b / 48; k++) work();", SMALL],
    ["for (; k > -b / 7; k--) work();", SMALL],
    ["for (; k >= f32(b) / -8; k -= 2) work();", SMALL],
    ["for (; k < 9 && k <= f32(b) / f32(a); k++) work();", SMALL],
    ["for (; k < 9; k++) { if (k >= f32(b) / f32(a)) break; work(); }", SMALL],
    ["for (; k < f32(b); k++) work();", ROUNDED],
    ["for (; k <= f32(b); k++) work();", ROUNDED],
    ["for (k = b; k > f32(a); k--) work();", ROUNDED],
    ["for (; k * 64 < b; k++) work();", SMALL],
    ["for (; (k + 1) * 48 <= b; k++) work();", SMALL],
    ["for (; b - (k << 4) > 0; k++) work();", SMALL],
    ["for (; k !== b; k++) work();", RISING],
    ["for (k = b; k !== a; k--) work();", RISING],
    ["for (; k !== b && k < 300; k += 6) work();", SMALL],
    ["for (k = 0; k < b; k += a) work();", SMALL.filter(([a, b]) => a > 0 || b <= 0)],
    ["do work(); while (++k * 16 < b);", SMALL],
    ["do work(); while (k++ !== b);", RISING],
    ["while (k < 7 && k * 64 < b) { work(); k++; }", WITH_NO_LIMIT],
    ["for (; k < 7; k++) { if (k > b) break; work(); }", WITH_NO_LIMIT],
    ["for (;; k++) { if (k * 64 >= b) break; if (k === 2) break; work(); }", SMALL],
    ["while (true) { work(); if (k >= t.cdiv(b, 48)) break; k++; }", SMALL],
    ["for (; k < 7; k++) { if (k * 64 >= b) return; work(); }", WITH_NO_LIMIT],
  ])("%s", (loop, bounds) => {
    const [counted, ...others] = loopsOf(loop, bounds);
    expect([counted.kind, others]).toEqual(["for", []]);
    expect(opsOf(counted as WhileOp).filter(({ kind }) => kind === "if")).toEqual([]);
  });
});

describe("a loop is counted, and keeps its branch", () => {
  it.each([
    "for (; k < 7; k++) { work(); if (k * 64 >= b) break; work(); }",
    "while (k < b / 16) { if (k === 1) { k++; continue; } work(); k++; }",
  ])("%s", (loop) => expect(loopsOf(loop, SMALL).map(({ kind }) => kind)).toEqual(["for"]));
});

it("a loop that data may end carries the trip's number first, and steps it whatever the data", () => {
  const source = "for (; k < b / 8; k++) { if (k > 20) break; work(); if (t.sum(sum) % 5 === 0) break; }";
  const [loop] = loopsOf(source, SMALL) as WhileOp[];
  const step = loop.body.ops.find(({ results }) => results[0] === loop.body.yields[1]);
  expect(loop.kind).toBe("while");
  expect(step).toMatchObject({ fn: "add", args: [loop.body.params[0], expect.anything()] });
});

it("a multiple of a counter that wraps on purpose is left alone", () => {
  const loops = loopsOf("for (; Math.imul(k, 0x30000001) < b * 9e6; k++) work();", SMALL.slice(0, 16));
  expect(loops.map(({ kind }) => kind)).toEqual(["while"]);
});
