/**
 * Which operations order a kernel's accesses with those of other kernels and of the host. Once a kernel has one, even a
 * tensor that it only reads may change while it runs: another kernel may fill it before an acquire, or overwrite it
 * after a release.
 */
import type { ArchInstruction } from "../ir/gpu.js";
import type { AtomicOp, Op, TileProgram, Value } from "../ir/tile.js";
import { mayAlias, someOp } from "../ir/walk.js";

/** The opcodes of inline PTX that can order memory. */
const ORDERING_PTX = /\b(ld|atom|fence|membar|bar|barrier|mbarrier|griddepcontrol|call)\b/;

/** Operations that may wait for other threads of the block or the cluster, and so learn what those have acquired. */
const WAITS: readonly ArchInstruction["name"][] = [
  "syncThreads",
  "clusterSync",
  "namedBarrier",
  "mbarrierWait",
  "mbarrierTryWait",
  "get",
  "load",
  "atomicAdd",
];

export class Ordering {
  /** Whether any operation may acquire what was written outside the kernel. */
  readonly hasAcquire: boolean;
  /** Whether the kernel may acquire or release. */
  readonly isOrdered: boolean;

  constructor(
    private readonly program: TileProgram,
    private readonly isUsed: (value: Value) => boolean,
  ) {
    this.hasAcquire = someOp(program.body, (op) => this.acquires(op));
    this.isOrdered = this.hasAcquire || someOp(program.body, (op) => op.kind === "atomic" && op.order !== "relaxed");
  }

  /** Whether a read that follows this operation may see more of other kernels' writes than a read before it. */
  revealsWrites(op: Op): boolean {
    return this.acquires(op) || (this.hasAcquire && op.kind === "arch" && WAITS.includes(op.instruction.name));
  }

  acquires(op: Op): boolean {
    if (op.kind === "atomic") return op.order === "acquire" || (op.order === "acq_rel" && this.isObserved(op));
    if (op.kind !== "arch") return false;
    const { instruction } = op;
    if (instruction.name === "ptx") return ORDERING_PTX.test(instruction.text);
    return instruction.name === "waitForPrerequisites";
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
