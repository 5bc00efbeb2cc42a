/** `npm run defaults` writes this file. The times are modelled, not measured. */
import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = {
  family: "latent-attention",
  tilings: [
    "HEADS=16 STEP=32 fill=1 stages=2 warps=8",
    "HEADS=16 STEP=32 fill=2 stages=2 warps=4",
    "HEADS=16 STEP=64 TRANSPOSED=true fill=1 stages=2 warps=4",
    "HEADS=32 STEP=64 TRANSPOSED=true fill=1 stages=2 warps=8",
    "HEADS=64 STEP=64 TRANSPOSED=true fill=1 specialize=false stages=2 warps=8",
  ],
  // prettier-ignore
  rows: [
    ["sm_90a", "2 from 1 bytes, 576x512, large pages, 64 rows, batch", [128, 32, 4096], [1, 342], [0, 453]],
    ["sm_90a", "2 from 2 bytes, 576x512, large pages, 16 rows", [16, 1, 4096], [2, 8.22], [1, 8.94], [0, 10.1]],
    ["sm_90a", "2 from 2 bytes, 576x512, large pages, 16 rows", [16, 1, 65536], [2, 32.3], [1, 32.7], [0, 36]],
    ["sm_90a", "2 from 2 bytes, 576x512, large pages, 16 rows, batch", [16, 32, 4096], [1, 58.6], [2, 62.4], [0, 70.3]],
    ["sm_90a", "2 from 2 bytes, 576x512, large pages, 64 rows", [128, 1, 4096], [2, 12], [3, 13.2], [1, 15.2], [4, 15.3], [0, 18.9]],
    ["sm_90a", "2 from 2 bytes, 576x512, large pages, 64 rows", [128, 1, 65536], [4, 52], [3, 62.1]],
    ["sm_90a", "2 from 2 bytes, 576x512, large pages, 64 rows, batch", [128, 32, 4096], [4, 94.2], [3, 119]],
    ["sm_100a", "2 from 1 bytes, 576x512, large pages, 64 rows, batch", [128, 32, 4096], [1, 350], [0, 467]],
    ["sm_100a", "2 from 2 bytes, 576x512, large pages, 16 rows", [16, 1, 4096], [1, 9.07], [2, 9.37], [0, 10.2]],
    ["sm_100a", "2 from 2 bytes, 576x512, large pages, 16 rows", [16, 1, 65536], [1, 19.8], [2, 20.9], [0, 28.5]],
    ["sm_100a", "2 from 2 bytes, 576x512, large pages, 16 rows, batch", [16, 32, 4096], [1, 32.9], [2, 42]],
    ["sm_100a", "2 from 2 bytes, 576x512, large pages, 64 rows", [128, 1, 4096], [3, 13], [1, 13.4], [2, 13.4], [4, 14], [0, 18.6]],
    ["sm_100a", "2 from 2 bytes, 576x512, large pages, 64 rows", [128, 1, 65536], [4, 42.4], [3, 64.4]],
    ["sm_100a", "2 from 2 bytes, 576x512, large pages, 64 rows, batch", [128, 32, 4096], [4, 82.5], [3, 122]],
  ],
};
