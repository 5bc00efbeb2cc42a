/**
 * TMA reaches memory through the asynchronous proxy, and a barrier alone does not order it with a thread's ordinary
 * accesses (PTX ISA, "Async proxy"). So a thread that has used a buffer which TMA refills makes a proxy fence before it
 * tells anyone that it is done:
 *
 *     tile = slot.load(); empty.arrive()    becomes    tile = slot.load(); fenceProxyAsync(); empty.arrive()
 *
 * The same goes for a tensor that TMA reads after the kernel has written it, or has acquired another kernel's writes.
 */
import { callAcquires } from "../../ir/calls.js";
import { rootOf, type GpuBuffer } from "../../ir/pieces.js";
import { threadLevelIn } from "../../ir/levels.js";
import type { Block, GpuOpName, Op } from "../../ir/tile.js";
import { gpuOpsIn, isGpuOp, mapBlocks, mayAlias, slotsWrittenBy, someOp } from "../../ir/walk.js";
import type { Slot } from "../../signature.js";
import { sharedUsesOf } from "../block/buffers.js";
import type { BlockBuffer, BlockProgram } from "../block/ir.js";

/** How much a fence must cover, if one is needed now. Each level includes those before it. */
const NOTHING = 0;
const SHARED = 1;
const EVERYTHING = 2;

/** Operations after which another thread may start a copy. */
const HANDOVERS: readonly GpuOpName[] = [
  "mbarrierArrive",
  "mbarrierInit",
  "tcgen05Commit",
  "syncWarp",
  "namedBarrier",
  "clusterSync",
  "clusterArrive",
  "roles",
  "asThreads",
];

/** What else writes to a buffer through the asynchronous proxy. */
const OTHER_REFILLS = ["copyToBlock", "tryCancel"] as const;

const readsTensor = (op: Op): boolean => isGpuOp(op, "tmaLoad") || (isGpuOp(op, "tmaStore") && op.reduce !== undefined);

/** Every thread must make the fence, so a copy that one thread starts for all counts from where it is chosen. */
function startsCopy(op: Op): boolean {
  return isGpuOp(op, "tryCancel") || readsTensor(op) || (isGpuOp(op, "oneThread") && someOp(op.body, startsCopy));
}

function isHandover(op: Op): boolean {
  return isGpuOp(op, "syncThreads") ? !op.sharedOnly : isGpuOp(op, ...HANDOVERS) || startsCopy(op);
}

function fenceAt({ span }: Op, level: number): Op {
  return { kind: "gpu", name: "fenceProxyAsync", sharedOnly: level === SHARED, results: [], span };
}

class FencePlacement {
  private readonly refilled: ReadonlySet<GpuBuffer>;
  /**
   * The tensors that the kernel's own copies read. A pipeline reads none that the kernel writes, and has a fence of its
   * own for what the kernel has acquired.
   */
  private readonly copiedSlots: readonly Slot[];
  /** What one trip of each loop leaves unfenced. Finding it anew would double the work with each level of a nest. */
  private readonly leftByTrip = new Map<Op, number>();

  private readonly isByThreads: (op: Op) => boolean;

  constructor(private readonly program: BlockProgram) {
    this.isByThreads = threadLevelIn(program);
    const copies = gpuOpsIn(program.body, "tmaLoad");
    const isPipelined = (buffer: BlockBuffer): boolean => buffer.isPipelined === true;
    this.refilled = new Set(
      [...copies, ...gpuOpsIn(program.body, ...OTHER_REFILLS)].map(({ piece }) => rootOf(piece.buffer)),
    );
    const readers = gpuOpsIn(program.body, "tmaLoad", "tmaStore").filter(readsTensor);
    this.copiedSlots = readers.flatMap(({ piece, tile }) => (isPipelined(piece.buffer) ? [] : tile.tensor.slots));
  }

  /** What the operation itself leaves unfenced. */
  private leftBy(op: Op): number {
    if (op.kind === "gpu" && op.name !== "fence") {
      if (!sharedUsesOf(op).some(({ buffer, isAsync }) => !isAsync && this.refilled.has(buffer))) return NOTHING;
      // The narrower fence covers only the block's own shared memory.
      return "block" in op && op.block ? EVERYTHING : SHARED;
    }
    if (this.copiedSlots.length === 0) return NOTHING;
    if (op.kind === "call" && callAcquires(op)) return EVERYTHING;
    const acquires = (op.kind === "atomic" || op.kind === "gpu") && op.order !== "relaxed" && op.order !== "release";
    return acquires || mayAlias(this.program, slotsWrittenBy(op), this.copiedSlots) ? EVERYTHING : NOTHING;
  }

  /** Gives the block with its fences, and what is unfenced at its end. */
  place(block: Block, before: number): { block: Block; unfenced: number } {
    const ops: Op[] = [];
    let unfenced = before;
    for (const op of block.ops) {
      if (unfenced !== NOTHING && isHandover(op)) {
        ops.push(fenceAt(op, unfenced));
        // In a tile kernel one thread copies for all, so it must wait for the others' fences.
        if (startsCopy(op) && !this.isByThreads(op)) {
          ops.push({ kind: "gpu", name: "syncThreads", results: [], span: op.span });
        }
        unfenced = NOTHING;
      }
      const nested = this.placeWithin(op, unfenced);
      ops.push(nested.op);
      const isCovered = isGpuOp(op, "fenceProxyAsync") && !op.globalOnly && (!op.sharedOnly || unfenced === SHARED);
      unfenced = isCovered ? NOTHING : Math.max(nested.unfenced, this.leftBy(op));
    }
    return { block: { ...block, ops }, unfenced };
  }

  private placeWithin(op: Op, before: number): { op: Op; unfenced: number } {
    if (op.kind === "for" || op.kind === "while") {
      // A trip starts with what the code before the loop, or the trip before it, has left.
      const left = this.leftByTrip.get(op) ?? this.place(op.body, NOTHING).unfenced;
      this.leftByTrip.set(op, left);
      const start = Math.max(before, left);
      return { op: { ...op, body: this.place(op.body, start).block }, unfenced: start };
    }
    if (op.kind === "if") {
      const then = this.place(op.then, before);
      const otherwise = this.place(op.otherwise, before);
      const unfenced = Math.max(then.unfenced, otherwise.unfenced);
      return { op: { ...op, then: then.block, otherwise: otherwise.block }, unfenced };
    }
    if (!isGpuOp(op, "roles", "asThreads")) return { op, unfenced: before };
    // The group meets when its roles or its threads end, so each fences before that.
    const placeInRole = (role: Block): Block => {
      const { block, unfenced } = this.place(role, before);
      return unfenced === NOTHING ? block : { ...block, ops: [...block.ops, fenceAt(op, unfenced)] };
    };
    return { op: mapBlocks(op, placeInRole), unfenced: before };
  }
}

export function placeProxyFences(program: BlockProgram): BlockProgram {
  if (!someOp(program.body, (op) => isGpuOp(op, ...OTHER_REFILLS) || readsTensor(op))) return program;
  return { ...program, body: new FencePlacement(program).place(program.body, NOTHING).block };
}
