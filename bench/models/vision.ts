import type { Parameters } from "../../cli/profile/workload.js";
import type { ModelCall } from "./call.js";

const convolution = (model: ModelCall["model"], what: string, parameters: Parameters): ModelCall => ({
  model,
  what: `${what}, batch ${parameters.batch}`,
  workload: "conv2d",
  parameters,
});

export const VISION: readonly ModelCall[] = [
  convolution("ResNet-50", "7x7 stem", { batch: 32, side: 224, channels: 3, filters: 64, window: 7, stride: 2 }),
  convolution("ResNet-50", "3x3 of 128", { batch: 32, side: 28, channels: 128, filters: 128, window: 3 }),
  convolution("ResNet-50", "1x1 from 256 to 1024", { batch: 32, side: 14, channels: 256, filters: 1024, window: 1 }),
  convolution("ResNet-50", "3x3 of 512", { batch: 1, side: 7, channels: 512, filters: 512, window: 3 }),
  convolution("MobileNetV2", "1x1 from 24 to 144", { batch: 32, side: 56, channels: 24, filters: 144, window: 1 }),
  convolution("MobileNetV2", "depthwise of 144", { batch: 32, side: 56, channels: 1, filters: 1, groups: 144 }),
  {
    model: "ResNet-50",
    what: "maximum of 3x3, batch 32",
    workload: "maxPool2d",
    parameters: { batch: 32, side: 112, channels: 64, window: 3, stride: 2 },
  },
];
