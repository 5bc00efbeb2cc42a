/** `npm run defaults` writes this file. The times are modelled, not measured. */
import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = {
  family: "attention-split",
  tilings: [
    "BM=16 BN=32 fill=2 stages=3 warps=4",
    "BM=16 BN=64 fill=1 stages=2 warps=4",
    "BM=16 BN=64 fill=2 stages=3 warps=2",
    "BM=16 BN=64 fill=2 stages=3 warps=4",
    "BM=32 BN=64 fill=2 stages=3 warps=4",
    "BM=64 BN=64 fill=2 stages=3 warps=4",
  ],
  // prettier-ignore
  rows: [
    ["sm_90a", "64 by 64, plain, 16 rows", [6, 24000], [2, 13.9], [3, 14]],
    ["sm_90a", "128 by 128, plain, 16 rows", [6, 24000], [3, 26], [2, 26]],
    ["sm_90a", "128 by 128, plain, 16 rows", [288, 3000], [3, 143], [2, 143]],
    ["sm_90a", "128 by 128, plain, hiding, 16 rows", [6, 24000], [3, 26.2], [2, 26.2]],
    ["sm_90a", "128 by 128, plain, hiding, 32 rows", [6, 24000], [4, 26.7], [5, 26.8]],
    ["sm_90a", "256 by 256, plain, 16 rows", [6, 24000], [0, 52.7], [1, 53.7]],
    ["sm_100a", "64 by 64, plain, 16 rows", [6, 24000], [2, 7.94], [3, 7.99]],
    ["sm_100a", "128 by 128, plain, 16 rows", [6, 24000], [3, 13], [2, 13]],
    ["sm_100a", "128 by 128, plain, 16 rows", [288, 3000], [3, 63.7], [2, 63.8]],
    ["sm_100a", "128 by 128, plain, hiding, 16 rows", [6, 24000], [3, 13.2], [2, 13.2]],
    ["sm_100a", "128 by 128, plain, hiding, 32 rows", [6, 24000], [4, 14], [5, 14.8]],
    ["sm_100a", "256 by 256, plain, 16 rows", [6, 24000], [0, 27.2], [1, 28]],
  ],
};
