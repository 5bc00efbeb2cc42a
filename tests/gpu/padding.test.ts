/** A product whose extents are not powers of two issues no instruction for its padding. */
import { f16, f32, f8e4m3, kernel, launch, zeros } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { compiled, filled, plainMatmul, present, scrambled } from "../support/devices.js";

const product = kernel((a, b, out, { M, N, K, start }) => {
  const sum = t.mma(t.load(a, [0, 0], [M, K]), t.transpose(t.load(b, [0, 0], [N, K])), t.full([M, N], start, f32));
  t.store(out, [0, 0], sum - start);
});

/** The code, after checking the numbers. */
function codeOf(target, [M, N, K], warps = 4, dtype = f16, start = 1) {
  const device = `sim:${target}`;
  const [a, b] = [M, N].map((rows, i) => filled(device, dtype, [rows, K], scrambled(i)));
  const args = [a, b, zeros([M, N], { dtype: f32, device })];
  const options = { constants: { M, N, K, start }, warps };
  launch(product, [1], args, options);
  const expected = plainMatmul(a, b.permute([1, 0]));
  expect(args[2].toArray().findIndex((value, i) => value !== expected[i])).toBe(-1);
  return compiled(product, target, args, options).code;
}

describe.runIf(present("sim:sm_90a").length > 0)("no instruction works on padding", () => {
  const shapesIn = (code) => code.match(/m64n\d+k\d+/g);

  it("wgmma, whose sum takes registers only for its real columns", () => {
    const code = codeOf("sm_90a", [128, 192, 80], 8);
    expect(shapesIn(code)).toEqual(Array(5).fill("m64n192k16"));
    expect(new Set(code.match(/_sum\d+_\d+/g)).size).toBe(96);
  });

  it("wgmma, whose sum fits only without its padding", () => {
    expect(shapesIn(codeOf("sm_90a", [128, 160, 16]))).toEqual(Array(2).fill("m64n160k16"));
  });

  it("wgmma on rows of padding, and with partial sums", () => {
    expect(shapesIn(codeOf("sm_90a", [192, 40, 16]))).toEqual(Array(3).fill("m64n48k16"));
    expect(shapesIn(codeOf("sm_90a", [64, 96, 160], 4, f8e4m3))).toEqual(Array(5).fill("m64n96k32"));
  });

  it("tcgen05, where some warps hold only padding of a sum that starts from nothing", () => {
    expect(codeOf("sm_100a", [128, 96, 16], 8, f16, 0)).toContain("tcgen05.mma");
    expect(codeOf("sm_100a", [64, 80, 32], 8, f16, 0)).toContain("tcgen05.mma");
  });

  it("tcgen05", () => {
    const code = codeOf("sm_100a", [128, 160, 80]);
    expect(code.match(/tcgen05\.mma/g)).toHaveLength(5);
    expect(code.match(/tcgen05\.ld\S*/g)).toEqual(Array(5).fill("tcgen05.ld.sync.aligned.32x32b.x32.b32"));
    // The instruction descriptor, of an f32 sum of 128 by 160.
    expect(code).toContain(String((1 << 4) | ((160 / 8) << 17) | ((128 / 16) << 24)));
  });
});
