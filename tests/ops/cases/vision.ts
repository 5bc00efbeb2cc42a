/** Convolutions, pooling and concatenation. */
import { bf16, bool, f16, f32, f64, f8e4m3, i32, i64, i8, u8 } from "tilec";
import * as ops from "tilec/ops";
import { casesOf } from "../harness.js";

/** A tensor of [N, C, H, W], seen as [N, H, W, C]. */
const channelsLast = (x) => x.permute([0, 2, 3, 1]);
export const residualRelu = (sum, { skip }) => ops.activations.relu(sum + skip);
const gated = (sum, { gain, scale }) => ({ before: sum, after: sum * gain * scale });
const requantised = (sum, { scale }) => Math.round(sum * scale);

export const VISION_CASES = [
  ...casesOf(ops.conv2d, {
    "runs of channels": (m) => [
      m.normal([2, 7, 6, 24], f16),
      m.normal([40, 3, 3, 24], f16),
      { padding: 1, bias: m.normal([40]) },
    ],
    depthwise: [
      (m) => [
        m.normal([2, 7, 6, 24], f16),
        m.normal([24, 3, 3, 1], f16),
        { groups: 24, stride: 2, padding: 1, bias: m.normal([24], f16) },
      ],
      { core: true },
    ],
    "three channels": (m) => [m.normal([1, 12, 11, 3], bf16), m.normal([8, 7, 7, 3], bf16), { stride: 2, padding: 3 }],
    "a long inner axis": (m) => [
      m.normal([1, 3, 3, 128], f16),
      m.normal([16, 3, 3, 128], f16),
      { padding: 1, bias: m.normal([16]) },
    ],
    "groups, and pairs of options": (m) => [
      m.inset([2, 9, 8, 18]),
      m.reversed([15, 2, 3, 6]),
      { groups: 3, stride: [2, 1], padding: [0, 3], dilation: [3, 2], out: m.inset([2, 3, 10, 15]) },
    ],
    "small groups": (m) => [m.normal([1, 5, 5, 40], f16), m.normal([40, 3, 3, 4], f16), { groups: 10, padding: 1 }],
    "a channel multiplier": (m) => [
      m.inset([2, 5, 9, 5]),
      m.inset([15, 2, 7, 1]),
      { groups: 5, padding: 2, dilation: [2, 1] },
    ],
    "NCHW throughout": (m) => [
      channelsLast(m.normal([2, 8, 6, 5])),
      channelsLast(m.normal([12, 8, 3, 2])),
      { padding: [1, 0], out: channelsLast(m.normal([2, 12, 6, 4])) },
    ],
    "1x1, added in place": (m) => {
      const out = m.normal([2, 6, 5, 24], f16);
      const options = { groups: 2, epilogue: residualRelu, operands: { skip: out }, out };
      return [m.normal([2, 6, 5, 32], f16), m.normal([24, 1, 1, 16], f16), options];
    },
    "1x1 of NCHW": (m) => [channelsLast(m.normal([2, 16, 8, 8], f16)), m.normal([8, 1, 1, 16], f16)],
    "1x1 with a stride": (m) => [m.normal([2, 5, 5, 16]), m.normal([7, 1, 1, 16]), { stride: 2 }],
    "two outputs, and an operand for each image": (m) => [
      m.normal([3, 4, 4, 5]),
      m.normal([6, 2, 2, 5]),
      { epilogue: gated, operands: { gain: m.normal([3, 1, 1, 6]), scale: 0.5 }, out: { before: f16, after: f32 } },
    ],
    bytes: (m) => [
      m.whole([1, 5, 5, 16], -128, 128, i8),
      m.whole([8, 3, 3, 16], -128, 128, i8),
      { padding: 1, bias: m.whole([8], -99, 99) },
    ],
    "depthwise bytes, quantised again": (m) => [
      m.whole([1, 5, 5, 6], 0, 256, u8),
      m.whole([6, 3, 3, 1], 0, 256, u8),
      { groups: 6, epilogue: requantised, operands: { scale: 2 ** -9 }, dtype: u8 },
    ],
    fp8: [(m) => [m.normal([1, 4, 4, 16], f8e4m3), m.normal([8, 3, 3, 16], f8e4m3)], { tolerance: 2e-3 }],
    f64: [(m) => [m.normal([1, 4, 4, 2], f64), m.normal([3, 3, 3, 2], f64), { padding: 4 }], { double: true }],
    "no channels": (m) => [m.normal([1, 3, 3, 0]), m.normal([2, 2, 2, 0]), { bias: m.normal([2]) }],
    "no images": (m) => [m.normal([0, 3, 3, 2]), m.normal([2, 2, 2, 2])],
  }),
  ...casesOf(ops.maxPool2d, {
    overlapping: (m) => [m.normal([2, 9, 8, 24], f16), { window: 3, stride: 2, padding: 1 }],
    "dilated views": (m) => [
      m.reversed([2, 8, 11, 9]),
      { window: [2, 4], stride: [3, 2], padding: 1, dilation: 2, ceilMode: true, out: m.inset([2, 3, 4, 9]) },
    ],
    "negative bytes": (m) => [m.whole([1, 4, 4, 3], -128, -100, i8), { window: 2, padding: 1 }],
    "64 bits": (m) => [m.whole([1, 4, 4, 3], -128, 100, i64), { window: 2, padding: 1 }],
    "a window of padding alone": (m) => [m.normal([1, 2, 2, 2], f8e4m3), { window: 2, padding: 1, dilation: 3 }],
    "no images": (m) => [m.normal([0, 4, 4, 3]), { window: 2 }],
  }),
  ...casesOf(ops.avgPool2d, {
    "past the padding": (m) => [m.normal([2, 6, 8, 24], bf16), { window: 3, stride: 2, padding: 1, ceilMode: true }],
    "without the padding": (m) => [m.inset([2, 7, 9, 5]), { window: [3, 4], padding: [1, 2], countPadding: false }],
    "a divisor": [(m) => [m.normal([1, 4, 4, 2], f64), { window: 2, divisor: 3 }], { double: true }],
    "no channels": (m) => [m.normal([1, 4, 4, 0]), { window: 2 }],
  }),
  ...casesOf(ops.adaptiveAvgPool2d, {
    global: (m) => [m.normal([2, 7, 7, 72], f16)],
    "uneven windows": (m) => [m.inset([2, 7, 3, 5]), { size: [3, 5], out: m.reversed([2, 3, 5, 5]) }],
    "a large window of NCHW": (m) => [channelsLast(m.normal([1, 20, 19, 18]))],
    "no images": (m) => [m.normal([0, 2, 2, 2])],
  }),
  ...casesOf(ops.concat, {
    channels: (m) => [[8, 24, 0, 3, 16].map((channels) => m.normal([2, 3, 5, channels], f16)), { axis: -1 }],
    "aligned rows": (m) => [[3, 70, 1].map((rows) => m.normal([2, rows, 64], bf16)), { axis: 1 }],
    "more than one launch takes": (m) => [Array.from({ length: 70 }, (_, i) => m.normal([1 + (i % 3)]))],
    columns: (m) => [[1, 1, 2].map((width) => m.normal([300, width])), { axis: 1 }],
    views: (m) => [
      [m.inset([3, 2, 4]), m.reversed([3, 5, 4]), m.normal([1, 1, 4]).broadcastTo([3, 2, 4]), m.normal([3, 1, 4])],
      { axis: 1, out: m.reversed([3, 10, 4]) },
    ],
    "a strided vector": (m) => [[m.normal([5, 2]).select(1, 0), m.normal([3])]],
    "several dtypes": (m) => [
      [m.whole([2, 3], -9, 9, i32), m.normal([1, 3], f16), m.whole([2, 3], 0, 2, bool)],
      { dtype: f32 },
    ],
    "six axes": (m) => [[m.reversed([2, 1, 2, 3, 2, 2]), m.inset([2, 1, 2, 1, 2, 2])], { axis: 3 }],
    nothing: (m) => [[m.normal([0, 2]), m.normal([0, 3])], { axis: 1 }],
  }),
];
