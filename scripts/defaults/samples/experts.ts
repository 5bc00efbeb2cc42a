import { grid, type Sample } from "../sample.js";

export const EXPERTS: readonly Sample[] = [
  // An expert's mean number of rows goes from a quarter to 1024.
  ...grid("mixtureOfExperts", {
    tokens: [4, 64, 256, 512, 1024, 4096, 16384],
    features: [4096],
    inner: [1024],
    experts: [64],
    choices: [4],
  }),
  ...grid("mixtureOfExperts", { tokens: [1], features: [2048, 8192], inner: [512, 4096], experts: [8], choices: [4] }),
];
