import { hostProcessor } from "../../compiler/targets/cpu/processor.js";

/** On x86 without instructions for bf16, PyTorch multiplies such matrices in a plain loop. Beating that means nothing. */
export function torchHasBf16Products(): boolean {
  const processor = hostProcessor();
  return !processor.isX86 || processor.has("avx512bf16");
}
