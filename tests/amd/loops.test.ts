/** The loops on AMD: their instructions, their barriers and their registers. */
import { describe, expect, it } from "vitest";
import { bf16, compile, f16, f32, i32, i8, kernel, launch, spec, tensor, zeros } from "tilec";
import * as t from "tilec/lang";
import { countAmd } from "../../bench/code/counts.js";
import { PAIRS } from "../../bench/pairs/list.js";
import { matmul } from "../../examples/matmul.js";
import { attention } from "../../examples/attention.js";
import { RecordingDevice } from "../../runtime/devices/sim/recording-device.js";
import { hasTools } from "../support/tools.js";

const product = kernel((a: any, b: any, c: any, { M = 32, N = 32 }) =>
  t.store(c, [0, 0], t.mma(t.load(a, [0, 0], [M, 32]), t.load(b, [0, 0], [32, N]))),
);

const heads = spec(f16, 3);
const compileAttention = (target: string, options = {}) =>
  compile(attention, { target, args: [heads, heads, heads, heads, f32(1)], ...options }).code;

const sizesIn = (code: string) => [...new Set(code.match(/(?<=v_mfma_[fi]32_)\d+x\d+/g))];

describe("the size of MFMA", () => {
  it.each([
    { M: 64, N: 64, warps: 4, size: "32x32" },
    { M: 64, N: 64, warps: 8, size: "16x16" },
    { M: 16, N: 256, warps: 1, size: "16x16" },
    { M: 48, N: 64, warps: 1, size: "16x16" },
  ])("is $size for $M x $N in $warps waves", ({ M, N, warps, size }) => {
    const args = [spec(f16, 2), spec(f16, 2), spec(f32, 2)] as never;
    expect(sizesIn(compile(product, { target: "gfx942", args, constants: { M, N }, warps }).code)).toEqual([size]);
  });

  it("is the same for a product and the one that it feeds", () => {
    expect(sizesIn(compileAttention("gfx942", { constants: { D: 16 } }))).toEqual(["16x16"]);
  });

  it.runIf(hasTools("clang")).each([
    ["gfx90a", i8, i32],
    ["gfx942", bf16, f32],
    ["gfx942", i8, i32],
    ["gfx942", f32, f32],
    ["gfx950", f16, f32],
    ["gfx950", bf16, f32],
    ["gfx950", i8, i32],
  ])("32x32 gives the right product on %s, case %#", (target, input: any, output: any) => {
    function run(device: string) {
      const [a, b] = [7, 11].map((modulus) => {
        const values = Array.from({ length: 1024 }, (_, i) => ((i * i + (i >> 5)) % modulus) - 3);
        return tensor(values, { dtype: input, device }).reshape([32, 32]);
      });
      const c = zeros([32, 32], { dtype: output, device });
      launch(product, [1], [a, b, c] as never, { warps: 1 });
      return c.toArray();
    }
    const args = [spec(input, 2), spec(input, 2), spec(output, 2)] as never;
    expect(sizesIn(compile(product, { target, args, warps: 1 }).code)).toEqual(["32x32"]);
    expect(run(`sim:${target}`)).toEqual(run("ref"));
  });
});

describe("on gfx942, the loop of", () => {
  // The limits are Triton's lengths, which `npm run bench code` measures.
  it("matmul is no longer than Triton's, and starts its loads in the first half", () => {
    const { code } = compile(matmul, { target: "gfx942", args: [spec(f16, 2), spec(f16, 2), spec(f16, 2)] });
    expect(countAmd(code).loop).toBeLessThanOrEqual(139);
    const products = code.slice(code.lastIndexOf("buffer_load")).match(/v_mfma/g);
    expect(products?.length).toBeGreaterThanOrEqual(16);
  });

  it("attention is no longer than Triton's, and has two barriers", () => {
    const { loop, barriers } = countAmd(compileAttention("gfx942"));
    expect(loop).toBeLessThanOrEqual(458);
    expect(barriers).toBe(2);
  });

  it.each([
    { name: "cumsum", limit: 163 },
    { name: "split-k", limit: 109 },
    { name: "moe-gather", limit: 69 },
  ])("$name is no longer than Triton's", ({ name, limit }) => {
    const { kernel, create, constants, tunings } = PAIRS.find((pair) => pair.name === name)!;
    const { args } = create("small", new RecordingDevice("sm_80"));
    const { code } = compile(kernel, { target: "gfx942", args, constants, warps: tunings[0].warps, stages: 2 });
    expect(countAmd(code).loop).toBeLessThanOrEqual(limit);
  });
});

it("attention spills nothing on gfx1100", () => {
  expect(countAmd(compileAttention("gfx1100")).spillBytes).toBe(0);
});

describe.runIf(hasTools("clang"))("a buffer load", () => {
  const window = kernel((x: any, out: any, row: number, column: number) =>
    t.store(out, [0, 0], t.loadAt(x, [row, column], [16, 16])),
  );

  it("pads a tile that hangs over any edge, or misses the tensor", () => {
    function run(device: string, row: number, column: number) {
      const x = tensor(
        Array.from({ length: 400 }, (_, i) => i + 1),
        { dtype: f16, device },
      ).reshape([20, 20]);
      const out = zeros([16, 16], { dtype: f16, device });
      launch(window, [1], [x, out, row, column] as never, { warps: 1 });
      return out.toArray();
    }
    const args = [spec(f16, 2), spec(f16, 2), 3, 3] as never;
    expect(compile(window, { target: "gfx942", args, warps: 1 }).code).toContain("buffer_load");
    for (const [row, column] of [
      [-3, -5],
      [9, 13],
      [-3, 13],
      [2 ** 30 + 1, 3],
      [3, 1 - 2 ** 31],
    ]) {
      expect(run("sim:gfx942", row, column)).toEqual(run("ref", row, column));
    }
  });
});
