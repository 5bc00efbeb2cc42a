/** What follows a product: a bias, and a formula long enough to crowd the registers. */
import { f16, f32, kernel, launch, spec } from "tilec";
import * as t from "tilec/lang";
import { activations } from "tilec/ops";
import { describe, expect, it } from "vitest";
import { assemblePtx } from "../../cli/inspect/sass.js";
import { compiled, filled, present, scrambled } from "../support/devices.js";
import { hasTools } from "../support/tools.js";
import { find, HALVES, lowered, nameOf } from "./programs.js";

function finishTile(a, b, c, bias, i, { N, CLEARS = false }) {
  let sum = t.zeros([128, N], f32);
  for (let k = 0; k < t.cdiv(a.shape[1], 32); k++) {
    sum = t.mma(t.load(a, [i, k], [128, 32]), t.load(b, [k, 0], [32, N]), sum);
  }
  const row = f32(t.load(bias, [0], [N]));
  if (CLEARS) t.store(bias, [0], t.zeros([N], bias.dtype));
  t.store(c, [i, 0], activations.gelu(sum + row));
}

const oneTile = (a, b, c, bias, { N = 128, CLEARS = false }) => finishTile(a, b, c, bias, t.bid(0), { N, CLEARS });

function persistent(a, b, c, bias, { N = 256 }) {
  for (let i = t.bid(0); i < t.cdiv(c.shape[0], 128); i += t.numBlocks(0)) finishTile(a, b, c, bias, i, { N });
}

const argsWith = (dtype) => [...HALVES, spec(dtype, 1)];

describe("delayAddends", () => {
  /** The order of the bias's load, its widening, and the read of the sum. */
  function orderOf(dtype, constants = {}) {
    const program = lowered(oneTile, "sm_100a", argsWith(dtype), { constants })("delayAddends");
    const isOfBias = (op) => op.kind !== "gpu" && op.results[0].shape.length === 1;
    return find(program, "load", "cast", "gpu.load")
      .filter((op) => isOfBias(op) || op.piece?.buffer.space === "tensorMemory")
      .map((op) => (isOfBias(op) ? nameOf(op) : "sum"))
      .join(" ");
  }

  it("leaves a bias alone where there is room", () => expect(orderOf(f16, { N: 64 })).toBe("load cast sum"));
  it("keeps it narrow until the sum is read", () => expect(orderOf(f16)).toBe("load sum cast"));
  it("loads it late where even that is too much", () => expect(orderOf(f32)).toBe("sum load"));
  it("moves no load past a store to its tensor", () => expect(orderOf(f32, { CLEARS: true })).toBe("load sum"));
});

describe.each(["sm_90a", "sm_100a"])("a bias and GELU on %s", (target) => {
  const rolesOf = (fn, options = {}) =>
    compiled(kernel(fn), target, argsWith(f16), options).remarks.filter(({ kind }) => kind === "role");

  it("cost a plain product no second block, and a persistent one no roles", () => {
    expect(rolesOf(oneTile)[0].reason).toContain("a second block fills the gaps");
    expect(rolesOf(persistent, { warps: 8 })[0].what).toBe("loads");
  });

  it.runIf(present(`sim:${target}`).length > 0).each([
    [f16.name, f16],
    [f32.name, f32],
  ])("agree with ref and do not spill, in %s", (_, dtype) => {
    const [got, expected] = [`sim:${target}`, "ref"].map((device) => {
      const a = filled(device, f16, [120, 72], (i) => scrambled(1)(i) / 8);
      const b = filled(device, f16, [72, 120], (i) => scrambled(2)(i) / 8);
      const c = filled(device, f16, [120, 120], () => 7);
      launch(kernel(oneTile), [1], [a, b, c, filled(device, dtype, [120], scrambled(3))]);
      return Array.from(c.toArray(), Number);
    });
    expect(Math.max(...got.map((value, i) => Math.abs(value - expected[i])))).toBeLessThan(0.005);
    if (hasTools("ptxas"))
      expect(assemblePtx(compiled(kernel(oneTile), target, argsWith(dtype)).code).spillBytes).toBe(0);
  });
});
