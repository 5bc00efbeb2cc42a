/** The PTX simulator: runs PTX text on the host, strictly. See docs/debugging.md. */
export { findArchitecture, type Architecture } from "./architectures.js";
export type * from "./interface.js";
export { GlobalMemory, type Allocation } from "./memory/global.js";
export { loadPtx, type PtxModule } from "./module.js";
export { encodeTensorMap, TENSOR_MAP_BYTES, type TensorMapArguments } from "./tensor-map.js";
