/** `npm run defaults` writes this file. The times are modelled, not measured. */
import type { DefaultsTable } from "../../registry/tilings.js";

export const DEFAULTS: DefaultsTable = {
  family: "topk",
  tilings: ["each=4", "each=8", "each=16", "each=32"],
  // prettier-ignore
  rows: [
    ["sm_90a", "16 bits", [4, 1024], [1, 3.62], [0, 3.95], [2, 4.14], [3, 5.28]],
    ["sm_90a", "16 bits", [1024, 1024], [2, 7.69], [1, 7.91], [3, 7.91], [0, 11.2]],
    ["sm_90a", "16 bits, listed", [4, 2048], [2, 4.77], [1, 5.17], [0, 5.96]],
    ["sm_90a", "16 bits, listed", [1024, 2048], [2, 18.4], [1, 23.1]],
    ["sm_100a", "16 bits", [4, 1024], [1, 3.69], [0, 4], [2, 4.22], [3, 5.36]],
    ["sm_100a", "16 bits", [1024, 1024], [1, 7.38], [2, 7.78], [3, 7.98], [0, 10.9]],
    ["sm_100a", "16 bits, listed", [4, 2048], [2, 4.93], [1, 5.3], [0, 6.09]],
    ["sm_100a", "16 bits, listed", [1024, 2048], [2, 17.9], [1, 24.8]],
  ],
};
