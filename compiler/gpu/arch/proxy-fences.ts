/**
 * TMA reaches memory through the asynchronous proxy, and a barrier alone does not order it with a thread's ordinary
 * accesses (PTX ISA, "Async proxy"). So a thread that has used a buffer which TMA refills makes a proxy fence before it
 * tells anyone that it is done:
 *
 *     tile = slot.load(); empty.arrive()    becomes    tile = slot.load(); fenceProxyAsync(); empty.arrive()
 *
 * The same goes for a tensor that TMA reads after the kernel has written it, or has acquired another kernel's writes.
 */
import { archOpsIn, pieceOf, type ArchInstruction } from "../../ir/gpu.js";
import type { ArchOp, Block, Op, TileProgram } from "../../ir/tile.js";
import { mapBlocks, mayAlias, slotsWrittenBy, someOp } from "../../ir/walk.js";

/** How much a fence must cover, if one is needed now. Each level includes those before it. */
const [NOTHING, SHARED, EVERYTHING] = [0, 1, 2];

type Name = ArchInstruction["name"];
const ORDINARY_ACCESSES: readonly Name[] = ["get", "set", "atomicAdd", "load", "store", "cpAsync"];
/** Operations that start a copy, or after which another thread may. */
const HANDOVERS: readonly Name[] = [
  "tmaLoad",
  "mbarrierArrive",
  "mbarrierInit",
  "tcgen05Commit",
  "syncThreads",
  "syncWarp",
  "namedBarrier",
  "clusterSync",
  "roles",
];

const archOp = (instruction: ArchInstruction, { span }: Op): ArchOp => ({
  kind: "arch",
  instruction,
  args: [],
  blocks: [],
  writes: [],
  results: [],
  span,
});

const fenceAt = (op: Op, level: number): ArchOp =>
  archOp({ name: "fenceProxyAsync", sharedOnly: level === SHARED }, op);

class FencePlacement {
  private readonly copies: readonly ArchOp[];
  private readonly copiedSlots: readonly number[];
  /** What one trip of each loop leaves unfenced. Finding it anew would double the work with each level of a nest. */
  private readonly leftByTrip = new Map<Op, number>();

  constructor(private readonly program: TileProgram) {
    this.copies = archOpsIn(program.body).filter(({ instruction }) => instruction.name === "tmaLoad");
    this.copiedSlots = this.copies.flatMap(({ instruction }) => ("tile" in instruction ? instruction.tile.slots : []));
  }

  /** What the operation itself leaves unfenced. */
  private leftBy(op: Op): number {
    if (op.kind === "arch") {
      const isOrdinary = ORDINARY_ACCESSES.includes(op.instruction.name);
      const isRefilled = isOrdinary && this.copies.some((copy) => pieceOf(copy).piece.of === pieceOf(op).piece.of);
      return isRefilled ? SHARED : NOTHING;
    }
    const acquires = op.kind === "atomic" && (op.order === "acquire" || op.order === "acq_rel");
    return acquires || mayAlias(this.program, slotsWrittenBy(op), this.copiedSlots) ? EVERYTHING : NOTHING;
  }

  /** Gives the block with its fences, and what is unfenced at its end. */
  place(block: Block, before: number): { block: Block; unfenced: number } {
    const ops: Op[] = [];
    let unfenced = before;
    for (const op of block.ops) {
      const name = op.kind === "arch" ? op.instruction.name : undefined;
      if (unfenced !== NOTHING && name && HANDOVERS.includes(name)) {
        ops.push(fenceAt(op, unfenced));
        // In a tile kernel one thread copies for all, so it must wait for the others' fences.
        if (name === "tmaLoad" && !this.program.options.threads) ops.push(archOp({ name: "syncThreads" }, op));
        unfenced = NOTHING;
      }
      const nested = this.placeWithin(op, unfenced);
      ops.push(nested.op);
      unfenced = name === "fenceProxyAsync" ? NOTHING : Math.max(nested.unfenced, this.leftBy(op));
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
      const [then, otherwise] = [this.place(op.then, before), this.place(op.otherwise, before)];
      const unfenced = Math.max(then.unfenced, otherwise.unfenced);
      return { op: { ...op, then: then.block, otherwise: otherwise.block }, unfenced };
    }
    if (op.kind !== "arch") return { op, unfenced: before };
    // The block meets when its roles end, so each fences before that.
    const placeInRole = (role: Block): Block => {
      const { block, unfenced } = this.place(role, before);
      return unfenced === NOTHING ? block : { ...block, ops: [...block.ops, fenceAt(op, unfenced)] };
    };
    return { op: mapBlocks(op, placeInRole), unfenced: before };
  }
}

export function placeProxyFences(program: TileProgram): TileProgram {
  if (!someOp(program.body, (op) => op.kind === "arch" && op.instruction.name === "tmaLoad")) return program;
  return { ...program, body: new FencePlacement(program).place(program.body, NOTHING).block };
}
