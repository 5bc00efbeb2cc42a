/** Emits the products of the asynchronous tensor cores, and the accesses to the registers and the memory of their sums. */
import { internalError } from "../../../core/errors.js";
import type {
  AsyncMmaOp,
  BufferLoadOp,
  BufferStoreOp,
  Tcgen05AllocOp,
  Tcgen05CommitOp,
  Tcgen05DeallocOp,
} from "../../ir/gpu.js";
import { isPiece, matrixTypeOf, tileShapeOf, type Piece } from "../../ir/pieces.js";
import { padded, paddedType } from "../../ir/padded.js";
import type { Value } from "../../ir/tile.js";
import { apply, log2, span } from "../../layout/bits.js";
import { swizzle } from "../../layout/boxes.js";
import type { Layout } from "../../layout/layout.js";
import { SCALE_INPUTS, ScaleMatrix } from "../../layout/scales.js";
import { coordinatesAt, isRegular } from "../../layout/strides.js";
import { COLUMN_BYTES, TensorMemoryMatrix } from "../../layout/tensor-memory.js";
import { WARPGROUP_THREADS } from "../../layout/warpgroup.js";
import { scalar } from "../../thread/builder.js";
import { RegisterTile, type SharedTile } from "../../thread/tiles.js";
import { accumulatorLayout, isAccumulator, operandMatrixOf } from "../block/buffers.js";
import { clusterUseOf } from "../block/clusters.js";
import type { BlockBuffer, PlannedAsyncMma } from "../block/ir.js";
import { threadIn } from "./crowded.js";
import { joinNotes } from "../block/products.js";
import { usedPartOf, usedPartOfPiece } from "../block/used-parts.js";
import type { PlacedMatrix, SharedOperand, SharedScales, TensorMemoryScales } from "../instructions.js";
import { required, type Emitter } from "./emitter.js";
import { offsetOf, pieceAddress, pieceIndex, pieceOffset, pieceTile, placePiece } from "./pieces.js";
import { inFirstWarp, inOneThread } from "./threads.js";

function placedMatrix(emitter: Emitter, piece: Piece): PlacedMatrix {
  const { b } = emitter;
  const { buffer, strided } = piece;
  const matrix = new TensorMemoryMatrix(matrixTypeOf(piece), strided && strided.strides[0] / COLUMN_BYTES);
  const start = b.map("add", required(emitter.tensorMemory), offsetOf(emitter, buffer));
  const columns = strided
    ? b.map("shr", pieceOffset(emitter, piece), log2(COLUMN_BYTES))
    : b.map("mul", pieceIndex(emitter, piece), matrix.columns);
  return { matrix, origin: b.map("add", start, columns) };
}

const registersOf = (emitter: Emitter, { buffer }: Piece): string => emitter.buffers.get(buffer) as string;

function accessRegisters(emitter: Emitter, op: BufferLoadOp | BufferStoreOp, layout: Layout): RegisterTile | void {
  const { b, target } = emitter;
  const arrays = required(target.registerArrays);
  const name = registersOf(emitter, op.piece);
  const { dtype, shape } = paddedType(op.piece.buffer);
  const positions = span(layout.register);
  const { rows, columns } = usedPartOfPiece(emitter.program, op.piece);
  const width = shape.at(-1) ?? 1;
  const used = [...positions.keys()].filter((i) => positions[i] < rows * width && positions[i] % width < columns);
  if (op.name === "store") {
    const elements = emitter.tile(op.value).group(0, layout.register);
    return arrays.write(b, name, new Map(used.map((i) => [i, elements[i]])));
  }
  // Zeros for the padding take no registers.
  const elements = positions.map(() => b.constant(dtype, 0));
  arrays.read(b, name, used, scalar(dtype)).forEach((element, i) => (elements[used[i]] = element));
  return RegisterTile.buildInGroups(layout, layout.register, () => elements);
}

function accessTensorMemory(emitter: Emitter, op: BufferLoadOp | BufferStoreOp, layout: Layout): RegisterTile | void {
  const { b, target, group } = emitter;
  const memory = required(target.tensorMemory);
  const used = usedPartOfPiece(emitter.program, op.piece);
  const access = { ...placedMatrix(emitter, op.piece), thread: group.thread, registers: group.registers, used };
  if (op.name === "load") emitter.pairedTiles.add(op.results[0]);
  if (op.name === "load") return memory.read(b, access, layout);
  const tile = emitter.tile(op.value);
  const { metadataOf }: BlockBuffer = op.piece.buffer;
  b.when(emitter.isOwner(layout), () =>
    metadataOf ? memory.writeMetadata(b, access, tile, metadataOf) : memory.write(b, access, tile),
  );
}

/** A thread's own row is its part of the matrix in the layout of four warps. */
function accessOwnRow(emitter: Emitter, op: BufferLoadOp | BufferStoreOp): RegisterTile | void {
  const { b, target, group } = emitter;
  const memory = required(target.tensorMemory);
  const layout = required(accumulatorLayout(op.piece, { laneBits: log2(target.waveSize), warpBits: 2 }));
  const thread = b.map("and", group.thread, WARPGROUP_THREADS - 1);
  const used = usedPartOfPiece(emitter.program, op.piece);
  const access = { ...placedMatrix(emitter, op.piece), thread, registers: group.registers, used };
  if (op.name === "store") return memory.write(b, access, new RegisterTile(layout, emitter.tile(op.value).elements));
  emitter.pairedTiles.add(op.results[0]);
  return new RegisterTile(emitter.layoutOf(op.results[0]), memory.read(b, access, layout).elements);
}

/** For a buffer that is not in shared memory. */
export function emitAccumulatorAccess(emitter: Emitter, op: BufferLoadOp | BufferStoreOp): RegisterTile | void {
  const { piece } = op;
  if (op.ownRow) return accessOwnRow(emitter, op);
  const layout = isAccumulator(piece) ? required(accumulatorLayout(piece, emitter.group)) : emitter.uniform;
  const held = emitter.layoutOf(op.name === "load" ? op.results[0] : op.value);
  if (held.key !== layout.key) throw internalError("a sum is not in the layout of its buffer");
  return (piece.buffer.space === "registers" ? accessRegisters : accessTensorMemory)(emitter, op, layout);
}

/** Undefined if the operand is not in shared memory. */
function sharedOperand(emitter: Emitter, op: AsyncMmaOp, side: "a" | "b"): SharedOperand | undefined {
  const operand = op[side];
  const matrix = operandMatrixOf(op, side);
  if (!matrix) return undefined;
  if (isPiece(operand) && !isRegular(operand)) {
    const { start, distanceTo } = placePiece(emitter, operand);
    const offsetOf = (position: number): number => {
      const at = coordinatesAt(tileShapeOf(operand).map(padded), position);
      return distanceTo(operand.transposed ? at.reverse() : at);
    };
    return { ...matrix, address: start, offsetOf };
  }
  const { address, layout, flip } = isPiece(operand)
    ? pieceTile(emitter, operand)
    : (emitter.held(operand) as SharedTile);
  return {
    ...matrix,
    address,
    offsetOf: (position) => swizzle(apply(layout.bases, position) ^ flip, matrix.swizzleBytes),
  };
}

function scalesOf(emitter: Emitter, op: AsyncMmaOp): TensorMemoryScales | undefined {
  if (!op.aScales) return undefined;
  const [a, b] = SCALE_INPUTS.map((input): SharedScales => {
    const view = op[input] as Value;
    const { address, layout, flip } = emitter.held(view) as SharedTile;
    const offsetOf = (position: number): number => apply(layout.bases, position) ^ flip;
    return { address, offsetOf, matrix: new ScaleMatrix(input, view.shape) };
  });
  return { dtype: matrixTypeOf(op.aScales).dtype, a, b, origin: placedMatrix(emitter, required(op.scalesHome)).origin };
}

export function emitAsyncMma(emitter: Emitter, op: PlannedAsyncMma): void {
  const { b, target, group } = emitter;
  const { dtype, shape } = matrixTypeOf(op.a);
  const inputs = [dtype, matrixTypeOf(op.b).dtype] as const;
  const form = { inputs, isSparse: op.metadata !== undefined };
  const left = sharedOperand(emitter, op, "a");
  const work = {
    inputs,
    k: padded(shape[shape.length - 1]),
    depth: op.extents?.[2] ?? matrixTypeOf(op.b).shape.slice(-2)[0],
    used: usedPartOf(op),
    b: required(sharedOperand(emitter, op, "b")),
    accumulate: emitter.scalar(op.accumulate),
  };
  if (op.name === "wgmma") {
    const unit = required(target.warpgroupMma);
    const product = required(op.product);
    const note = joinNotes(product.note, op.note);
    const columns = Math.min(product.columns, work.used.columns);
    emitter.remark(() => ({ kind: "mma", instruction: unit.opcode(form, columns), note }));
    const a = left ?? (isPiece(op.a) ? undefined : emitter.tile(op.a));
    return unit.multiply(b, {
      ...work,
      a: required(a),
      metadata: op.metadata && emitter.tile(op.metadata as Value),
      product,
      sum: registersOf(emitter, op.sum),
      thread: left ? threadIn(emitter, op, true) : group.thread,
    });
  }
  const memory = required(target.tensorMemory);
  const { isPaired } = clusterUseOf(emitter.program);
  if (isPaired && !op.paired) throw internalError("a kernel has products both of pairs and of single blocks");
  const scales = scalesOf(emitter, op);
  emitter.remark(() => ({
    kind: "mma",
    instruction: memory.opcode({ ...form, scales: scales?.dtype }, isPaired),
    note: op.note,
  }));
  const a = left ?? placedMatrix(emitter, op.a as Piece);
  const metadata = op.metadata && placedMatrix(emitter, op.metadata as Piece);
  inOneThread(emitter, () =>
    memory.multiply(b, { ...work, a, scales, metadata, isPaired, sum: placedMatrix(emitter, op.sum) }),
  );
}

export function emitTcgen05Commit(emitter: Emitter, { barrier, multicast }: Tcgen05CommitOp): void {
  const { b, target, group, program } = emitter;
  const { isPaired } = clusterUseOf(program);
  const blocks = multicast && b.cast(emitter.scalar(multicast), "u16");
  if (group.warpBits > 0) emitter.barrier();
  inOneThread(emitter, () => required(target.tensorMemory).commit(b, pieceAddress(emitter, barrier), isPaired, blocks));
}

/** Meets the other threads, with what they did to tensor memory ordered before what comes next. */
function meet(emitter: Emitter, withCluster = false): void {
  const memory = required(emitter.target.tensorMemory);
  memory.fence(emitter.b, "beforeBarrier");
  if (withCluster) required(emitter.target.clusters).sync(emitter.b);
  else emitter.barrier();
  memory.fence(emitter.b, "afterBarrier");
}

export function emitTcgen05Alloc(emitter: Emitter, { piece, columns }: Tcgen05AllocOp): void {
  const { b, target } = emitter;
  const word = pieceAddress(emitter, piece);
  const { isPaired } = clusterUseOf(emitter.program);
  if (isPaired) {
    // A pair allocates together, so each block must know that the other has started.
    required(target.clusters).arrive(b, true);
    required(target.clusters).wait(b);
  }
  inFirstWarp(emitter, () => required(target.tensorMemory).allocate(b, word, columns, isPaired));
  meet(emitter);
  const [origin] = b.load({ space: "shared", offset: word.offset }, word.base, b.true, [b.int(0)]);
  emitter.tensorMemory = target.warpUniform?.(b, origin) ?? origin;
}

export function emitTcgen05Dealloc(emitter: Emitter, { columns }: Tcgen05DeallocOp): void {
  const { b, target, tensorMemory } = emitter;
  const { isPaired } = clusterUseOf(emitter.program);
  meet(emitter, isPaired);
  inFirstWarp(emitter, () => required(target.tensorMemory).free(b, required(tensorMemory), columns, isPaired));
}
