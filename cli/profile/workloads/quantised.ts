/** The quantised products, and the quantiser. */
import { bf16, f32, f4e2m1, f8e4m3, f8e8m0, i8, u8, type DType } from "../../../compiler/api/dtypes.js";
import { cdiv } from "../../../runtime/launch/grid.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { dequantize, int4Matmul, quantize, quantizedLinear, scaledMatmul } from "../../../stdlib/ops/index.js";
import { scalesShape, type QuantizationBlock, type QuantizedMatrix } from "../../../stdlib/ops/quantized/matrix.js";
import type { QuantizationFormat } from "../../../stdlib/ops/quantized/quantize.js";
import { workload, type Maker, type Workload } from "../workload.js";

interface Scheme {
  readonly format: QuantizationFormat;
  readonly block: QuantizationBlock;
  readonly values: DType<number>;
  readonly scales: DType<number>;
}

const SCHEMES: Readonly<Record<string, Scheme>> = {
  "fp8-tensor": { format: "fp8", block: "tensor", values: f8e4m3, scales: f32 },
  "fp8-rows": { format: "fp8", block: "row", values: f8e4m3, scales: f32 },
  "fp8-groups": { format: "fp8", block: [1, 128], values: f8e4m3, scales: f32 },
  "fp8-blocks": { format: "fp8", block: [128, 128], values: f8e4m3, scales: f32 },
  "int8-rows": { format: "int8", block: "row", values: i8, scales: f32 },
  mxfp8: { format: "mxfp8", block: [1, 32], values: f8e4m3, scales: f8e8m0 },
  mxfp4: { format: "mxfp4", block: [1, 32], values: f4e2m1, scales: f8e8m0 },
  nvfp4: { format: "nvfp4", block: [1, 16], values: f4e2m1, scales: f8e4m3 },
};
const NAMES = Object.keys(SCHEMES);

const codes = (make: Maker, shape: number[], dtype: DType<number>): Tensor =>
  dtype === i8 ? make.codes(shape, -127, 128, i8) : make.normal(shape, dtype);

/** Only the microscaling formats can be swizzled, so the others ignore the switch. */
const isSwizzled = ({ scales }: Scheme, wanted: boolean): boolean => wanted && scales !== f32;

function matrix(make: Maker, shape: number[], name: string, wantsSwizzle: boolean): QuantizedMatrix {
  const scheme = SCHEMES[name];
  const swizzled = isSwizzled(scheme, wantsSwizzle);
  return {
    values: codes(make, shape, scheme.values),
    scales: make.codes(scalesShape(shape, scheme.block, swizzled), 1, 5, scheme.scales),
    block: scheme.block,
    tensorScale: scheme.format === "nvfp4" ? make.of([0.01], [], f32) : undefined,
    swizzled,
  };
}

const SIZES = { m: 1, n: 4096, k: 4096 };
const SMALL = { m: 136, n: 144, k: 672 };
const flopsOf = ({ m, n, k }: typeof SIZES): number => 2 * m * n * k;

export const QUANTISED: readonly Workload[] = [
  workload({
    operator: int4Matmul,
    // With `transposed`, the packed weights lie as those of a linear layer do: as [n, k / 2].
    parameters: { ...SIZES, groupSize: 128, zeros: false, transposed: false },
    small: SMALL,
    args({ m, n, k, groupSize, zeros, transposed }, make) {
      const groups = [cdiv(k, groupSize), n];
      const bytes = (...shape: number[]): Tensor => make.codes(shape, 0, 256, u8);
      return [
        make.normal([m, k]),
        transposed ? bytes(n, cdiv(k, 2)).permute([1, 0]) : bytes(cdiv(k, 2), n),
        { scales: make.normal(groups), zeros: zeros ? make.codes(groups, 0, 16, u8) : undefined, groupSize },
      ];
    },
    flops: (sizes) => flopsOf(sizes),
  }),
  workload({
    operator: scaledMatmul,
    parameters: { ...SIZES, scales: "blocks", dtype: "f8e4m3" },
    choices: { scales: ["blocks", "rows"], dtype: ["f8e4m3", "f8e5m2", "i8"] },
    small: SMALL,
    args({ m, n, k, scales }, make) {
      const block = scales === "blocks" ? [1, 128, 128] : [1, 1, k];
      const scalesOf = (rows: number): Tensor => make.normal([rows, cdiv(k, block[2])], f32);
      return [
        codes(make, [m, k], make.dtype),
        codes(make, [n, k], make.dtype).permute([1, 0]),
        { aScales: scalesOf(m), bScales: scalesOf(cdiv(n, block[1])).permute([1, 0]), block, dtype: bf16 },
      ];
    },
    flops: (sizes) => flopsOf(sizes),
  }),
  workload({
    operator: quantizedLinear,
    parameters: { ...SIZES, x: "floats", weight: "mxfp4", swizzled: false },
    choices: { x: ["floats", ...NAMES], weight: NAMES },
    small: SMALL,
    args: ({ m, n, k, x, weight, swizzled }, make) => [
      x === "floats" ? make.normal([m, k]) : matrix(make, [m, k], x, swizzled),
      matrix(make, [n, k], weight, swizzled),
      { dtype: make.dtype },
    ],
    flops: (sizes) => flopsOf(sizes),
  }),
  workload({
    operator: quantize,
    parameters: { m: 4096, k: 4096, scheme: "fp8-groups", swizzled: false },
    choices: { scheme: NAMES },
    small: { m: 136, k: 272 },
    tolerance: 0,
    args({ m, k, scheme, swizzled }, make) {
      const { format, block } = SCHEMES[scheme];
      return [make.normal([m, k]), { format, block, swizzled: isSwizzled(SCHEMES[scheme], swizzled) }];
    },
  }),
  workload({
    operator: dequantize,
    parameters: { m: 4096, k: 4096, scheme: "fp8-groups", swizzled: false },
    choices: { scheme: NAMES },
    small: { m: 136, k: 272 },
    args: ({ m, k, scheme, swizzled }, make) => [matrix(make, [m, k], scheme, swizzled), { dtype: make.dtype }],
  }),
];
