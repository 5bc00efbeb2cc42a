/** What generic passes need to know of every operation: its operands, its blocks and its effects. */
import { unreachable } from "../../core/errors.js";
import type { Slot } from "../signature.js";
import type { GatheredTile, RemoteWrite, TensorTile } from "./gpu.js";
import { isPiece, mapPiece, type MatrixOperand, type Piece } from "./pieces.js";
import type { AccessAxis, Block, GpuOp, GpuOpName, GpuOpNamed, MemoryOp, Op } from "./tile.js";
import type { TiledAccess, TileProgram, Value } from "./tile.js";
import { inputOf, mapInputs } from "./products.js";
import { isRankQuery, mapRankOperands, placesOf } from "./ranks.js";

type Substitute = (value: Value) => Value;

function mapAccess<Access extends MemoryOp | TiledAccess | GatheredTile>(op: Access, f: Substitute): Access {
  const axes = op.axes.map((axis: AccessAxis) => ({
    ...axis,
    index: f(axis.index),
    size: f(axis.size),
    stride: f(axis.stride),
    start: axis.start && f(axis.start),
  }));
  const { address, skipped, peer } = op.tensor;
  const tensor = { ...op.tensor, address: f(address), skipped: skipped && f(skipped), peer: peer && f(peer) };
  const mapped = { ...op, tensor, axes };
  return "enabled" in op && op.enabled ? { ...mapped, enabled: f(op.enabled) } : mapped;
}

function mapGpuOperands(op: GpuOp, f: Substitute): GpuOp {
  const piece = (old: Piece): Piece => mapPiece(old, f);
  const matrix = (old: MatrixOperand): MatrixOperand => (isPiece(old) ? piece(old) : f(old));
  const remote = ({ block, barrier }: RemoteWrite): RemoteWrite => ({
    ...(block && { block: f(block) }),
    ...(barrier && { barrier: piece(barrier) }),
  });
  const tile = (old: TensorTile): TensorTile => ({
    ...mapAccess(old, f),
    map: old.map && f(old.map),
    rows: old.rows && f(old.rows),
  });
  switch (op.name) {
    case "shuffle":
      return { ...op, value: f(op.value), lane: f(op.lane) };
    case "ballot":
      return { ...op, condition: f(op.condition) };
    case "ptx":
      return { ...op, inputs: op.inputs.map(f) };
    case "get":
      return { ...op, piece: piece(op.piece), at: op.at.map(f), ...remote(op) };
    case "set":
    case "atomicAdd":
      return { ...op, piece: piece(op.piece), at: op.at.map(f), value: f(op.value), ...remote(op) };
    case "load":
      return { ...op, piece: piece(op.piece), ...remote(op) };
    case "copyToBlock":
      return { ...op, from: piece(op.from), piece: piece(op.piece), ...remote(op) };
    case "tryCancel":
      return { ...op, piece: piece(op.piece), barrier: piece(op.barrier) };
    case "queryCancel":
    case "view":
    case "tcgen05Alloc":
    case "tensorMapRoom":
      return { ...op, piece: piece(op.piece) };
    case "store":
      return { ...op, piece: piece(op.piece), value: f(op.value), ...remote(op) };
    case "mbarrierInit":
    case "mbarrierInvalidate":
      return { ...op, barrier: piece(op.barrier) };
    case "tcgen05Commit":
      return { ...op, barrier: piece(op.barrier), multicast: op.multicast && f(op.multicast) };
    case "mbarrierArrive":
      return { ...op, barrier: piece(op.barrier), bytes: op.bytes && f(op.bytes), block: op.block && f(op.block) };
    case "mbarrierWait":
    case "mbarrierTryWait":
      return { ...op, barrier: piece(op.barrier), parity: f(op.parity) };
    case "cpAsync":
      return { ...op, piece: piece(op.piece), at: op.at?.map(f), tile: mapAccess(op.tile, f) };
    case "cpAsyncGather":
      return { ...op, piece: piece(op.piece), tile: { ...mapAccess(op.tile, f), mask: f(op.tile.mask) } };
    case "tmaLoad": {
      const multicast = op.multicast && f(op.multicast);
      return { ...op, piece: piece(op.piece), barrier: piece(op.barrier), multicast, tile: tile(op.tile) };
    }
    case "tmaStore":
    case "tmaPrefetch":
      return { ...op, piece: piece(op.piece), tile: tile(op.tile) };
    case "tensorMap":
      return { ...op, piece: piece(op.piece), tile: tile(op.tile), slot: f(op.slot) };
    case "wgmma":
    case "tcgen05Mma": {
      const mapped = { ...op, a: matrix(op.a), b: matrix(op.b), sum: piece(op.sum), accumulate: f(op.accumulate) };
      if (op.metadata) return { ...mapped, metadata: matrix(op.metadata) };
      if (!op.aScales || !op.bScales) return mapped;
      const scalesHome = op.scalesHome && piece(op.scalesHome);
      return { ...mapped, aScales: matrix(op.aScales), bScales: matrix(op.bScales), scalesHome };
    }
    case "convert":
      return { ...op, source: f(op.source) };
    case "subview":
      return { ...op, source: f(op.source), index: f(op.index) };
    case "oneThread":
      return { ...op, condition: op.condition && f(op.condition) };
    case "threadIdx":
    case "laneIdx":
    case "warpIdx":
    case "warpSize":
    case "clusterIdx":
    case "clusterRank":
    case "electOne":
    case "syncThreads":
    case "syncWarp":
    case "namedBarrier":
    case "clusterSync":
    case "clusterArrive":
    case "clusterWait":
    case "canCancel":
    case "waitForPrerequisites":
    case "launchDependents":
    case "fence":
    case "fenceProxyAsync":
    case "cpAsyncCommit":
    case "cpAsyncWait":
    case "tmaStoreWait":
    case "wgmmaWait":
    case "tcgen05Dealloc":
    case "tcgen05Fence":
    case "allocate":
    case "free":
    case "roles":
    case "asThreads":
      return op;
    default:
      return unreachable(op);
  }
}

/** The operation with each operand replaced. Its blocks are left alone. */
export function mapOperands(op: Op, substitute: Substitute): Op {
  const f = (value: Value): Value => substitute(value);
  switch (op.kind) {
    case "constant":
    case "iota":
    case "grid":
      return op;
    case "map":
      return { ...op, args: op.args.map(f) };
    case "gpu":
      return mapGpuOperands(op, f);
    case "broadcast":
    case "reshape":
    case "permute":
    case "slice":
    case "repack":
    case "assume":
      return { ...op, source: f(op.source) };
    case "concat":
      return { ...op, parts: op.parts.map(f) };
    case "take":
      return { ...op, source: f(op.source), indices: f(op.indices) };
    case "reduce":
    case "scan":
      return { ...op, inputs: op.inputs.map(f) };
    case "mma":
      return { ...op, ...mapInputs(op, (input) => f(inputOf(op, input))), acc: f(op.acc) };
    case "load":
      return { ...mapAccess(op, f), padding: f(op.padding) };
    case "store":
      return { ...mapAccess(op, f), value: f(op.value) };
    case "gather":
      return { ...mapAccess(op, f), mask: f(op.mask), padding: f(op.padding) };
    case "scatter":
      return { ...mapAccess(op, f), mask: f(op.mask), value: f(op.value) };
    case "atomic":
      return { ...mapAccess(op, f), mask: f(op.mask), operands: op.operands.map(f) };
    case "inlinePtx":
    case "call":
      return { ...op, args: op.args.map(f), mask: f(op.mask) };
    case "dist":
      return mapRankOperands(op, f);
    case "address":
      return { ...op, of: { ...op.of, address: f(op.of.address) } };
    case "print":
      return { ...op, parts: op.parts.map((part) => (typeof part === "string" ? part : f(part))) };
    case "assert":
    case "if":
      return { ...op, condition: f(op.condition) };
    case "for":
      return { ...op, trips: f(op.trips), first: op.first && f(op.first), inits: op.inits.map(f) };
    case "while":
      return { ...op, condition: f(op.condition), inits: op.inits.map(f) };
    default:
      return unreachable(op);
  }
}

export function operandsOf(op: Op): readonly Value[] {
  if (op.kind === "map") return op.args;
  const operands: Value[] = [];
  mapOperands(op, (value) => {
    operands.push(value);
    return value;
  });
  return operands;
}

export function mapBlocks(op: Op, f: (block: Block) => Block): Op {
  switch (op.kind) {
    case "reduce":
    case "scan":
      return { ...op, combine: f(op.combine) };
    case "inlinePtx":
    case "call":
      return op.fallback ? { ...op, fallback: f(op.fallback) } : op;
    case "if":
      return { ...op, then: f(op.then), otherwise: f(op.otherwise) };
    case "for":
    case "while":
      return { ...op, body: f(op.body) };
    case "gpu":
      if (op.name === "roles") return { ...op, roles: op.roles.map((role) => ({ ...role, body: f(role.body) })) };
      return "body" in op ? { ...op, body: f(op.body) } : op;
    default:
      return op;
  }
}

export function blocksOf(op: Op): readonly Block[] {
  switch (op.kind) {
    case "reduce":
    case "scan":
      return [op.combine];
    case "inlinePtx":
    case "call":
      return op.fallback ? [op.fallback] : [];
    case "if":
      return [op.then, op.otherwise];
    case "for":
    case "while":
      return [op.body];
    case "gpu":
      if (op.name === "roles") return op.roles.map(({ body }) => body);
      return "body" in op ? [op.body] : [];
    default:
      return [];
  }
}

/** Visits every operation in program order, each before those nested in it. */
export function walk(block: Block, visit: (op: Op, parent: Block) => void): void {
  for (const op of block.ops) {
    visit(op, block);
    for (const nested of blocksOf(op)) walk(nested, visit);
  }
}

export function someOp(block: Block, test: (op: Op) => boolean): boolean {
  return block.ops.some((op) => test(op) || blocksOf(op).some((nested) => someOp(nested, test)));
}

/** Whether the operation, or any that is nested in it, passes the test. */
export const isOrHolds = (op: Op, test: (op: Op) => boolean): boolean =>
  test(op) || blocksOf(op).some((nested) => someOp(nested, test));

/** Each use that the operation, or anything in it, makes of a value. */
export function usesIn(op: Op): Value[] {
  return [...operandsOf(op), ...blocksOf(op).flatMap(({ ops, yields }) => [...ops.flatMap(usesIn), ...yields])];
}

/** The operation that makes each value. Parameters of the program and of blocks have none. */
export function definitionsOf(block: Block): Map<Value, Op> {
  const definitions = new Map<Value, Op>();
  walk(block, (op) => {
    for (const result of op.results) definitions.set(result, op);
  });
  return definitions;
}

export const isMemoryOp = (op: Op): op is MemoryOp => "tensor" in op;

export function isGpuOp<Name extends GpuOpName>(op: Op, ...names: readonly Name[]): op is GpuOpNamed<Name> {
  return op.kind === "gpu" && (names as readonly GpuOpName[]).includes(op.name);
}

/** The operations of the block, and of the blocks in it, that have one of these names. */
export function gpuOpsIn<Name extends GpuOpName>(block: Block, ...names: readonly Name[]): GpuOpNamed<Name>[] {
  const ops: GpuOpNamed<Name>[] = [];
  walk(block, (op) => isGpuOp(op, ...names) && ops.push(op));
  return ops;
}

/** The access to a tensor that the operation itself makes, if it makes one. */
export function accessOf(op: Op): MemoryOp | TiledAccess | GatheredTile | undefined {
  if (isMemoryOp(op)) return op;
  return "tile" in op ? op.tile : undefined;
}

const EFFECTS: ReadonlySet<Op["kind"]> = new Set(["store", "scatter", "atomic", "print", "assert", "gpu"] as const);

/** Whether the operation itself, leaving out its blocks, must run even if its results are unused. */
export function hasEffect(op: Op): boolean {
  if (op.kind === "inlinePtx" || op.kind === "call") return op.effect !== "pure";
  if (op.kind === "dist") return !isRankQuery(op);
  return EFFECTS.has(op.kind) && !isGpuOp(op, "convert", "view", "subview", "clusterIdx", "clusterRank");
}

/** Whether it is code that tilec cannot see into, and that may touch any memory and order any accesses. */
export const isOpaqueAccess = (op: Op): boolean =>
  (op.kind === "inlinePtx" || op.kind === "call") && op.effect === "memory";

/** The tensors that the operation itself may write, leaving out its blocks. */
export function slotsWrittenBy(op: Op): readonly Slot[] {
  if (op.kind === "address") return op.of.slots;
  if (op.kind === "inlinePtx" || op.kind === "call" || isGpuOp(op, "ptx")) return op.slots ?? [];
  if (op.kind === "dist") return placesOf(op).flatMap(({ tensor }) => tensor.slots);
  if (op.kind === "gpu") return op.name === "tmaStore" ? op.tile.tensor.slots : [];
  const writes = op.kind === "store" || op.kind === "scatter" || (op.kind === "atomic" && op.atomic !== "load");
  return writes ? op.tensor.slots : [];
}

export function writtenSlots(block: Block): Slot[] {
  const slots = new Set<Slot>();
  walk(block, (op) => slotsWrittenBy(op).forEach((slot) => slots.add(slot)));
  return [...slots].sort((a, b) => a - b);
}

/** Whether two elements of the tensor may share an address. */
export function mayOverlapItself({ signature }: TileProgram, slot: Slot): boolean {
  return signature.overlaps.some(([x, y]) => x === slot && y === slot);
}

/** Whether a tensor of `a` may share memory with one of `b`. */
export function mayAlias({ signature }: TileProgram, a: readonly Slot[], b: readonly Slot[]): boolean {
  const joins = (x: Slot, y: Slot): boolean => a.includes(x) && b.includes(y);
  return a.some((slot) => b.includes(slot)) || signature.overlaps.some(([x, y]) => joins(x, y) || joins(y, x));
}
