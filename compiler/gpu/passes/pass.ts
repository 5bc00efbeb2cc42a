import type { Remark } from "../../artifact.js";
import type { BlockProgram } from "../block/ir.js";
import type { GpuTarget } from "../target.js";

export interface PassContext {
  readonly target: GpuTarget;
  /** The passes must not choose what can only be done through more shared memory: `tcgen05`, and stores by TMA. */
  readonly isShortOfMemory?: boolean;
  readonly onRemark?: (remark: Remark) => void;
}

/** A pass changes nothing that it is given, and gives back the same program if it has nothing to do. */
export type BlockPass = (program: BlockProgram, context: PassContext) => BlockProgram;
