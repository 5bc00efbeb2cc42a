/** What the AMD and Metal emulations share: a GPU's threads, barriers and memory, on the host. */
export { RESIDENT_BLOCKS, type Allocation, type EmulatedKernel, type LaunchOptions } from "./launch.js";
export type { Toolchain } from "./machine.js";
