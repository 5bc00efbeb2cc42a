/**
 * Runs CPU code on the tensors of `ref`. With no LLVM that is the default device until a bundle is loaded, and a bundle
 * that comes later must still take the tensors made so far. Their bytes are the host's; only their addresses are made up.
 */
import type { CompiledKernel } from "../../../compiler/artifact.js";
import { internalError } from "../../../core/errors.js";
import type { Device, LoadedKernel, Memory, ParameterBlock } from "../device.js";
import { addressOfBytes } from "./pool.js";

/** What must be added to a made-up address within the memory. */
function displacementOf(memory: Memory | undefined): bigint {
  if (!memory?.host) throw internalError("the memory of a tensor on ref is not the host's");
  return BigInt(addressOfBytes(memory.host)) - BigInt(memory.address);
}

/** It has no `launchAsync`, since `ref` does not wait for work in the background. */
export function loadOnBorrowedMemory(cpu: Device, kernel: CompiledKernel, block: ParameterBlock): LoadedKernel {
  const loaded = cpu.load(kernel, block);
  const fields = new DataView(block.bytes.buffer, block.bytes.byteOffset);
  return {
    launch(dispatch) {
      const { memories } = dispatch;
      for (const [position, parameter] of kernel.parameters.entries()) {
        const source = parameter.kind === "scalar" ? parameter.source : undefined;
        if (source?.kind !== "address" && source?.kind !== "log") continue;
        const memory = source.kind === "address" ? memories[source.slot] : memories.findLast(Boolean);
        const offset = block.offsets[position];
        fields.setBigUint64(offset, fields.getBigUint64(offset, true) + displacementOf(memory), true);
      }
      loaded.launch(dispatch);
    },
    resources: () => ({ sharedBytes: kernel.sharedBytes }),
  };
}
