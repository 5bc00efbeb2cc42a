/** `npm run defaults` writes this file. The times are modelled, not measured. */
import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = {
  family: "convolution-direct",
  tilings: ["BM=16 GROUPS=64 warps=4", "BM=32 GROUPS=32 warps=4", "BM=32 GROUPS=64 warps=4", "BM=64 GROUPS=32 warps=4"],
  // prettier-ignore
  rows: [
    ["sm_90a", "2 bytes, 1 by 1", [256, 256], [1, 2.94], [0, 3.1], [3, 3.52], [2, 3.99]],
    ["sm_90a", "2 bytes, 1 by 1", [4096, 256], [3, 4.15], [0, 4.19], [2, 4.24], [1, 4.27]],
    ["sm_90a", "2 bytes, 1 by 1", [16384, 256], [2, 12], [3, 12.7], [0, 14.6], [1, 14.7]],
    ["sm_90a", "2 bytes, 1 by 1", [65536, 256], [2, 42.5], [3, 43.9], [0, 51.5], [1, 54.2]],
    ["sm_100a", "2 bytes, 1 by 1", [256, 256], [1, 3.26], [0, 3.52], [3, 3.86], [2, 4.39]],
    ["sm_100a", "2 bytes, 1 by 1", [4096, 256], [3, 4.09], [1, 4.12], [0, 4.12], [2, 4.21]],
    ["sm_100a", "2 bytes, 1 by 1", [16384, 256], [3, 11.3], [2, 11.6], [1, 13.3], [0, 13.7]],
    ["sm_100a", "2 bytes, 1 by 1", [65536, 256], [3, 39.7], [2, 41.7], [1, 48], [0, 49.1]],
  ],
};
