/** `npm run defaults` writes this file. The times are modelled, not measured. */
import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = {
  family: "sparse",
  tilings: [
    "BK=32 BM=64 BN=32 stages=4 warps=4",
    "BK=32 BM=64 BN=32 stages=7 warps=4",
    "BK=32 BM=128 BN=32 stages=4 warps=8",
    "BK=64 BM=32 BN=32 stages=7 warps=4",
    "BK=64 BM=64 BN=32 stages=4 warps=4",
    "BK=64 BM=64 BN=64 stages=4 warps=8",
    "BK=64 BM=64 BN=64 stages=7 warps=4",
    "BK=64 BM=64 BN=128 stages=4 warps=4",
    "BK=64 BM=128 BN=64 stages=4 warps=8",
    "BK=64 BM=128 BN=128 stages=3 warps=8",
    "BK=128 BM=32 BN=32 stages=4 warps=4",
  ],
  // prettier-ignore
  rows: [
    ["sm_90a", "sparse factor, blocks of 32, 16 bits", [160, 80, 1280], [0, 10.5], [1, 10.8], [2, 13]],
    ["sm_90a", "sparse factor, blocks of 32, 16 bits", [160, 2560, 1280], [2, 148], [1, 176], [0, 176]],
    ["sm_90a", "sparse factor, blocks of 64, 16 bits", [80, 80, 1280], [6, 7.58], [8, 8.95], [4, 9.58]],
    ["sm_90a", "sparse factor, blocks of 64, 16 bits", [80, 2560, 1280], [8, 95.7], [6, 131]],
    ["sm_90a", "sparse factor, blocks of 128, 16 bits", [40, 80, 1280], [6, 7.16], [7, 7.5], [8, 8.82]],
    ["sm_90a", "sparse factor, blocks of 128, 16 bits", [40, 2560, 1280], [9, 67.4], [7, 92.7], [8, 95.5]],
    ["sm_90a", "sparse result, blocks of 32, 16 bits", [6400, 32, 1280], [10, 119], [3, 120]],
    ["sm_90a", "sparse result, blocks of 64, 16 bits", [1600, 64, 1280], [5, 61], [6, 70.5]],
    ["sm_90a", "sparse result, blocks of 128, 16 bits", [400, 128, 1280], [9, 35.3], [7, 48], [8, 48.3]],
    ["sm_100a", "sparse factor, blocks of 32, 16 bits", [160, 80, 1280], [1, 12.6]],
    ["sm_100a", "sparse factor, blocks of 32, 16 bits", [160, 2560, 1280], [1, 143]],
    ["sm_100a", "sparse factor, blocks of 64, 16 bits", [80, 80, 1280], [6, 6.39]],
    ["sm_100a", "sparse factor, blocks of 64, 16 bits", [80, 2560, 1280], [8, 57.7], [6, 81.8]],
    ["sm_100a", "sparse factor, blocks of 128, 16 bits", [40, 80, 1280], [6, 6.37]],
    ["sm_100a", "sparse factor, blocks of 128, 16 bits", [40, 2560, 1280], [9, 37.5], [7, 54.5], [8, 57.9]],
    ["sm_100a", "sparse result, blocks of 32, 16 bits", [6400, 32, 1280], [10, 85.4], [3, 94.4]],
    ["sm_100a", "sparse result, blocks of 64, 16 bits", [1600, 64, 1280], [5, 35.1], [6, 39.3]],
    ["sm_100a", "sparse result, blocks of 128, 16 bits", [400, 128, 1280], [9, 24.8], [7, 27.6], [8, 27.9], [6, 38.6]],
  ],
};
