import type { ModelCall } from "./call.js";
import { ATTENTION } from "./attention.js";
import { DECODING } from "./decoding.js";
import { EXPERTS } from "./experts.js";
import { PRODUCTS } from "./products.js";
import { QUANTISED } from "./quantised.js";
import { ROWS } from "./rows.js";
import { TRAINING } from "./training.js";
import { VISION } from "./vision.js";

export const AREAS: Readonly<Record<string, readonly ModelCall[]>> = {
  products: PRODUCTS,
  quantised: QUANTISED,
  attention: ATTENTION,
  training: TRAINING,
  decoding: DECODING,
  rows: ROWS,
  experts: EXPERTS,
  vision: VISION,
};
