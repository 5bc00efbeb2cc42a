/**
 * Kernels, tensors, devices and launches. Importing it loads neither TypeScript nor LLVM nor a driver.
 *
 * @module tilec
 */
export { TilecError, type SourceLocation } from "../core/errors.js";
export { setWarnings, type WarningCode, type WarningPolicy } from "../core/warning-policy.js";

export {
  bool,
  i8,
  i16,
  i32,
  i64,
  u8,
  u16,
  u32,
  u64,
  f4e2m1,
  f6e2m3,
  f6e3m2,
  f8e4m3,
  f8e5m2,
  f8e8m0,
  f16,
  bf16,
  tf32,
  f32,
  f64,
} from "../compiler/api/dtypes.js";
export type { DType, Element, Tile } from "../compiler/api/dtypes.js";
export { kernel, type ArgumentsOf, type ConstantsOf, type Kernel } from "../compiler/api/kernel.js";
export type { KernelOptions } from "../compiler/signature.js";

export { empty, fromPointer, full, randn, tensor, zeros } from "./tensor/create.js";
export type { Among, DTypesOf, Foldable, HostArray, HostScalar, Nested, NestedList } from "./tensor/host-types.js";
export type { HigherRank, LowerRank } from "../compiler/api/tensor.js";
export type { Tensor } from "./tensor/tensor.js";
export { fromDLPack, toDLPack, wrapStream, type FromDLPackOptions, type ToDLPackOptions } from "./dlpack/index.js";

export { compile, type Compilation, type CompileOptions } from "./compile.js";
export { spec, type Assumptions } from "./spec.js";
export type { TensorSpec } from "../compiler/api/spec.js";
export { benchmark, type BenchmarkOptions, type BenchmarkResult } from "./benchmark.js";
export { loadBundle, type Bundle } from "./bundle/load.js";
export { autotune, type AutotuneOptions, type TunedKernel } from "./tuning/autotune.js";
export { exportTuning, importTuning } from "./tuning/file.js";
export type { TuningTrial } from "./tuning/sweep.js";
export type { TuningResult } from "./tuning/tuner.js";
export { runAsync } from "./launch/awaited.js";
export { capture } from "./launch/graph.js";
export { cdiv } from "./launch/grid.js";
export { bind, launch, launchAsync, type GridOf, type LaunchOptions } from "./launch/launch.js";
export { maxActiveClusters } from "./launch/residency.js";
export { loadModule, type Module, type ModuleArgument, type ModuleLaunchOptions } from "./module.js";

export type { CompiledKernel } from "../compiler/artifact.js";
export type * from "./devices/device.js";
export { getDevice, listDevices, registerDevices, setDefaultDevice } from "./devices/registry.js";
export { simulator, type Simulator } from "./devices/sim/index.js";
