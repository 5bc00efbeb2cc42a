import { grid, type Sample } from "../sample.js";

/** With these batches, 256, 4,096, 16,384 and 65,536 pixels. */
const IMAGES = { batch: [1, 16, 64, 256], side: [16] };

export const VISION: readonly Sample[] = [
  ...[64, 128, 256].flatMap((width) => grid("conv2d", { ...IMAGES, channels: [width], filters: [width], window: [3] })),
  ...grid("conv2d", { ...IMAGES, channels: [64, 1024], filters: [64, 128, 512], window: [1] }),
  ...grid("conv2d", { batch: [16, 256], side: [16], channels: [3], filters: [64], window: [5] }),
  ...grid("conv2d", { ...IMAGES, channels: [1], filters: [1], groups: [256], window: [3] }),
];
