/** With no LLVM, `cpu` runs bundles as native code and interprets every other kernel. */
import { hasLlvm, llvmVersion } from "../../../compiler/llvm/index.js";
import type { Device } from "../device.js";

/** Whether it is a `cpu` that must interpret kernels from source. Asking loads LLVM, if there is one. */
export const lacksCompiler = (device: Device): boolean => device.name === "cpu" && !hasLlvm();

/** For what tests or measures a device, and so must not be given the interpreter in its place. */
export function requireCompiler(device: Device): void {
  if (lacksCompiler(device)) llvmVersion();
}
