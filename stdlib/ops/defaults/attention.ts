/** `npm run defaults` writes this file. The times are modelled, not measured. */
import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = {
  family: "attention",
  tilings: [
    "BM=64 BN=64 repair=0 stages=2 warps=4",
    "BM=64 BN=64 repair=1 stages=2 warps=4",
    "BM=64 BN=128 repair=0 stages=2 warps=4",
    "BM=64 BN=128 repair=1 stages=2 warps=4",
    "BM=128 BN=64 repair=1 stages=2 warps=8",
    "BM=128 BN=64 repair=1 stages=3 warps=4",
    "BM=128 BN=128 repair=0 stages=2 warps=8",
    "BM=128 BN=128 repair=1 stages=2 warps=8",
  ],
  // prettier-ignore
  rows: [
    ["sm_90a", "64 by 64, plain, hiding", [24, 384, 384], [0, 6.91], [3, 8.81], [1, 9.08], [7, 10.3], [5, 10.6]],
    ["sm_90a", "64 by 64, plain, hiding", [24, 1536, 1536], [0, 21.3], [3, 21.5], [1, 25.8], [5, 27.2]],
    ["sm_90a", "64 by 64, plain, hiding", [24, 6144, 6144], [3, 207], [1, 223], [5, 224], [0, 249], [7, 314]],
    ["sm_90a", "128 by 128, plain", [24, 3072, 3072], [6, 202], [0, 227], [2, 240]],
    ["sm_90a", "128 by 128, plain, hiding", [24, 384, 384], [0, 8.53], [1, 9.81], [3, 10.8], [7, 10.9]],
    ["sm_90a", "128 by 128, plain, hiding", [24, 1536, 1536], [7, 34.9], [1, 35.4], [0, 42.1], [3, 47.3]],
    ["sm_90a", "128 by 128, plain, hiding", [24, 6144, 6144], [7, 373], [1, 431], [3, 477], [0, 524]],
    ["sm_90a", "192 by 128, plain, hiding", [24, 3072, 3072], [7, 135], [1, 141], [3, 165], [0, 165]],
    ["sm_90a", "256 by 256, plain, hiding", [24, 3072, 3072], [4, 196], [1, 220]],
    ["sm_100a", "64 by 64, plain, hiding", [24, 384, 384], [3, 8.25], [0, 8.45], [1, 8.85], [5, 9.98], [7, 10.8]],
    ["sm_100a", "64 by 64, plain, hiding", [24, 1536, 1536], [3, 21.3], [5, 21.6], [1, 22.9], [7, 29]],
    ["sm_100a", "64 by 64, plain, hiding", [24, 6144, 6144], [5, 149], [3, 189], [1, 230]],
    ["sm_100a", "128 by 128, plain", [24, 3072, 3072], [6, 117], [0, 139]],
    ["sm_100a", "128 by 128, plain, hiding", [24, 384, 384], [3, 9.32], [1, 9.88], [0, 10.1], [7, 11]],
    ["sm_100a", "128 by 128, plain, hiding", [24, 1536, 1536], [7, 26], [1, 26.6], [3, 41.5]],
    ["sm_100a", "128 by 128, plain, hiding", [24, 6144, 6144], [7, 254], [1, 265], [3, 367]],
    ["sm_100a", "192 by 128, plain, hiding", [24, 3072, 3072], [7, 78.1], [1, 90.5]],
    ["sm_100a", "256 by 256, plain, hiding", [24, 3072, 3072], [4, 128], [1, 196]],
  ],
};
