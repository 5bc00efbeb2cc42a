/** From the bundle that `prepack` compiles, with no compiler on the user's machine. */
import { loadBundle } from "tilec";
import { rmsNormWith, siluAndMultiplyWith } from "./implementations.js";
import type { rmsNorm, swiglu } from "./kernels.js";

const bundle = loadBundle(new URL("./bundle/manifest.json", import.meta.url));

export const RMSNorm = rmsNormWith(bundle.kernel("rmsNorm") as typeof rmsNorm);
export const siluAndMultiply = siluAndMultiplyWith(bundle.kernel("swiglu") as typeof swiglu);
