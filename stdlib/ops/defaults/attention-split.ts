/** `npm run defaults` writes this file. The times are modelled, not measured. */
import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = {
  family: "attention-split",
  tilings: [
    "BM=16 BN=32 fill=2 stages=3 warps=4",
    "BM=16 BN=64 fill=1 stages=2 warps=4",
    "BM=16 BN=64 fill=2 stages=3 warps=2",
    "BM=16 BN=64 fill=2 stages=3 warps=4",
    "BM=16 BN=128 fill=1 stages=2 warps=4",
    "BM=32 BN=64 fill=2 stages=3 warps=4",
    "BM=64 BN=64 fill=2 stages=3 warps=4",
  ],
  // prettier-ignore
  rows: [
    ["sm_90a", "64 by 64, plain, 16 rows", [6, 24000], [2, 15.9], [3, 16], [4, 16.2]],
    ["sm_90a", "128 by 128, plain, 16 rows", [6, 24000], [3, 28.1], [2, 28.1], [4, 29.4]],
    ["sm_90a", "128 by 128, plain, 16 rows", [288, 3000], [3, 144], [2, 144], [4, 151]],
    ["sm_90a", "128 by 128, plain, hiding, 16 rows", [6, 24000], [2, 29.4], [3, 29.6], [4, 30.6]],
    ["sm_90a", "128 by 128, plain, hiding, 32 rows", [6, 24000], [5, 27.1], [6, 27.2]],
    ["sm_90a", "256 by 256, plain, 16 rows", [6, 24000], [0, 52.9], [1, 53.8]],
    ["sm_100a", "64 by 64, plain, 16 rows", [6, 24000], [2, 10], [3, 10.1], [4, 12.2]],
    ["sm_100a", "128 by 128, plain, 16 rows", [6, 24000], [3, 15.1], [2, 15.2], [4, 16]],
    ["sm_100a", "128 by 128, plain, 16 rows", [288, 3000], [3, 64.6], [2, 64.8], [4, 74.3]],
    ["sm_100a", "128 by 128, plain, hiding, 16 rows", [6, 24000], [4, 16.2], [2, 17], [3, 17.1]],
    ["sm_100a", "128 by 128, plain, hiding, 32 rows", [6, 24000], [5, 14.4], [6, 15.3]],
    ["sm_100a", "256 by 256, plain, 16 rows", [6, 24000], [0, 27.4], [1, 28.1]],
  ],
};
