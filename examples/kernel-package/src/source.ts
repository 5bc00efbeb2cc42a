/** From source: compiled on the user's machine, for any device, dtype and alignment. */
import { rmsNormWith, siluAndMultiplyWith } from "./implementations.js";
import { rmsNorm, swiglu } from "./kernels.js";

export const RMSNorm = rmsNormWith(rmsNorm);
export const siluAndMultiply = siluAndMultiplyWith(swiglu);
