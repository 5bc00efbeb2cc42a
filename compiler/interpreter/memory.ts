/** Loads, stores and atomics. */
import { arithmeticType, bytesOf, isPacked, storedBitsOf, type DTypeName, type Scalar } from "../../core/dtypes.js";
import { unreachable } from "../../core/errors.js";
import { readCode, writeCode } from "../../core/packing.js";
import { castScalar, fromBits, toBits } from "../../core/scalars.js";
import type { AtomicOp, MemoryOp, Shape, TensorRef, TiledAccess, Value } from "../ir/tile.js";
import { ELEMENT_OPS } from "../ir/elementwise/index.js";
import type { GatheredTile, TensorTile } from "../ir/gpu.js";
import { valuesOf, zeroBits, type Elements } from "./elements.js";

type Read = (value: Value) => Elements;

/** For each element of a tile, its distance in elements from the tensor's address; NaN if outside or masked. */
export type Offsets = readonly number[];

interface Cells {
  get(offset: number): Scalar;
  set(offset: number, bits: Scalar): void;
}

function cellsOf(view: DataView, dtype: DTypeName): Cells {
  const setByte: Cells["set"] = (i, x) => view.setUint8(i, x as number);
  if (dtype === "bool") return { get: (i) => (view.getUint8(i) ? 1 : 0), set: setByte };
  if (isPacked(dtype)) {
    const bytes = new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
    const bits = storedBitsOf(dtype);
    return { get: (i) => readCode(bytes, bits, i), set: (i, x) => writeCode(bytes, bits, i, x as number) };
  }
  switch (bytesOf(dtype)) {
    case 1:
      return { get: (i) => view.getUint8(i), set: setByte };
    case 2:
      return { get: (i) => view.getUint16(2 * i, true), set: (i, x) => view.setUint16(2 * i, x as number, true) };
    case 4:
      return { get: (i) => view.getUint32(4 * i, true), set: (i, x) => view.setUint32(4 * i, x as number, true) };
    default:
      return { get: (i) => view.getBigUint64(8 * i, true), set: (i, x) => view.setBigUint64(8 * i, x as bigint, true) };
  }
}

/** An index past 2^53 loses its last bits here, but is outside every tensor either way. */
const numbersOf = (value: Value, read: Read): number[] => valuesOf(value.dtype, read(value)).map(Number);

const firstOffset = ({ skipped }: TensorRef, read: Read): number => (skipped ? numbersOf(skipped, read)[0] : 0);

function offsetAlong(axis: MemoryOp["axes"][number], read: Read): (coordinate: number) => number {
  const [size, stride, start] = [axis.size, axis.stride, axis.start].map((v) => (v ? numbersOf(v, read)[0] : 0));
  return (coordinate) => (coordinate >= 0 && coordinate < size ? (start + coordinate) * stride : NaN);
}

function tiledOffsets(op: TiledAccess, shape: Shape, read: Read): Offsets {
  let outer = [!op.enabled || read(op.enabled)[0] ? firstOffset(op.tensor, read) : NaN];
  for (const [i, axis] of op.axes.entries()) {
    const offsetOf = offsetAlong(axis, read);
    const first = numbersOf(axis.index, read)[0] * axis.step;
    const along = Array.from({ length: shape[i] }, (_, j) =>
      j < (axis.extent ?? Infinity) ? offsetOf(first + j) : NaN,
    );
    const inner: number[] = [];
    for (const base of outer) for (const offset of along) inner.push(base + offset);
    outer = inner;
  }
  return outer;
}

function indexedOffsets(op: GatheredTile, read: Read): Offsets {
  const first = firstOffset(op.tensor, read);
  const offsets = read(op.mask).map((wanted): number => (wanted ? first : NaN));
  for (const axis of op.axes) {
    const offsetOf = offsetAlong(axis, read);
    numbersOf(axis.index, read).forEach((coordinate, i) => (offsets[i] += offsetOf(coordinate)));
  }
  return offsets;
}

/** The bits that an atomic leaves in a cell. */
function updated({ atomic, tensor: { dtype } }: AtomicOp, old: Scalar, [first, second]: Elements): Scalar {
  if (atomic === "load") return old;
  if (atomic === "store" || atomic === "exchange") return first;
  if (atomic === "cas") return old === first ? second : old;
  if (atomic === "insert") return (Number(old) & ~Number(second)) | Number(first);
  const wide = arithmeticType(dtype);
  const result = ELEMENT_OPS[atomic].meaning(wide, wide)(fromBits(dtype, old), fromBits(dtype, first));
  return toBits(dtype, castScalar(result, wide, dtype));
}

export const offsetsOfTile = (tile: TensorTile | GatheredTile, read: Read): Offsets =>
  "mask" in tile ? indexedOffsets(tile, read) : tiledOffsets(tile, tile.shape, read);

export const offsetsOf = (op: MemoryOp, read: Read): Offsets =>
  "mask" in op
    ? indexedOffsets(op, read)
    : tiledOffsets(op, (op.kind === "load" ? op.results[0] : op.value).shape, read);

/** The elements of a tile that a copy moves, with zeros outside the tensor. */
export function readTile(tile: TensorTile | GatheredTile, view: DataView, read: Read): Elements {
  const { dtype } = tile.tensor;
  const cells = cellsOf(view, dtype);
  return offsetsOfTile(tile, read).map((offset) => (Number.isNaN(offset) ? zeroBits(dtype) : cells.get(offset)));
}

/** It leaves alone the places for which `elements` has a hole. */
export function writeTile(tile: TensorTile, view: DataView, read: Read, elements: Elements): void {
  const cells = cellsOf(view, tile.tensor.dtype);
  const offsets = tiledOffsets(tile, tile.shape, read);
  elements.forEach((element, i) => Number.isNaN(offsets[i]) || cells.set(offsets[i], element));
}

/** Performs the access on the tensor whose first element `view` starts at, and gives the operation's results. */
export function access(op: MemoryOp, view: DataView, read: Read): Elements[] {
  const cells = cellsOf(view, op.tensor.dtype);
  const offsets = offsetsOf(op, read);
  switch (op.kind) {
    case "load":
    case "gather": {
      const padding = read(op.padding);
      return [offsets.map((offset, i) => (Number.isNaN(offset) ? padding[i % padding.length] : cells.get(offset)))];
    }
    case "store":
    case "scatter":
      read(op.value).forEach((bits, i) => Number.isNaN(offsets[i]) || cells.set(offsets[i], bits));
      return [];
    case "atomic": {
      const operands = op.operands.map(read);
      const olds = offsets.map((offset, i) => {
        if (Number.isNaN(offset)) return zeroBits(op.tensor.dtype);
        const old = cells.get(offset);
        const given = operands.map((operand) => operand[i]);
        cells.set(offset, updated(op, old, given));
        return old;
      });
      return op.atomic === "store" ? [] : [olds];
    }
    default:
      return unreachable(op);
  }
}
