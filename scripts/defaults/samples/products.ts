import { grid, type Sample } from "../sample.js";

const n = [320, 1280, 5120, 20480];

export const PRODUCTS: readonly Sample[] = [
  ...grid("matmul", { m: [1, 8, 16], n, k: [5120], transposed: [true, false] }),
  ...grid("matmul", { m: [32, 64, 128, 256, 512, 1280, 5120], n, k: [5120] }),
];
