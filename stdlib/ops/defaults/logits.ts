/** `npm run defaults` writes this file. The times are modelled, not measured. */
import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = {
  family: "logits",
  tilings: [
    "BK=32 BM=128 BN=128 warps=8",
    "BK=32 BM=128 BN=256 warps=8",
    "BK=64 BM=128 BN=128 warps=8",
    "BK=64 BM=128 BN=256 warps=8",
  ],
  // prettier-ignore
  rows: [
    ["sm_90a", "2 bytes", [4096, 16384, 2048], [3, 462], [1, 487], [2, 525], [0, 546]],
    ["sm_100a", "2 bytes", [4096, 16384, 2048], [2, 247], [0, 313], [3, 319]],
  ],
};
