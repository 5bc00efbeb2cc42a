import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { listProgram } from "../../compiler/ir/print.js";
import { newValue, type Op, type TileProgram } from "../../compiler/ir/tile.js";
import { verifyProgram } from "../../compiler/ir/verify.js";
import { kernel } from "../../compiler/api/kernel.js";
import { fma32, fma64 } from "../../core/fma.js";
import { PREPARED, TestDevice } from "../conformance/device.js";
import { prepared, REFERENCE, tensorOf } from "./programs.js";
import { printed } from "../conformance/printed.js";

const program = prepared((x: any) => {
  const tile = t.load(x, [0], [8]);
  if (t.bid(0) === 1) t.store(x, [1], -tile);
}, tensorOf("f32"));

it("prints one operation to a line, each with its source", () => {
  const { text, spans } = listProgram(program);
  const lines = text.split("\n");
  const line = lines.findIndex((each) => each.includes("= neg %tile"));
  expect(lines[line - 1]).toMatch(/^ {2}if %\w+ \{$/);
  expect(spans[line]?.source.text.slice(spans[line].start, spans[line].end)).toBe("-tile");
});

describe("the verifier refuses", () => {
  const { ops } = program.body;
  const withOps = (changed: readonly Op[]): TileProgram => ({ ...program, body: { ...program.body, ops: changed } });
  const changing = (kind: string, change: (op: any) => object) =>
    withOps(ops.map((op) => (op.kind === kind ? { ...op, ...change(op) } : op)));

  it.each([
    ["a use before the definition", withOps(ops.toReversed()), /not defined here/],
    ["a second definition", withOps([ops[0], ...ops]), /defined once/],
    [
      "a wrong result type",
      changing("load", () => ({ results: [newValue({ dtype: "f16", shape: [8] })] })),
      /should be \(f32\[8\]\)/,
    ],
    [
      "a condition that is no mask",
      changing("if", () => ({ condition: ops[0].results[0] })),
      /the condition should be/,
    ],
    ["a constant that its dtype cannot hold", changing("constant", () => ({ value: 0.1 })), /fit its dtype/],
  ])("%s", (_, broken, message) => expect(() => verifyProgram(broken)).toThrow(message));
});

it("fma rounds once", () => {
  expect(fma32(1 + 2 ** -12, 1 + 2 ** -12, 2 ** -80)).toBe(1 + 2 ** -11 + 2 ** -23);
  expect(fma64(1 + 2 ** -30, 1 - 2 ** -30, -1)).toBe(-(2 ** -60));
});

it("ref checks a promise of divisibility", () => {
  const promising = kernel((x: any, n: number) => t.scatter(x, [t.assumeDivisibleBy(n, 4)], 1));
  expect(() => REFERENCE.launch(promising, [1], [tensorOf("i32"), 6])).toThrow(/6 was promised to be a multiple of 4/);
});

it("a full device log says so, and still reports an assertion", () => {
  const chatty = kernel(() => {
    console.log(t.zeros([2 ** 18], t.dtypeOf(t.bid(0))));
    t.assert(t.bid(0) < 4);
  });
  const lines = printed(() =>
    expect(() => new TestDevice(PREPARED).launch(chatty, [5], [])).toThrow(/in block \(4, 0, 0\)/),
  );
  expect(lines.map((line) => line.slice(0, 9))).toEqual(["[0, 0, 0,", "[0, 0, 0,", "[0, 0, 0,", "(more was"]);
});
