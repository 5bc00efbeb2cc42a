/** Moves a view's elements between its device and the host, with memory for the elements and never for the gaps. */
import { elementCount } from "../../compiler/ir/tile.js";
import { bytesOf, isPacked } from "../../core/dtypes.js";
import type { Memory, Stream } from "../devices/device.js";
import { allocateBytes } from "../devices/host.js";
import { oneRow, type Rows, type StridedMemory } from "../devices/strided.js";
import { isRunOfBytes, reachOf, readCodes, writeCodes, type StoredView } from "./packed.js";
import { queueWrite } from "./queued-copy.js";
import { copyStrided, isRowMajor, mayOverlapItself, rowMajorStrides, spanOf } from "./strides.js";

/** Memory with no 2D copies moves this much at a time, gaps included, unless the gaps are wide enough to skip. */
const WINDOW_BYTES = 2 ** 20;
const WIDEST_COPIED_GAP = 2 ** 14;

/** How a view crosses: as rows on the device, which lie one after another in a packed buffer on the host. */
interface Packing {
  readonly rows: Iterable<Rows>;
  readonly byteLength: number;
  /** Where the view's elements are in the packed buffer. */
  readonly strides: readonly number[];
}

/**
 * The innermost axes that have no gap form a row, the longest other axis counts the rows, and each index of the
 * remaining axes is a copy of its own. A view that overlaps itself keeps the order of its axes, so that the last
 * element to be written to a place is the last in row-major order.
 */
function packingOf({ shape, strides, byteOffset, dtypeName }: StoredView): Packing {
  const elementBytes = bytesOf(dtypeName);
  // A broadcast axis crosses once.
  const outer = [...shape.keys()].filter((axis) => shape[axis] > 1 && strides[axis] > 0);
  const canReorder = !mayOverlapItself({ shape: outer.map((i) => shape[i]), strides: outer.map((i) => strides[i]) });
  if (canReorder) outer.sort((a, b) => strides[b] - strides[a]);

  const packed = shape.map(() => 0);
  let length = 1;
  const pack = (axis: number): void => {
    packed[axis] = length;
    length *= shape[axis];
  };
  while (outer.length > 0 && strides[outer[outer.length - 1]] === length) pack(outer.splice(-1)[0]);
  const rowBytes = length * elementBytes;
  if (canReorder) outer.sort((a, b) => shape[a] - shape[b]);
  let first = oneRow(byteOffset, rowBytes);
  if (outer.length > 0 && strides[outer[outer.length - 1]] >= length) {
    const [axis] = outer.splice(-1);
    first = { ...first, pitch: strides[axis] * elementBytes, count: shape[axis] };
    pack(axis);
  }
  outer.toReversed().forEach(pack);

  function* rowsFrom(depth: number, offset: number): Generator<Rows> {
    if (depth === outer.length) return yield { ...first, offset };
    const axis = outer[depth];
    for (let i = 0; i < shape[axis]; i++) yield* rowsFrom(depth + 1, offset + i * strides[axis] * elementBytes);
  }
  return { rows: rowsFrom(0, byteOffset), byteLength: length * elementBytes, strides: packed };
}

/** A sliding window has more elements than it spans, so its span is the least to read. */
function packingToRead(view: StoredView): Packing {
  const byteLength = spanOf(view) * bytesOf(view.dtypeName);
  const packing = packingOf(view);
  if (packing.byteLength < byteLength) return packing;
  return { rows: [oneRow(view.byteOffset, byteLength)], byteLength, strides: view.strides };
}

/** Visits the rows in windows: each one's place on the device, and its part of the packed buffer. */
function* windowsOf(all: Iterable<Rows>, packed: Uint8Array): Generator<readonly [Rows, Uint8Array]> {
  let start = 0;
  for (const rows of all) {
    const { rowBytes, pitch } = rows;
    const step = pitch - rowBytes > WIDEST_COPIED_GAP ? 1 : Math.max(Math.floor(WINDOW_BYTES / pitch), 1);
    for (let row = 0; row < rows.count; row += step) {
      const count = Math.min(step, rows.count - row);
      yield [{ ...rows, offset: rows.offset + row * pitch, count }, packed.subarray(start, start + count * rowBytes)];
      start += count * rowBytes;
    }
  }
}

function readWindow(memory: Memory, { offset, rowBytes, pitch, count }: Rows): Uint8Array {
  const bytes = allocateBytes((count - 1) * pitch + rowBytes);
  memory.read(offset, bytes);
  return bytes;
}

function readRows(memory: StridedMemory, all: Iterable<Rows>, packed: Uint8Array): void {
  if (memory.readRows) return memory.readRows(all, packed);
  for (const [rows, bytes] of windowsOf(all, packed)) {
    if (rows.count === 1) {
      memory.read(rows.offset, bytes);
      continue;
    }
    const window = { bytes: readWindow(memory, rows), strides: [rows.pitch, 1] };
    copyStrided([rows.count, rows.rowBytes], 1, { bytes, strides: [rows.rowBytes, 1] }, window);
  }
}

function writeRows(memory: StridedMemory, all: Iterable<Rows>, packed: Uint8Array, stream: Stream | undefined): void {
  if (memory.writeRows) return memory.writeRows(all, packed, stream);
  for (const [rows, bytes] of windowsOf(all, packed)) {
    if (rows.count === 1) {
      memory.write(rows.offset, bytes, stream);
      continue;
    }
    const window = { bytes: readWindow(memory, rows), strides: [rows.pitch, 1] };
    copyStrided([rows.count, rows.rowBytes], 1, window, { bytes, strides: [rows.rowBytes, 1] });
    // With no stream, so that the gaps get their old content back before any later work writes to them.
    memory.write(rows.offset, window.bytes);
  }
}

/** The elements in row-major order, in a new buffer. */
function gather({ shape, dtypeName }: StoredView, bytes: Uint8Array, strides: readonly number[]): Uint8Array {
  const elements = allocateBytes(elementCount(shape) * bytesOf(dtypeName));
  copyStrided(shape, bytesOf(dtypeName), { bytes: elements, strides: rowMajorStrides(shape) }, { bytes, strides });
  return elements;
}

const unpack = (view: StoredView, packed: Uint8Array, { strides }: Packing): Uint8Array =>
  isRowMajor({ shape: view.shape, strides }) ? packed : gather(view, packed, strides);

/** The elements' bytes in row-major order, in a new buffer. */
export function readView(view: StoredView): Uint8Array {
  if (isPacked(view.dtypeName)) return readCodes(view);
  const memory: StridedMemory = view.storage.live();
  if (isRowMajor(view)) {
    const elements = allocateBytes(elementCount(view.shape) * bytesOf(view.dtypeName));
    memory.read(view.byteOffset, elements);
    return elements;
  }
  if (memory.host && !memory.readRows) {
    view.storage.device.synchronize();
    return gather(view, memory.host.subarray(view.byteOffset), view.strides);
  }
  const packing = packingToRead(view);
  const packed = allocateBytes(packing.byteLength);
  readRows(memory, packing.rows, packed);
  return unpack(view, packed, packing);
}

/** Undefined if the memory cannot queue such a read, and the caller must wait and then use `readView`. */
export function readViewAsync(view: StoredView, stream: Stream | undefined): Promise<Uint8Array> | undefined {
  const memory: StridedMemory = view.storage.live();
  if (isPacked(view.dtypeName)) {
    const reach = allocateBytes(reachOf(view));
    return memory.readAsync?.(view.byteOffset, reach, stream).then(() => readCodes(view, reach));
  }
  const packing = packingToRead(view);
  const hasGaps = packing.byteLength < spanOf(view) * bytesOf(view.dtypeName);
  if (hasGaps ? !memory.readRowsAsync : !memory.readAsync) return undefined;
  const packed = allocateBytes(packing.byteLength);
  const read = hasGaps
    ? memory.readRowsAsync?.(packing.rows, packed, stream)
    : memory.readAsync?.(view.byteOffset, packed, stream);
  return read?.then(() => unpack(view, packed, packing));
}

/** Copies on the device, if it can. Says whether it did. */
export function copyOnDevice(target: StoredView, source: StoredView, stream: Stream | undefined): boolean {
  const memory: StridedMemory = target.storage.live();
  const { shape } = target;
  const elementBytes = bytesOf(target.dtypeName);
  if (isRunOfBytes(target) && isRunOfBytes(source)) {
    memory.copyFrom(target.byteOffset, source.storage.live(), source.byteOffset, reachOf(target), stream);
    return true;
  }
  if (!memory.copyStridedFrom || isPacked(target.dtypeName) || mayOverlapItself(target)) return false;
  const to = { offset: target.byteOffset, strides: target.strides };
  const from = { offset: source.byteOffset, strides: source.strides };
  memory.copyStridedFrom(source.storage.live(), { shape, elementBytes, to, from });
  return true;
}

/** `elements` are in row-major order. */
export function writeView(view: StoredView, elements: Uint8Array, stream: Stream | undefined): void {
  if (!isRunOfBytes(view) && queueWrite(view, elements)) return;
  if (isPacked(view.dtypeName)) return writeCodes(view, elements, stream);
  const { shape, storage, byteOffset } = view;
  const memory: StridedMemory = storage.live();
  if (isRowMajor(view)) return memory.write(byteOffset, elements, stream);
  const elementBytes = bytesOf(view.dtypeName);
  const strides = rowMajorStrides(shape);
  if (memory.host && !memory.writeRows) {
    storage.device.synchronize();
    // The data may be the very array that the tensor shares.
    const bytes = elements.buffer === memory.host.buffer ? elements.slice() : elements;
    const target = { bytes: memory.host.subarray(byteOffset), strides: view.strides };
    return copyStrided(shape, elementBytes, target, { bytes, strides });
  }
  if (memory.copyStridedFrom && !mayOverlapItself(view)) {
    const staged = storage.device.allocate(elements.length);
    try {
      staged.write(0, elements);
      const to = { offset: byteOffset, strides: view.strides };
      return memory.copyStridedFrom(staged, { shape, elementBytes, to, from: { offset: 0, strides } });
    } finally {
      staged.free();
    }
  }
  const packing = packingOf(view);
  if (isRowMajor({ shape, strides: packing.strides })) return writeRows(memory, packing.rows, elements, stream);
  const packed = allocateBytes(packing.byteLength);
  copyStrided(shape, elementBytes, { bytes: packed, strides: packing.strides }, { bytes: elements, strides });
  writeRows(memory, packing.rows, packed, stream);
}
