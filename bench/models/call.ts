/** A call of an operator in a published model. */
import type { Parameters } from "../../cli/profile/workload.js";

export interface ModelCall {
  readonly model: "Llama 3.1 8B" | "DeepSeek-V3" | "ResNet-50" | "MobileNetV2";
  /** A few words, such as "down projection, 1 token". */
  readonly what: string;
  /** As `tilec profile` names it. */
  readonly workload: string;
  readonly parameters: Parameters;
  /** It is part of decoding at batch 1, and reads weights or a cache, so it is judged by its share of the bandwidth. */
  readonly isDecoding?: boolean;
}
