import type { DeviceProvider } from "./device.js";

/** The built-in families of devices. Among GPUs, the earlier is preferred as the default. */
export const BUILT_IN_PROVIDERS: readonly DeviceProvider[] = [];
