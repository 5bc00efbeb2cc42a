/** The operators that work along rows or element by element. */
import { dtypeNamed, f32 } from "../../../compiler/api/dtypes.js";
import type { DTypeName } from "../../../core/dtypes.js";
import * as ops from "../../../stdlib/ops/index.js";
import { workload, type Maker, type Workload } from "../workload.js";

type Matrix = { readonly rows: number; readonly width: number };

const HIDDEN: Matrix = { rows: 4096, width: 4096 };
const LOGITS: Matrix = { rows: 64, width: 131072 };
/** Wide enough that a row of logits is split, and that top-k has groups. */
const SMALL_LOGITS: Matrix = { rows: 2, width: 40008 };
const SMALL: Matrix = { rows: 5, width: 8200 };

/** A workload whose only sizes are those of one matrix. */
const onMatrix = (
  operator: Workload["operator"],
  args: (shape: number[], make: Maker) => unknown[],
  parameters = HIDDEN,
  small = SMALL,
): Workload => workload({ operator, parameters, small, args: ({ rows, width }, make) => args([rows, width], make) });

/** With the axis 0 the tensor is [width, rows], so that `width` is always the length of what is summed. */
const ALONG_AXIS = { parameters: { ...HIDDEN, axis: 1 }, choices: { axis: [0, 1] }, small: SMALL_LOGITS };
const shapeOf = ({ rows, width, axis }: Matrix & { readonly axis: number }): number[] =>
  axis === 0 ? [width, rows] : [rows, width];

const one = (shape: number[], make: Maker): unknown[] => [make.normal(shape)];
const two = (shape: number[], make: Maker): unknown[] => [make.normal(shape), make.normal(shape)];
const labelled = ([rows, width]: number[], make: Maker): unknown[] => [
  make.normal([rows, width]),
  make.indices([rows], 0, width),
];

export const ROWS: readonly Workload[] = [
  workload({
    operator: ops.softmax,
    ...ALONG_AXIS,
    args: (sizes, make) => [...one(shapeOf(sizes), make), { axis: sizes.axis }],
  }),
  workload({
    operator: ops.softmaxBackward,
    ...ALONG_AXIS,
    args: (sizes, make) => [...two(shapeOf(sizes), make), { axis: sizes.axis }],
  }),
  onMatrix(ops.crossEntropy, labelled, LOGITS, SMALL_LOGITS),
  onMatrix(
    ops.crossEntropyBackward,
    (shape, make) => [make.normal([shape[0]], f32), ...labelled(shape, make)],
    LOGITS,
    SMALL_LOGITS,
  ),
  onMatrix(ops.rmsNorm, (shape, make) => [make.normal(shape), { weight: make.normal([shape[1]]) }]),
  onMatrix(ops.rmsNormBackward, (shape, make) => [...two(shape, make), { weight: make.normal([shape[1]]) }]),
  onMatrix(ops.layerNorm, (shape, make) => [
    make.normal(shape),
    { weight: make.normal([shape[1]]), bias: make.normal([shape[1]]) },
  ]),
  onMatrix(ops.layerNormBackward, (shape, make) => [...two(shape, make), { weight: make.normal([shape[1]]) }]),
  onMatrix(ops.gelu, one),
  onMatrix(ops.geluBackward, two),
  // For these two, `width` is that of each half.
  onMatrix(ops.siluAndMultiply, ([rows, width], make) => one([rows, 2 * width], make)),
  onMatrix(ops.siluAndMultiplyBackward, ([rows, width], make) => [
    make.normal([rows, width]),
    make.normal([rows, 2 * width]),
  ]),
  onMatrix(ops.dropout, (shape, make) => [make.normal(shape), { probability: 0.1, seed: 1 }]),
  workload({
    operator: ops.rotary,
    parameters: { batch: 1, heads: 32, positions: 4096, features: 128 },
    small: { batch: 2, heads: 3, positions: 37 },
    args: ({ batch, heads, positions, features }, make) => [
      make.normal([batch, heads, positions, features]),
      { cos: make.normal([positions, features / 2], f32), sin: make.normal([positions, features / 2], f32) },
    ],
  }),
  workload({
    operator: ops.embedding,
    parameters: { ...HIDDEN, entries: 32768 },
    small: { ...SMALL, entries: 11 },
    args: ({ rows, width, entries }, make) => [make.normal([entries, width]), make.indices([rows], 0, entries)],
    bytes: ({ rows, width }, elementBytes) => rows * (2 * width * elementBytes + 4),
  }),
  workload({
    operator: ops.topk,
    parameters: { ...LOGITS, k: 64 },
    small: SMALL_LOGITS,
    args: ({ rows, width, k }, make) => [make.normal([rows, width]), Math.min(k, width)],
  }),
  workload({
    operator: ops.sample,
    parameters: { ...LOGITS, topK: 0, topP: 0.9, minP: 0, temperature: 1 },
    small: SMALL_LOGITS,
    args: ({ rows, width, topK, topP, minP, temperature }, make) => [
      make.normal([rows, width], make.dtype, 3),
      { topK, topP, minP, temperature, seed: 1 },
    ],
  }),
  workload({
    operator: ops.reduce,
    ...ALONG_AXIS,
    parameters: { ...ALONG_AXIS.parameters, kind: "sum" },
    choices: { ...ALONG_AXIS.choices, kind: ["sum", "mean", "max", "min", "argmax", "argmin"] },
    args: (sizes, make) => [make.normal(shapeOf(sizes)), sizes.kind, { axis: sizes.axis }],
  }),
  workload({
    operator: ops.cumsum,
    ...ALONG_AXIS,
    args: (sizes, make) => [make.normal(shapeOf(sizes)), { axis: sizes.axis }],
  }),
  onMatrix(ops.copy, one),
  onMatrix(ops.permute, (shape, make) => [make.normal(shape), [1, 0]], HIDDEN, { rows: 70, width: 200 }),
  workload({
    operator: ops.cast,
    parameters: { ...HIDDEN, to: "f16" },
    choices: { to: ["f32", "f16", "bf16", "f8e4m3", "f8e5m2"] },
    small: SMALL,
    args: ({ rows, width, to }, make) => [make.normal([rows, width]), dtypeNamed(to as DTypeName)],
  }),
];
