import { ATTENTION_CASES } from "./attention.js";
import { BACKWARD_CASES } from "./attention-backward.js";
import { BASIC_CASES } from "./basics.js";
import { EXPERT_CASES } from "./experts.js";
import { PAGED_CASES } from "./paged.js";
import { PRODUCT_CASES } from "./products.js";
import { QUANTIZED_CASES } from "./quantized.js";
import { ROW_CASES } from "./rows.js";
import { TRAINING_CASES } from "./training.js";
import { TRANSFORMER_CASES } from "./transformer.js";
import { VISION_CASES } from "./vision.js";

export const CASES = [
  ...PRODUCT_CASES,
  ...QUANTIZED_CASES,
  ...TRANSFORMER_CASES,
  ...TRAINING_CASES,
  ...BACKWARD_CASES,
  ...ATTENTION_CASES,
  ...PAGED_CASES,
  ...BASIC_CASES,
  ...EXPERT_CASES,
  ...VISION_CASES,
  ...ROW_CASES,
];
