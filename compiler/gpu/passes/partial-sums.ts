/**
 * Some tensor cores keep only 13 fraction bits of a sum of fp8 products, and cut off the rest (microsoft/MMA-Sim). Once
 * such a sum reaches 16,384, adding ones leaves it as it is. `mma` promises an `f32` sum, so these instructions only
 * ever sum a short stretch of K from zero, and ordinary additions gather those partial sums:
 *
 *     sum = mma(a, b, sum)    becomes    sum += mma(a[:, :128], b[:128], 0); sum += mma(a[:, 128:], b[128:], 0)
 */
import type { KernelOptions } from "../../signature.js";

/** The most of K that one partial sum covers. DeepSeek-V3 (section 3.3.2) found this much enough for training. */
export const PARTIAL_SUM_DEPTH = 128;

/** For a product of this depth whose instruction keeps too few bits. */
export function needsPartialSums({ fastMath }: KernelOptions, k: number, startsFromZero: boolean): boolean {
  const isPartialSum = startsFromZero && k <= PARTIAL_SUM_DEPTH;
  return !fastMath && !isPartialSum;
}

export const partialSumsNote = (depth: number): string =>
  `it keeps 13 bits, so each ${depth} of K is added to the sum in f32; fastMath leaves that out`;
