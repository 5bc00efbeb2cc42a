/** Convolutions, pooling and concatenation. The images are square. */
import { adaptiveAvgPool2d, avgPool2d, concat, conv2d, maxPool2d } from "../../../stdlib/ops/index.js";
import { workload, type Workload } from "../workload.js";

/** Every window here has half of its size, rounded down, as padding. */
const paddingOf = (window: number): number => Math.floor(window / 2);

const pixelsOf = ({ batch, side, window, stride }: Record<"batch" | "side" | "window" | "stride", number>): number =>
  batch * (Math.floor((side + 2 * paddingOf(window) - window) / stride) + 1) ** 2;

const pooling = (operator: typeof maxPool2d | typeof avgPool2d): Workload =>
  workload({
    operator,
    parameters: { batch: 32, side: 112, channels: 64, window: 3, stride: 2 },
    small: { batch: 2, side: 9, channels: 24 },
    args: ({ batch, side, channels, window, stride }, make) => [
      make.normal([batch, side, side, channels]),
      { window, stride, padding: paddingOf(window) },
    ],
  });

export const VISION: readonly Workload[] = [
  workload({
    operator: conv2d,
    // `channels` and `filters` are those of one group, so a depthwise convolution has 1 of each, and many groups.
    parameters: { batch: 32, side: 28, channels: 128, filters: 128, groups: 1, window: 3, stride: 1 },
    small: { batch: 2, side: 9, channels: 24, filters: 40, groups: 8 },
    args: ({ batch, side, channels, filters, groups, window, stride }, make) => [
      make.normal([batch, side, side, groups * channels]),
      make.normal([groups * filters, window, window, channels]),
      { groups, stride, padding: paddingOf(window), bias: make.normal([groups * filters]) },
    ],
    flops: (sizes) => 2 * pixelsOf(sizes) * sizes.groups * sizes.filters * sizes.channels * sizes.window ** 2,
  }),
  pooling(maxPool2d),
  pooling(avgPool2d),
  workload({
    operator: adaptiveAvgPool2d,
    parameters: { batch: 32, side: 7, channels: 2048, size: 1 },
    small: { batch: 2, side: 9, channels: 72, size: 4 },
    args: ({ batch, side, channels, size }, make) => [make.normal([batch, side, side, channels]), { size }],
  }),
  workload({
    operator: concat,
    parameters: { count: 4, rows: 16384, columns: 256, axis: 1 },
    small: { count: 40, rows: 9, columns: 72 },
    args: ({ count, rows, columns, axis }, make) => [
      Array.from({ length: count }, () => make.normal([rows, columns])),
      { axis },
    ],
  }),
];
