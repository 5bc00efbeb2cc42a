import { bf16, cdiv, empty, f16, f32, f4e2m1, f8e4m3, f8e8m0, full, i8, u8, zeros } from "tilec";
import * as ops from "tilec/ops";
import { describe, expect, it } from "vitest";
import { observe, offersOf, tilingText } from "../../stdlib/registry/offers.js";
import { present } from "../support/devices.js";
import { forbidWarnings } from "../support/warnings.js";
import { quantized, varied } from "./cases/quantized.js";
import { assertClose, Maker } from "./harness.js";
import { isFullTier } from "./tiers.js";
import { listOf, ways } from "./ways.js";

forbidWarnings();

describe.each(ways("cpu"))("on $name", ({ run, of, filled }) => {
  const rows = (...all: number[][]) => of(all.flat(), [all.length, all[0].length]);

  it("an MX scale follows the specification, or rounds up so that nothing saturates", () => {
    const x = rows([7.5, -1.25, 0.75, 0.25], [6, 5, 0, 0], [0, 0, 0, 0], [2 ** -126, 0, 0, 0], [2 ** 127, 0, 0, 1]);
    const down = run(ops.quantize, x, { format: "mxfp4" });
    expect(listOf(down.scales)).toEqual([1, 1, 2 ** -127, 2 ** -127, 2 ** 125]);
    expect(listOf(down.values).slice(0, 6)).toEqual([6, -1, 1, 0, 6, 4]);
    const up = run(ops.quantize, x, { format: "mxfp4", scaleRounding: "up" });
    expect(listOf(up.scales).slice(0, 2)).toEqual([2, 1]);
    expect(listOf(up.values).slice(0, 4)).toEqual([4, -0.5, 0.5, 0]);
  });

  it("NVFP4 gives its greatest group the greatest scale, and a group too small for any scale zeros", () => {
    const x = rows([2688, -1344, 200, 0], [13, 3, 0, 0], [2 ** -12, 0, 0, 0]);
    const { values, scales, tensorScale } = run(ops.quantize, x, { format: "nvfp4" });
    expect([tensorScale.item(), ...listOf(scales)]).toEqual([1, 448, 2.25, 0]);
    expect(listOf(values)).toEqual([6, -3, 0.5, 0, 6, 1.5, 0, 0, 0, 0, 0, 0]);
  });

  it.each(["fp8", "int8", "mxfp8", "mxfp4", "nvfp4"])("%s keeps zeros, and hides no NaN or infinity", (format) => {
    const options = { format, ...(format === "nvfp4" && { tensorScale: of([1]) }) };
    const x = rows([0, 0, 0, 0], [1, NaN, 0, 0], [1, -Infinity, 0, 0]);
    const back = listOf(run(ops.dequantize, run(ops.quantize, x, options)));
    expect(back).toEqual([0, 0, 0, 0, ...Array(8).fill(NaN)]);
  });

  it("swizzled scales lie where cuBLAS has them", () => {
    const x = filled([130, 160], (i) => (i === 97 * 160 + 64 ? 32 : i === 129 * 160 + 128 ? 64 : 0));
    const scales = listOf(run(ops.quantize, x, { format: "mxfp4", swizzled: true }).scales);
    const found = scales.flatMap((scale, offset) => (scale === 2 ** -127 ? [] : [[offset, scale]]));
    expect(found).toEqual([
      [16 * 1 + 4 * 3 + 2, 8],
      [3 * 512 + 16 * 1, 16],
    ]);
  });
});

it("a sum of bytes that passes 2^31 does not wrap", () => {
  const values = full([1, 2 ** 17 + 128], -128, { dtype: i8 });
  const matrix = { values, scales: full([1], 1), block: "tensor" } as const;
  expect(listOf(ops.quantizedLinear(matrix, matrix))).toEqual([2 ** 31 + 2 ** 21]);
});

it("scaledMatmul takes what quantize gives, and is then near the product of the floats", () => {
  const make = new Maker("cpu");
  const [x, weight] = [make.normal([5, 272]), make.normal([136, 272])];
  const a = ops.quantize(x, { format: "fp8", block: [1, 128] });
  const b = ops.quantize(weight, { format: "fp8", block: [128, 128] });
  const product = ops.scaledMatmul(a.values, b.values.permute([1, 0]), {
    aScales: a.scales,
    bScales: b.scales.permute([1, 0]),
  });
  assertClose(product.toArray(), ops.matmul.reference(x, weight.permute([1, 0])).toArray(), 0.05);
});

it("quantize fills what an earlier call gave", () => {
  const out = ops.quantize(zeros([2, 32]), { format: "nvfp4" });
  const x = varied(new Maker("cpu"), [2, 32]);
  expect(ops.quantize(x, { format: "nvfp4", out }).tensorScale).toBe(out.tensorScale);
  expect(listOf(out.values)).toEqual(listOf(ops.quantize.reference(x, { format: "nvfp4" }).values));
});

describe("refuses", () => {
  const x = zeros([4, 64]);
  const as = (format: ops.QuantizationFormat, options = {}) => ops.quantize.reference(x, { format, ...options });
  it.each<[string, () => unknown]>([
    ["needs format to be 'fp8' or", () => ops.quantize(x, { format: "int4" as never })],
    ["another block than [1, 32]", () => as("mxfp4", { block: [1, 16] })],
    ['needs block to be "tensor", "row" or two sizes', () => as("fp8", { block: 128 })],
    ["cannot have swizzled scales", () => as("fp8", { swizzled: true })],
    ["cannot have scaleRounding", () => as("nvfp4", { scaleRounding: "up" })],
    ["cannot have a tensorScale", () => as("fp8", { tensorScale: zeros([1]) })],
    ["needs tensorScale to be [1]", () => as("nvfp4", { tensorScale: zeros([2]) })],
    ["needs out.scales to be f8e8m0", () => as("mxfp4", { out: { scales: zeros([4, 2]) } })],
    ["takes a quantised matrix as weight", () => ops.quantizedLinear(x, x as never)],
    ["needs weight.values to be [n, 32]", () => ops.quantizedLinear(zeros([32]), as("fp8"))],
    ["needs matrix.scales to be [4, 4]", () => ops.dequantize({ ...as("mxfp4"), block: [1, 16] })],
    ["cannot multiply f4e2m1 with f8e8m0 scales", () => ops.quantizedLinear(as("mxfp4"), as("nvfp4"))],
    ["cannot multiply i8", () => ops.quantizedLinear(as("int8"), as("fp8"))],
  ])("with: %s", (message, call) => expect(call).toThrow(message));
});

describe.runIf(present("sim:sm_100a").length > 0)("on NVIDIA", () => {
  it.each([
    ["sm_100a", 1, f8e4m3, /tcgen05\.mma\S*mxf4nvf4\.block_scale/],
    ["sm_120a", 256, f8e8m0, /mma\.sync\S*mxf4\.block_scale/],
  ])("%s multiplies %i rows of fp4 with block-scaled instructions", (target, m, scales, instruction) => {
    const group = scales === f8e4m3 ? 16 : 32;
    const matrix = (rows: number): ops.QuantizedMatrix => ({
      values: empty([rows, 512], { dtype: f4e2m1 }),
      scales: empty([rows, 512 / group], { dtype: scales }),
      block: [1, group],
    });
    expect(ops.quantizedLinear.compile(target, matrix(m), matrix(256))[0].code).toMatch(instruction);
  });

  const N = 48;
  const linear = (input, format: ops.QuantizationFormat, options = {}) => [
    ops.quantizedLinear,
    (make: Maker, m: number, K: number) => [
      typeof input === "string" ? quantized(make, [m, K], format, options) : make.normal([m, K], input),
      quantized(make, [N, K], format, options),
      { bias: make.normal([N]), dtype: f32 },
    ],
  ];
  const CALLS = {
    int4: [
      ops.int4Matmul,
      (make: Maker, m: number, K: number) => [
        make.normal([m, K], bf16),
        make.whole([K / 2, N], 0, 256, u8),
        {
          scales: make.normal([cdiv(K, 128), N], bf16),
          zeros: make.whole([cdiv(K, 128), N], 0, 16, u8),
          out: make.normal([m, N]),
        },
      ],
    ],
    "bf16 by MXFP4": linear(bf16, "mxfp4"),
    "f16 by fp8 blocks": linear(f16, "fp8", { block: [128, 128] }),
    "fp8 groups": linear("quantised", "fp8", { block: [1, 128] }),
    "swizzled NVFP4": linear("quantised", "nvfp4", { swizzled: true }),
  };

  /** The quick tier runs only the default. */
  const SWEEPS: [string, keyof typeof CALLS, number][] = isFullTier
    ? [
        ["sm_90a", "int4", 1],
        ["sm_100a", "int4", 130],
        ["sm_90a", "bf16 by MXFP4", 9],
        ["sm_90a", "f16 by fp8 blocks", 40],
        ["sm_100a", "fp8 groups", 1],
        ["sm_90a", "fp8 groups", 130],
        ["sm_100a", "swizzled NVFP4", 3],
        ["sm_100a", "swizzled NVFP4", 130],
      ]
    : [["sm_90a", "bf16 by MXFP4", 1]];

  it.each(SWEEPS)("each tiling on %s is right for %s and %i rows", (target, name, m) => {
    const [operator, argumentsOf] = CALLS[name] as any[];
    // Either depth is more than one of the tiles for so many rows, and ragged.
    const args = argumentsOf(new Maker(`sim:${target}`), m, m > 16 ? 288 : 1184);
    const expected = operator.reference(...args).toArray();
    const [{ space, chosen }] = offersOf(() => assertClose(operator(...args).toArray(), expected, 0.01));
    for (const tiling of isFullTier ? space.filter((each) => each !== chosen) : []) {
      const found = observe({ pick: () => tiling, processors: 16 }, () => operator(...args));
      assertClose(found.toArray(), expected, 0.01, tilingText(tiling));
    }
  });
});
