/** What the lowering needs to know of the processor that it generates code for. */
import type { MachineOptions } from "../llvm/index.js";

export interface Processor {
  /** The triple, the model and the features that LLVM generates code for. */
  readonly machine: MachineOptions;
  /** The name of its level, if it stands for every processor of that level and not for one model. */
  readonly level?: string;
  readonly isX86: boolean;
  /** The name of the widest vector extension, such as "AVX-512". */
  readonly vectorName: string;
  /** The size of one vector register. */
  readonly vectorBytes: number;
  readonly vectorRegisters: number;
  /** Whether it has the feature that LLVM calls so, such as "avx512bf16". */
  has(feature: string): boolean;
}

/** The size of a cache line, in bytes. */
export const CACHE_LINE = 64;
