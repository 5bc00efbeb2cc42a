/** Products of quantised weights, and the packed arithmetic that makes them. Every result is `ref`'s, bit for bit. */
import { bf16, f16, f32, f4e2m1, f6e2m3, f8e4m3, i32, i8, kernel, launch, spec, u16, u8, zeros } from "tilec";
import * as t from "tilec/lang";
import { describe, expect, it } from "vitest";
import { compiled, filled, present, scrambled } from "../support/devices.js";

const hasLlvm = present("sim:sm_80").length > 0;
const noise = (seed) => (i) => Math.imul(Math.imul(i + seed, 2654435761) >>> 9, 2246822519);

/** For each format: the dtype in memory, how many weights one element holds along K and along N, and its code. */
const FORMATS = {
  nibbles: [u8, 2, 1, (q) => t.interleave(q & 15, q >> 4, 0) - 8],
  "signed nibbles": [i8, 2, 1, (q) => t.interleave((q << 28) >> 28, q >> 4, 0)],
  "nibbles in halves": [u8, 2, 1, (q) => f16(t.concat([q & 15, q >> 4], 0)) - 8],
  "nibbles along N": [u8, 1, 2, (q) => (t.interleave(q & 15, q >> 4, 1) ^ 8) - 8],
  "zero points": [u8, 2, 1, (q, zero) => t.interleave(q & 15, q >> 4, 0) - (zero & 15)],
  words: [
    i32,
    8,
    1,
    (q) => t.reshape((t.expandDims(q, 1) >> t.expandDims(4 * t.arange(8), 1)) & 15, [-1, t.shapeOf(q)[1]]),
  ],
  bytes: [i8, 1, 1, (q) => q],
  fp8: [f8e4m3, 1, 1, (q) => q],
} as const;

function productOf(format) {
  const [, alongK, alongN, decode] = FORMATS[format];
  return kernel((x, packed, scales, zeroPoints, out, { M, N, K, ALONG_K }) => {
    const weights = ALONG_K ? packed.permute([1, 0]) : packed;
    let sum = t.zeros([M, N], f32);
    for (let k = 0; k < t.cdiv(x.shape[1], K); k++) {
      const codes = decode(t.load(weights, [k, 0], [K / alongK, N / alongN]), t.load(zeroPoints, [k, 0], [1, N]));
      sum = t.mma(t.load(x, [0, k], [M, K]), t.cast(codes * t.load(scales, [k, 0], [1, N]), x.dtype), sum);
    }
    t.store(out, [0, 0], sum);
  });
}

function multiply(device, format, dtype, { M, N, K, ALONG_K }, options = {}) {
  const [stored, alongK, alongN] = FORMATS[format];
  const shape = [(3 * K) / alongK, N / alongN];
  const code = (i) => (stored === f8e4m3 ? scrambled(2)(i) : noise(2)(i) >> (stored === i32 ? 0 : 24));
  const packed = filled(device, stored, ALONG_K ? shape.reverse() : shape, (i) =>
    stored === u8 ? code(i) & 255 : code(i),
  );
  const x = filled(device, dtype, [M, 3 * K], scrambled(1));
  const scales = filled(device, dtype, [3, N], scrambled(3));
  const out = zeros([M, N], { dtype: f32, device });
  const args = [x, packed, scales, filled(device, u8, [3, N], (i) => noise(4)(i) >>> 24), out];
  launch(productOf(format), [1], args, { constants: { M, N, K, ALONG_K }, ...options });
  return out.toArray();
}

describe.runIf(hasLlvm)("a product of packed weights", () => {
  it.each([
    ["sm_80", "nibbles", f16, [16, 64, 128], true],
    ["sm_80", "nibbles along N", bf16, [32, 128, 32], false],
    ["sm_80", "words", f16, [16, 64, 64], false],
    ["sm_80", "nibbles in halves", f16, [8, 48, 64], true],
    ["sm_90a", "zero points", f16, [16, 128, 32], false],
    ["sm_90a", "bytes", bf16, [16, 64, 48], true],
    ["sm_100a", "signed nibbles", bf16, [16, 128, 32], true],
    ["sm_80", "fp8", f16, [16, 64, 32], true],
  ])("on %s is right for %s", (target, format, dtype, [M, N, K], ALONG_K) => {
    const constants = { M, N, K, ALONG_K };
    expect(multiply(`sim:${target}`, format, dtype, constants)).toEqual(multiply("ref", format, dtype, constants));
  });

  it.each([
    ["sm_80", /mma.sync/],
    ["sm_90a", /wgmma/],
    ["sm_100a", /tcgen05/],
  ])("on %s makes its operand in pairs, and never stores it in shared memory", (target, instruction) => {
    const args = [f16, u8, f16, u8, f32].map((dtype) => spec(dtype, 2));
    const constants = { M: 16, N: 128, K: 128, ALONG_K: true };
    const { code, remarks } = compiled(productOf("zero points"), target, args, { constants });
    expect(remarks.find(({ kind }) => kind === "mma").instruction).toMatch(instruction);
    expect(remarks.filter(({ kind, bytes }) => kind === "sharedBuffer" && bytes === 128 * 128 * 2)).toEqual([]);
    expect(code.match(/mul\.rn\.f16x2/g)).toHaveLength(64);
    expect(code).not.toMatch(/cvt\.rn\.f32\.[su]/);
    if (target === "sm_80") expect(code.match(/ld\.shared\.b8/g)?.length ?? 0).toBeLessThan(8);
  });
});

describe.runIf(hasLlvm)("a sum that several products add to", () => {
  /** Only the products of weights gain from being transposed. `peeks` reads the sum between the products. */
  const chained = kernel((x, packed, plain, out, { peeks = false }) => {
    const left = (k) => t.load(x, [0, k], [16, 32]);
    const weights = (k) => f16(FORMATS.nibbles[3](t.load(packed, [k, 0], [16, 128])));
    let sum = t.load(out, [0, 0], [16, 128]);
    for (let k = 0; k < t.cdiv(x.shape[1], 32); k++) {
      sum = t.mma(left(k), weights(k), sum);
      if (peeks) t.store(out, [1, 0], sum);
      if (k > 0) for (let j = 0; j < k; j++) sum = t.mma(left(j), t.load(plain, [j, 0], [32, 128]), sum);
    }
    t.store(out, [0, 0], sum);
  });

  function sumsOn(device, peeks) {
    const small = (seed) => (i) => noise(seed)(i) >> 29;
    const out = filled(device, f32, [32, 128], small(1));
    const packed = filled(device, u8, [48, 128], (i) => noise(2)(i) >>> 24);
    const args = [filled(device, f16, [16, 96], small(3)), packed, filled(device, f16, [96, 128], small(4)), out];
    launch(chained, [1], args, { constants: { peeks } });
    return out.toArray();
  }

  it.each([
    ["sm_80", false],
    ["sm_90a", false],
    ["sm_90a", true],
    ["sm_100a", false],
  ])("on %s is right, with peeks: %s", (target, peeks) => {
    expect(sumsOn(`sim:${target}`, peeks)).toEqual(sumsOn("ref", peeks));
  });
});

describe.runIf(hasLlvm)("an operand of fp4 or fp6", () => {
  const product = kernel((a, b, out) =>
    t.store(out, [0, 0], t.mma(t.load(a, [0, 0], [64, 64]), t.load(b, [0, 0], [64, 64]))),
  );

  it("is unpacked once, though the instruction gives each run of it to several threads", () => {
    const { code } = compiled(
      product,
      "sm_120a",
      [f6e2m3, f6e2m3, f32].map((dtype) => spec(dtype, 2)),
    );
    const elementsOfThread = (2 * 64 * 64) / 128;
    expect(code.split(";").length).toBeLessThan(16 * elementsOfThread);
  });

  it("passes through shared memory on AMD, where every warp needs all of it", () => {
    const args = [f4e2m1, f4e2m1, f32].map((dtype) => spec(dtype, 2));
    const { remarks } = compiled(product, "gfx1201", args);
    const staged = remarks.filter(({ kind, what }) => kind === "sharedBuffer" && what === "an operand of mma");
    expect(staged.length).toBeGreaterThan(0);
  });
});

/** The same launch on the simulator and on `ref`, with inputs of random bits. */
function agree(fn, dtypes, target = "sm_80") {
  const [found, wanted] = [`sim:${target}`, "ref"].map((device) => {
    const inputs = [1, 2].map((seed) => filled(device, u8, [4096], (i) => noise(seed * 9973)(i) >>> 24));
    const outs = dtypes.map((dtype) => zeros([16, 2048], { dtype, device }));
    launch(fn, [1], [...inputs, ...outs]);
    return outs.map((out) => out.toArray());
  });
  expect(found).toEqual(wanted);
}

describe.runIf(hasLlvm)("packed arithmetic", () => {
  const everyForm = kernel((a, b, half, brain, single) => {
    const [p, q, r, s] = [a, b].flatMap((x) => [0, 1].map((i) => t.load(x, [i], [2048])));
    for (const out of [half, brain, single]) {
      const [x, y] = [p + 256 * q, r + 256 * s].map((bits) =>
        out.dtype === f32 ? f32(bits) : t.bitcast(t.cast(bits, u16), out.dtype),
      );
      const floats = [x * y, x + y, x - y, x * 3, x * 0.1, (p & 15) * x, ((p >> 2) & 7) - 100, i8(p) * x];
      const integers = [
        p - q,
        (i8(p) >> 4) - (q & 3),
        u8(p + 200),
        (p ^ 128) - 128,
        i8(p << 4) >> 4,
        p + 2000,
        (p + 256 * q) >> 5,
        f16(p) - f16(r),
      ];
      [...floats, ...integers].forEach((tile, i) => t.store(out.select(0, i), [0], t.cast(tile, out.dtype)));
    }
  });

  it("rounds as f32 does, for subnormals, infinities and fields of every kind", () =>
    agree(everyForm, [f16, bf16, f32]));

  const narrowFloats = kernel((a, b, half, brain) => {
    const [p, q] = [a, b].map((x) => t.load(x, [0], [2048]));
    const nibbles = t.bitcast(t.load(a, [0], [1024]), f4e2m1);
    const [fp8, other] = [p, q].map((bytes) => t.bitcast(bytes, f8e4m3));
    const strangers = t.interleave(t.deinterleave(fp8)[1], t.deinterleave(other)[0]);
    for (const out of [half, brain]) {
      const tiles = [nibbles, t.flip(nibbles), nibbles * t.cast(other, out.dtype), fp8, strangers];
      tiles.forEach((tile, i) => t.store(out.select(0, i), [0], t.cast(tile, out.dtype)));
    }
  });

  it("widens fp4 and fp8 exactly, whether or not a pair lies together", () =>
    agree(narrowFloats, [f16, bf16], "sm_90a"));
});
