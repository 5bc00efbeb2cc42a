import type { Remark } from "../../artifact.js";
import type { BlockProgram } from "../block/ir.js";
import type { GpuTarget } from "../target.js";

/** What the passes give up, so that a kernel fits in shared memory and in tensor memory. */
export interface Economy {
  readonly noTmaStores?: boolean;
  /** Only for a kernel that leaves `stages` unset. */
  readonly maxStages?: number;
  /** `wgmma` and `tcgen05` need the whole of both operands in shared memory, and single warps do not. */
  readonly noAsyncProducts?: boolean;
  /** What was short with roles, whose rings live for the whole kernel. */
  readonly noRoles?: "shared memory" | "tensor memory";
  /** The products, by number, for which tensor memory had no room. */
  readonly crowdedOut?: readonly number[];
}

export interface PassContext {
  readonly target: GpuTarget;
  readonly economy?: Economy;
  readonly onRemark?: (remark: Remark) => void;
}

/** A pass changes nothing that it is given, and gives back the same program if it has nothing to do. */
export type BlockPass = (program: BlockProgram, context: PassContext) => BlockProgram;
