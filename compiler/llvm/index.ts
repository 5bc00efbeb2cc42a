/** LLVM, in this process, through its C API. The library is loaded on first use. */
export { emitAssembly, emitObject, optimizeIr, type EmitOptions } from "./emit.js";
export { llvmFingerprint } from "./find.js";
export {
  checkError,
  declareLlvm,
  hasLlvm,
  llvmVersion,
  requireLlvm,
  seemsToHaveLlvm,
  takeMessage,
  type LlvmVersion,
  type Out,
  type Ref,
} from "./library.js";
export { hostMachine, initializeBackEnd, type MachineOptions } from "./machine.js";
