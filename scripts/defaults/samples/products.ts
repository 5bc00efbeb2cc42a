import { grid, type Sample } from "../sample.js";

const n = [320, 1280, 5120, 20480];
const FEW_ROWS = [1, 8, 16];
const MORE_ROWS = [32, 64, 128, 256, 512, 1280, 5120];

export const PRODUCTS: readonly Sample[] = [
  ...grid("matmul", { m: FEW_ROWS, n, k: [5120], transposed: [true, false] }),
  ...grid("matmul", { m: MORE_ROWS, n, k: [5120] }),
  ...grid("matmul", { m: [1, ...MORE_ROWS], n: [5120], k: [1280, 20480] }),
  ...grid("sparseMatmul", { m: [80, 2560], n: [5120], k: [5120], blockSize: [32, 64, 128] }),
  ...grid("sampledMatmul", { m: [5120], n: [5120], k: [1280], blockSize: [32, 64, 128] }),
];
