/** `npm run defaults` writes this file. The times are modelled, not measured. */
import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = {
  family: "paged-attention",
  tilings: [
    "HEADS=16 STEP=16 fill=8 stages=3 warps=1",
    "HEADS=16 STEP=16 fill=8 stages=4 warps=1",
    "HEADS=16 STEP=64 fill=2 stages=3 warps=2",
    "HEADS=16 STEP=64 fill=2 stages=3 warps=4",
    "HEADS=16 STEP=64 fill=4 stages=3 warps=2",
    "HEADS=16 STEP=128 fill=1 stages=3 warps=4",
    "HEADS=16 STEP=128 fill=2 stages=3 warps=4",
    "HEADS=64 STEP=32 fill=2 stages=2 warps=4",
    "HEADS=64 STEP=64 fill=2 stages=2 warps=4",
    "HEADS=128 STEP=64 fill=1 stages=3 warps=8",
    "HEADS=128 STEP=64 fill=2 stages=2 warps=4",
    "HEADS=128 STEP=128 fill=1 stages=2 warps=8",
  ],
  // prettier-ignore
  rows: [
    ["sm_90a", "2 from 1 bytes, 128x128, large pages, 16 rows", [4, 8, 16384], [3, 15.6], [6, 16.5], [4, 16.7], [1, 16.7]],
    ["sm_90a", "2 from 1 bytes, 128x128, large pages, 16 rows, batch", [4, 256, 2048], [4, 48.3], [3, 50.6], [6, 50.8], [1, 66.7]],
    ["sm_90a", "2 from 1 bytes, 128x128, small pages, 16 rows", [4, 8, 16384], [3, 15.9], [6, 16.5], [1, 16.7], [4, 17.2]],
    ["sm_90a", "2 from 1 bytes, 128x128, small pages, 16 rows, batch", [4, 256, 2048], [3, 50], [6, 50.9], [1, 66.2]],
    ["sm_90a", "2 from 2 bytes, 128x128, large pages, 16 rows", [4, 8, 16384], [5, 26], [2, 26.5], [3, 26.6], [0, 28.3]],
    ["sm_90a", "2 from 2 bytes, 128x128, large pages, 16 rows, batch", [4, 256, 2048], [0, 90.5], [2, 92.9], [3, 93], [5, 93.6]],
    ["sm_90a", "2 from 2 bytes, 128x128, large pages, 128 rows, queries", [4096, 8, 4096], [8, 125], [11, 152], [7, 155], [9, 157], [10, 167]],
    ["sm_90a", "2 from 2 bytes, 128x128, small pages, 16 rows", [4, 8, 16384], [3, 26.6], [5, 26.6], [2, 27], [0, 28]],
    ["sm_90a", "2 from 2 bytes, 128x128, small pages, 16 rows, batch", [4, 256, 2048], [0, 91.1], [2, 93.4], [5, 93.6], [3, 94.1]],
    ["sm_90a", "2 from 2 bytes, 128x128, small pages, 128 rows, queries", [4096, 8, 4096], [10, 138], [8, 149], [11, 151], [9, 175], [7, 176]],
    ["sm_100a", "2 from 1 bytes, 128x128, large pages, 16 rows", [4, 8, 16384], [3, 11.5], [4, 11.6], [1, 11.8], [6, 13]],
    ["sm_100a", "2 from 1 bytes, 128x128, large pages, 16 rows, batch", [4, 256, 2048], [4, 29.8], [3, 36.4], [1, 37.5], [6, 43.1]],
    ["sm_100a", "2 from 1 bytes, 128x128, small pages, 16 rows", [4, 8, 16384], [1, 11.7], [3, 13.3], [4, 14.2], [6, 15.9]],
    ["sm_100a", "2 from 1 bytes, 128x128, small pages, 16 rows, batch", [4, 256, 2048], [1, 38], [4, 42.1], [6, 42.5], [3, 42.7]],
    ["sm_100a", "2 from 2 bytes, 128x128, large pages, 16 rows", [4, 8, 16384], [3, 14.4], [2, 14.5], [5, 15.6], [0, 18.4]],
    ["sm_100a", "2 from 2 bytes, 128x128, large pages, 16 rows, batch", [4, 256, 2048], [0, 40.2], [2, 49.5], [3, 49.6], [5, 54]],
    ["sm_100a", "2 from 2 bytes, 128x128, large pages, 128 rows, queries", [4096, 8, 4096], [8, 122], [11, 134], [9, 172], [10, 176], [7, 180]],
    ["sm_100a", "2 from 2 bytes, 128x128, small pages, 16 rows", [4, 8, 16384], [3, 14.4], [2, 14.7], [5, 17.2], [0, 18.3]],
    ["sm_100a", "2 from 2 bytes, 128x128, small pages, 16 rows, batch", [4, 256, 2048], [0, 40.3], [3, 49.6], [2, 49.9], [5, 54.7]],
    ["sm_100a", "2 from 2 bytes, 128x128, small pages, 128 rows, queries", [4096, 8, 4096], [10, 127], [11, 134], [9, 160], [8, 202]],
  ],
};
