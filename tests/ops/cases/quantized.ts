import { bf16, f16, f32, f4e2m1, f64, f8e4m3, f8e5m2, f8e8m0, i8, u8 } from "tilec";
import * as ops from "tilec/ops";
import { casesOf, type Case, type Maker } from "../harness.js";

/** Its rows and groups differ in magnitude, so that a scale from the wrong place shows. */
export function varied(m: Maker, shape: number[], dtype = f32) {
  const count = shape.reduce((a, b) => a * b, 1);
  const magnitude = (i: number) => 2 ** ((((i >> 4) * 7919) % 11) / 2 - 3);
  return m.of(
    Array.from({ length: count }, (_, i) => Math.sin(i * i + m.made.length) * magnitude(i)),
    shape,
    dtype,
  );
}

export const quantized = (m: Maker, shape: number[], format: ops.QuantizationFormat, options = {}) =>
  ops.quantize.reference(varied(m, shape), { format, ...options });

const exact = (args: Case["args"]): [Case["args"], { tolerance: number }] => [args, { tolerance: 0 }];

export const QUANTIZED_CASES = [
  ...casesOf(ops.quantize, {
    "NVFP4, ragged": exact((m) => [varied(m, [2, 5, 72], bf16), { format: "nvfp4" }]),
    "NVFP4, swizzled, a given scale that saturates": exact((m) => [
      varied(m, [130, 80], f16),
      { format: "nvfp4", swizzled: true, tensorScale: m.of([0.001]) },
    ]),
    "MXFP4, an odd length, views": exact((m) => [
      m.inset([3, 45]),
      { format: "mxfp4", out: { values: m.reversed([3, 45], f4e2m1) } },
    ]),
    "MXFP8 of e5m2, rounded up, swizzled": exact((m) => [
      varied(m, [2, 3, 160]),
      { format: "mxfp8", dtype: f8e5m2, scaleRounding: "up", swizzled: true },
    ]),
    "MXFP8 of a vector": exact((m) => [varied(m, [100]), { format: "mxfp8" }]),
    "fp8 by rows": exact((m) => [varied(m, [7, 300], f16), { format: "fp8" }]),
    "fp8 by groups, transposed": exact((m) => [m.reversed([9, 260]), { format: "fp8", block: [1, 128] }]),
    "fp8 by blocks, a stack": exact((m) => [varied(m, [2, 130, 140], bf16), { format: "fp8", block: [128, 128] }]),
    "fp8 by tensor, a view": exact((m) => [m.inset([3, 40, 70]), { format: "fp8", block: "tensor" }]),
    "e5m2 with a given scale that saturates": exact((m) => [
      varied(m, [5, 33]),
      { format: "fp8", dtype: f8e5m2, block: "tensor", tensorScale: m.of([1e-5], []) },
    ]),
    "int8 by odd blocks": exact((m) => [varied(m, [11, 50]), { format: "int8", block: [3, 24] }]),
    "int8 by rows that no tile holds": exact((m) => [varied(m, [2, 33000], f16), { format: "int8" }]),
    "no columns": exact((m) => [m.normal([2, 0]), { format: "fp8" }]),
    "no rows": exact((m) => [m.normal([0, 32]), { format: "nvfp4" }]),
    f64: [(m) => [m.normal([3, 40], f64), { format: "mxfp8" }], { tolerance: 0, double: true }],
  }),
  ...casesOf(ops.dequantize, {
    "NVFP4, swizzled": (m) => [quantized(m, [2, 67, 80], "nvfp4", { swizzled: true })],
    "MXFP4, an odd length": (m) => [quantized(m, [3, 45], "mxfp4"), { out: m.inset([3, 45], bf16) }],
    "fp8 by blocks, a stack": (m) => [quantized(m, [2, 40, 70], "fp8", { block: [16, 32] }), { dtype: f16 }],
    "int8 by odd blocks": (m) => [quantized(m, [11, 50], "int8", { block: [3, 24] })],
    "by tensor": (m) => [{ values: m.inset([2, 3, 9], f8e4m3), scales: m.normal([], f16), block: "tensor" }],
    "a vector": (m) => [quantized(m, [20], "fp8")],
    empty: (m) => [quantized(m, [0, 20], "mxfp8")],
  }),
  ...casesOf(ops.quantizedLinear, {
    "bf16 by MXFP4": (m) => [m.normal([3, 160], bf16), quantized(m, [40, 160], "mxfp4"), { bias: m.normal([40]) }],
    "f16 by NVFP4, swizzled": (m) => [m.normal([2, 3, 96], f16), quantized(m, [136, 96], "nvfp4", { swizzled: true })],
    "f32 by fp8 blocks, views": (m) => [
      m.inset([2, 3, 150]),
      quantized(m, [70, 150], "fp8", { block: [32, 64] }),
      { out: m.inset([2, 3, 70]) },
    ],
    "a vector by int8 rows, split": (m) => [
      m.normal([208], f16),
      quantized(m, [24, 208], "int8"),
      { splitK: 3, bias: m.normal([24], f16), dtype: f32 },
    ],
    "f32 by MXFP8, an odd depth": (m) => [m.normal([17, 45]), quantized(m, [9, 45], "mxfp8")],
    "f32 by odd blocks that lie along n": (m) => [
      m.normal([4, 50]),
      { values: m.reversed([11, 50], f8e5m2), scales: m.inset([4, 8]), block: [3, 7], tensorScale: m.of([0.5]) },
    ],
    "NVFP4 by NVFP4": [
      (m) => [
        quantized(m, [2, 9, 160], "nvfp4"),
        quantized(m, [40, 160], "nvfp4", { swizzled: true }),
        { bias: m.normal([40]) },
      ],
      { core: true },
    ],
    "MXFP8 by MXFP4, split": (m) => [quantized(m, [5, 300], "mxfp8"), quantized(m, [20, 300], "mxfp4"), { splitK: 2 }],
    "MXFP4 by MXFP4, an odd depth": (m) => [
      quantized(m, [3, 45], "mxfp4"),
      quantized(m, [7, 45], "mxfp4"),
      { dtype: bf16 },
    ],
    "fp8 groups by fp8 blocks": (m) => [
      quantized(m, [2, 3, 272], "fp8", { block: [1, 128] }),
      quantized(m, [136, 272], "fp8", { block: [128, 128] }),
    ],
    "e5m2 rows by blocks with powers of two": (m) => [
      quantized(m, [5, 96], "fp8", { dtype: f8e5m2 }),
      { values: m.normal([20, 96], f8e4m3), scales: m.normal([2, 3], f8e8m0), block: [16, 32] },
    ],
    "int8 by tensor and by rows": (m) => [
      quantized(m, [2, 4, 100], "int8", { block: "tensor" }),
      quantized(m, [11, 100], "int8"),
      { bias: m.normal([11]) },
    ],
    "no inner axis": (m) => [m.normal([2, 0]), quantized(m, [3, 0], "fp8"), { bias: m.normal([3]) }],
    "no inner axis, NVFP4": (m) => [quantized(m, [2, 0], "nvfp4"), quantized(m, [3, 0], "nvfp4")],
  }),
  ...casesOf(ops.scaledMatmul, {
    split: (m) => [
      m.whole([3, 320], -128, 128, i8),
      m.whole([24, 320], -128, 128, i8).permute([1, 0]),
      { aScales: m.normal([3, 3]), bScales: m.normal([3, 1]), splitK: 2 },
    ],
  }).map((each) => ({ ...each, core: false })),
  ...casesOf(ops.int4Matmul, {
    "split, with fractions as zeros": (m) => [
      m.normal([2, 352], bf16),
      m.whole([176, 32], 0, 256, u8),
      { scales: m.normal([6, 32], bf16), zeros: m.normal([6, 32], bf16), groupSize: 64, splitK: 3 },
    ],
  }).map((each) => ({ ...each, core: false })),
];

/** For `typicalCalls`. `of(dtype)` makes tensors of that dtype from their sizes. */
export function typicalQuantizedCalls(of, dtype): [any, unknown[], string?][] {
  const x = of(dtype);
  const blocks = { values: of(f8e4m3)(4096, 2048), scales: of(f32)(32, 16), block: [128, 128] };
  const mxfp4 = (rows: number) => ({ values: of(f4e2m1)(rows, 2048), scales: of(f8e8m0)(rows, 64), block: [1, 32] });
  const nvfp4 = (rows: number) => ({
    values: of(f4e2m1)(rows, 2048),
    scales: of(f8e4m3)(Math.ceil(rows / 128), 32, 32, 4, 4),
    block: [1, 16],
    tensorScale: of(f32)(),
    swizzled: true,
  });
  return [
    [ops.quantize, [x(512, 2048), { format: "nvfp4", swizzled: true }]],
    [ops.quantize, [x(512, 2048), { format: "fp8", block: [128, 128] }], "blocks"],
    [ops.dequantize, [mxfp4(512), { dtype }]],
    [ops.quantizedLinear, [x(1, 2048), mxfp4(4096)], "one token"],
    [ops.quantizedLinear, [x(2048, 2048), blocks], "prefill"],
    [ops.quantizedLinear, [nvfp4(2048), nvfp4(4096)], "NVFP4"],
  ];
}
