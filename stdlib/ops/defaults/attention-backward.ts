/** `npm run defaults` writes this file. The times are modelled, not measured. */
import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = {
  family: "attention-backward",
  tilings: [
    "OWN=64 STEP=32 passes=2 queryRows=64 queryStep=64 queryWarps=4 warps=4",
    "OWN=64 STEP=64 passes=2 queryRows=64 queryStep=64 queryWarps=4 warps=4",
    "OWN=128 STEP=16 passes=2 queryRows=64 queryStep=32 queryWarps=8 warps=8",
    "OWN=128 STEP=32 passes=2 queryRows=64 queryStep=64 queryWarps=8 warps=8",
    "OWN=128 STEP=32 passes=2 queryRows=128 queryStep=32 queryWarps=8 stages=3 warps=8",
    "OWN=128 STEP=32 passes=2 queryRows=128 queryStep=64 queryWarps=8 warps=8",
    "OWN=128 STEP=64 passes=1 stages=2 warps=8",
    "OWN=128 STEP=64 passes=2 queryRows=128 queryStep=64 queryWarps=8 warps=8",
  ],
  // prettier-ignore
  rows: [
    ["sm_90a", "2 bytes, 64 and 64 features, plain", [64, 2048, 2048], [1, 254], [6, 274], [7, 318], [4, 368]],
    ["sm_90a", "2 bytes, 128 and 128 features, plain", [16, 16384, 16384], [6, 5530], [7, 7360], [0, 7530], [4, 7710]],
    ["sm_90a", "2 bytes, 128 and 128 features, plain", [64, 2048, 2048], [6, 498], [0, 572], [7, 595], [4, 619]],
    ["sm_90a", "2 bytes, 192 and 128 features, plain", [64, 2048, 2048], [3, 780], [2, 1020]],
    ["sm_100a", "2 bytes, 64 and 64 features, plain", [64, 2048, 2048], [7, 231], [6, 264], [4, 272], [1, 320]],
    ["sm_100a", "2 bytes, 128 and 128 features, plain", [16, 16384, 16384], [6, 3550], [7, 4540]],
    ["sm_100a", "2 bytes, 128 and 128 features, plain", [64, 2048, 2048], [6, 337], [7, 360], [4, 523]],
    ["sm_100a", "2 bytes, 192 and 128 features, plain", [64, 2048, 2048], [5, 476], [3, 575], [7, 597]],
  ],
};
