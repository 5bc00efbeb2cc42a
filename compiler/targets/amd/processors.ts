/** What differs between AMD's GPUs. */
import type { MatrixInstruction } from "../../gpu/instructions.js";
import type { BlockDemands } from "../../gpu/target.js";
import { CDNA2, CDNA3, CDNA4, RDNA3, RDNA4 } from "./matrix.js";

export interface Processor {
  readonly name: string;
  /** 64 on CDNA, and 32 on RDNA. */
  readonly waveSize: 32 | 64;
  /** Of the LDS, which is AMD's name for shared memory. */
  readonly maxSharedBytes: number;
  readonly matrixInstructions: readonly MatrixInstruction[];
  /** Its float `max` and `min` can propagate NaN. */
  readonly hasIeeeExtrema?: boolean;
  /** The first version of LLVM that has it. */
  readonly llvm: number;
}

const KIB = 1024;
const SIMDS_PER_COMPUTE_UNIT = 4;

export const PROCESSORS: readonly Processor[] = [
  { name: "gfx90a", waveSize: 64, maxSharedBytes: 64 * KIB, matrixInstructions: CDNA2, llvm: 19 },
  { name: "gfx942", waveSize: 64, maxSharedBytes: 64 * KIB, matrixInstructions: CDNA3, llvm: 19 },
  {
    name: "gfx950",
    waveSize: 64,
    maxSharedBytes: 160 * KIB,
    matrixInstructions: CDNA4,
    hasIeeeExtrema: true,
    llvm: 20,
  },
  ...["gfx1100", "gfx1101", "gfx1102", "gfx1103", "gfx1150", "gfx1151"].map(
    (name) => ({ name, waveSize: 32, maxSharedBytes: 64 * KIB, matrixInstructions: RDNA3, llvm: 19 }) as const,
  ),
  ...["gfx1200", "gfx1201"].map(
    (name) =>
      ({
        name,
        waveSize: 32,
        maxSharedBytes: 64 * KIB,
        matrixInstructions: RDNA4,
        hasIeeeExtrema: true,
        llvm: 19,
      }) as const,
  ),
];

/** The waves that each SIMD must hold, for as many blocks as the kernel asks to have resident. */
export function wavesPerSimd({ waveSize }: Processor, { threads, options }: BlockDemands): number {
  const waves = Math.ceil((threads[0] * threads[1] * threads[2]) / waveSize);
  return Math.ceil(((options.occupancy ?? 1) * waves) / SIMDS_PER_COMPUTE_UNIT);
}

/** The waves of a SIMD share its registers. On CDNA one wave can have all 512, of which half serve only products. */
export function registersPerThread(processor: Processor, block: BlockDemands): number {
  const [ofSimd, most] = processor.waveSize === 64 ? [512, 512] : [1024, 256];
  return Math.min(most, Math.floor(ofSimd / wavesPerSimd(processor, block)));
}
