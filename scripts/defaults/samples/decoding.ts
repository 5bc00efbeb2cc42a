import { grid, type Sample } from "../sample.js";

export const DECODING: readonly Sample[] = [
  ...grid("pagedAttention", { fp8: [false, true], page: [16, 64], batch: [1], positions: [16384] }),
  ...grid("pagedAttention", { fp8: [false, true], page: [16, 64], batch: [32], positions: [2048] }),
  ...grid("pagedAttention", { page: [16, 64], queries: [1024], positions: [4096] }),
  ...grid("latentAttention", { heads: [16, 128], batch: [1], positions: [4096, 65536] }),
  ...grid("latentAttention", { heads: [16, 128], batch: [32], positions: [4096] }),
  ...grid("latentAttention", { fp8: [true], heads: [128], batch: [32], positions: [4096] }),
];
