/** The meaning of TMA's copies, and of the tensor maps that a kernel makes. */
import { arithmeticType, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { byteLengthOf } from "../../core/packing.js";
import { castScalar, fromBits, toBits } from "../../core/scalars.js";
import { kernelError } from "../diagnostics/index.js";
import { ELEMENT_OPS } from "../ir/elementwise/index.js";
import { columnAt, type TensorMapOp, type TensorTile, type TmaLoadOp, type TmaOp } from "../ir/gpu.js";
import type { TmaReduction, TmaStoreOp } from "../ir/gpu.js";
import { elementCount, newValue, type Value } from "../ir/tile.js";
import { axesWithoutHalo } from "../ir/tma.js";
import { numberIn, type Agent } from "./agent.js";
import type { BlockState } from "./block.js";
import { fillLater, loadPiece, mbarrierAt, memoryOf, positionsInTile } from "./buffers.js";
import type { Elements } from "./elements.js";
import { offsetsOfTile, readTile, writeTile, type Offsets } from "./memory.js";
import { pick } from "./shapes.js";

/** A map is a serial number here. Each block has, for each operation, the numbers of the maps in its slots. */
const liveMaps = new WeakMap<BlockState, Map<TensorMapOp, bigint[]>>();
let mapsMade = 0n;

export function makeTensorMap(agent: Agent, op: TensorMapOp): Elements {
  const slot = numberIn(agent, op.slot);
  if (slot < 0 || slot >= op.slots) {
    throw kernelError("out-of-bounds", `tensorMap() got slot ${slot}, and has slots 0 to ${op.slots - 1}`, op.span);
  }
  const ofBlock = liveMaps.get(agent.block) ?? new Map<TensorMapOp, bigint[]>();
  const slots = ofBlock.get(op) ?? [];
  slots[slot] = ++mapsMade;
  liveMaps.set(agent.block, ofBlock.set(op, slots));
  return [slots[slot]];
}

export function checkMap(agent: Agent, { tile, span }: TmaOp): void {
  if (!tile.map) return;
  const [map] = agent.read(tile.map);
  if ([...(liveMaps.get(agent.block)?.values() ?? [])].flat().includes(map as bigint)) return;
  throw kernelError("invalid-operation", "this uses a tensor map that a later call of tensorMap() has replaced", span, {
    hint: "to keep several maps from one call, give it `slots`, and each map its own `slot`",
  });
}

function checkOffsets(agent: Agent, op: TmaLoadOp | TmaStoreOp): void {
  for (const axis of axesWithoutHalo(op)) {
    const { index, start } = op.tile.axes[axis];
    const first = numberIn(agent, index);
    if (first >= 0 || first <= -op.tile.shape[axis]) continue;
    // A whole member of a list has a start too, and a load may straddle that.
    if (op.name === "tmaLoad" && (!start || numberIn(agent, start) === 0)) continue;
    const message = `this copies a tile that starts at ${first}, before its view, and reaches into it`;
    throw kernelError("out-of-bounds", message, op.span, {
      hint: "TMA cannot cut off the start of a tile that it stores, or that it loads from a slice",
    });
  }
}

/** A tile of the tensor, and what reads its operands. */
interface Part {
  readonly tile: TensorTile;
  readonly read: Agent["read"];
}

/** The parts of a gather or a scatter: one for each row. */
function rowsOf(agent: Agent, { tile, piece }: TmaOp, rows: Value): Part[] {
  const [axis] = tile.pieceAxes;
  const index = newValue({ dtype: "i32", shape: [] });
  const moved = { ...tile, axes: tile.axes.with(axis, { ...tile.axes[axis], index }) };
  return agent
    .read(rows)
    .slice(0, piece.shape[0])
    .map((row) => ({ tile: moved, read: (value) => (value === index ? [row] : agent.read(value)) }));
}

/** The elements of the tensor that the copy reads or writes. */
export function offsetsCopied(agent: Agent, op: TmaLoadOp | TmaStoreOp): Offsets {
  const { tile, piece } = op;
  if (tile.rows) return rowsOf(agent, op, tile.rows).flatMap((row) => offsetsOfTile(row.tile, row.read));
  const offsets = offsetsOfTile(tile, agent.read);
  const columns = op.name === "tmaStore" ? op.columns : undefined;
  return columns ? Array.from({ length: elementCount(piece.shape) }, (_, i) => offsets[columnAt(columns, i)]) : offsets;
}

/** `signalled` has the mbarrier. */
export function tmaLoad(agent: Agent, op: TmaLoadOp, signalled: Agent): void {
  const { tile, piece } = op;
  checkOffsets(agent, op);
  const memory = memoryOf(agent, tile);
  const elements = tile.rows
    ? rowsOf(agent, op, tile.rows).flatMap((row) => readTile(row.tile, memory, row.read))
    : pick(readTile(tile, memory, agent.read), positionsInTile(tile, piece));
  const bytes = byteLengthOf(piece.buffer.dtype, elementCount(piece.shape));
  mbarrierAt(signalled, op, op.barrier).receive(bytes, fillLater(agent, op, piece, elements));
}

function reduced(reduction: TmaReduction, dtype: DTypeName, oldBits: Scalar, bits: Scalar): Scalar {
  const old = fromBits(dtype, oldBits);
  const operand = fromBits(dtype, bits);
  if (reduction !== "add" && Number.isNaN(old)) return bits;
  if (reduction !== "add" && Number.isNaN(operand)) return oldBits;
  const wide = arithmeticType(dtype);
  return toBits(dtype, castScalar(ELEMENT_OPS[reduction].meaning(wide, wide)(old, operand), wide, dtype));
}

export function tmaStore(agent: Agent, op: TmaStoreOp): void {
  const { tile, piece, columns, reduce } = op;
  checkMap(agent, op);
  checkOffsets(agent, op);
  const memory = memoryOf(agent, tile);
  const elements = loadPiece(agent, op, piece);
  const count = elementCount(tile.shape);
  if (tile.rows) {
    return rowsOf(agent, op, tile.rows).forEach((row, i) =>
      writeTile(row.tile, memory, row.read, elements.slice(i * count, (i + 1) * count)),
    );
  }
  const olds = reduce ? readTile(tile, memory, agent.read) : [];
  const stored = Array<Scalar>(count);
  const places = columns ? elements.map((_, i) => columnAt(columns, i)) : positionsInTile(tile, piece);
  places.forEach((position, i) => {
    stored[position] = reduce ? reduced(reduce, tile.tensor.dtype, olds[position], elements[i]) : elements[i];
  });
  writeTile(tile, memory, agent.read, stored);
}
