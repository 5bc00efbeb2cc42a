import { cpuProvider } from "./cpu/provider.js";
import { cudaProvider } from "./cuda/index.js";
import type { DeviceProvider } from "./device.js";
import { hipProvider } from "./hip/index.js";
import { metalProvider } from "./metal/index.js";
import { referenceProvider } from "./reference.js";
import { emulationProvider } from "./sim/emulated.js";
import { ptxSimulatorProvider } from "./sim/ptx.js";

/** The built-in families of devices. Among GPUs, the earlier is preferred as the default. */
export const BUILT_IN_PROVIDERS: readonly DeviceProvider[] = [
  // One to a line.
  cudaProvider(),
  hipProvider,
  metalProvider,
  cpuProvider,
  referenceProvider,
  ptxSimulatorProvider,
  emulationProvider,
];
