import { grid, type Sample } from "../sample.js";

/** One token, a small batch, a large batch, and prefill. */
const SIZES = [
  { m: [1], n: [2048, 8192, 32768], k: [8192] },
  { m: [16, 64], n: [2048, 16384], k: [4096] },
  { m: [2048], n: [8192], k: [4096] },
];

/** Of the formats that share their rows of the table, each is the one that takes most registers. */
export const QUANTISED: readonly Sample[] = SIZES.flatMap((sizes) => [
  ...grid("int4Matmul", sizes),
  ...grid("quantizedLinear", { weight: ["mxfp4", "nvfp4", "fp8-blocks"], ...sizes }),
  ...grid("scaledMatmul", { scales: ["blocks", "rows"], ...sizes }),
]);
