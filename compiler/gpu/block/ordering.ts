/**
 * Which operations order a kernel's accesses with those of other kernels and of the host. Once a kernel has one, even a
 * tensor that it only reads may change while it runs: another kernel may fill it before an acquire, or overwrite it
 * after a release.
 */
import { callAcquires, callReleases } from "../../ir/calls.js";
import type { AtomicOp, GpuOpName, Op, TileProgram, Value } from "../../ir/tile.js";
import { isGpuOp, isOpaqueAccess, mayAlias, someOp } from "../../ir/walk.js";

/** The opcodes of inline PTX that can order memory. */
const ORDERING_PTX = /\b(ld|atom|fence|membar|bar|barrier|mbarrier|griddepcontrol|call)\b/;

const WAITS: readonly GpuOpName[] = [
  "syncThreads",
  "clusterSync",
  "clusterWait",
  "namedBarrier",
  "asThreads",
  "mbarrierWait",
  "mbarrierTryWait",
  "get",
  "load",
  "atomicAdd",
];

/** Whether the operation may wait for other threads of the block or the cluster, and then see what they have written. */
export const mayWait = (op: Op): boolean => isGpuOp(op, ...WAITS);

export class Ordering {
  /** Whether any operation may acquire what was written outside the kernel. */
  readonly hasAcquire: boolean;
  /** Whether a call may, as one that waits for another rank does. */
  readonly hasAcquiringCall: boolean;
  /** Whether the kernel may acquire or release. Inline PTX and a called function may do anything. */
  readonly isOrdered: boolean;

  constructor(
    private readonly program: TileProgram,
    private readonly isUsed: (value: Value) => boolean,
  ) {
    this.hasAcquire = someOp(program.body, (op) => this.acquires(op));
    this.hasAcquiringCall = someOp(program.body, (op) => op.kind === "call" && callAcquires(op));
    const mayRelease = (op: Op): boolean =>
      (op.kind === "atomic" && op.order !== "relaxed") ||
      isGpuOp(op, "fence", "ptx") ||
      (op.kind === "call" ? callReleases(op) : isOpaqueAccess(op));
    this.isOrdered = this.hasAcquire || someOp(program.body, mayRelease);
  }

  /** Whether a read that follows this operation may see more of other kernels' writes than a read before it. */
  revealsWrites(op: Op): boolean {
    return this.acquires(op) || (this.hasAcquire && mayWait(op));
  }

  acquires(op: Op): boolean {
    if (op.kind === "atomic") return op.order === "acquire" || (op.order === "acq_rel" && this.isObserved(op));
    if (op.kind === "call") return callAcquires(op);
    if (op.kind === "inlinePtx" || isGpuOp(op, "ptx")) return ORDERING_PTX.test(op.text);
    if (isGpuOp(op, "fence")) return op.order !== "release";
    return isGpuOp(op, "waitForPrerequisites");
  }

  /**
   * `acq_rel` is the default, so plain accumulation has it too. A kernel that never looks at the tensor cannot know
   * whose release its update followed, and so has acquired nothing that it could rely on.
   */
  private isObserved({ atomic, tensor }: AtomicOp): boolean {
    const looksAtTensor = (op: Op): boolean =>
      (op.kind === "atomic" || op.kind === "load" || op.kind === "gather") &&
      op.results.some(this.isUsed) &&
      mayAlias(this.program, op.tensor.slots, tensor.slots);
    return atomic === "load" || someOp(this.program.body, looksAtTensor);
  }
}
