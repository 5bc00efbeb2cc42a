/** Tensors whose elements are smaller than a byte. On the host each element's code has a byte of its own. */
import { elementCount } from "../../compiler/ir/tile.js";
import { isPacked, storedBitsOf, type DTypeName } from "../../core/dtypes.js";
import {
  byteLengthOf,
  elementsToFill,
  PADDED_ROW,
  PADDING_ALIGNMENT,
  readCode,
  writeCode,
} from "../../core/packing.js";
import type { Stream } from "../devices/device.js";
import { allocateBytes } from "../devices/host.js";
import type { Storage } from "./storage.js";
import { isRowMajor, spanOf, type Strided } from "./strides.js";

/** Where a view's elements lie in its storage. */
export interface Placed extends Strided {
  readonly byteOffset: number;
  /** How many packed elements lie between `byteOffset` and the first of the view's own. */
  readonly skipped: number;
}

export interface StoredView extends Placed {
  readonly storage: Storage;
  readonly dtypeName: DTypeName;
}

/** The bytes from the view's address to the end of its last element. */
export function reachOf(view: Omit<StoredView, "storage" | "byteOffset">): number {
  const span = spanOf(view);
  return span === 0 ? 0 : byteLengthOf(view.dtypeName, view.skipped + span);
}

/**
 * A view of the same storage, whose first element lies `offset` elements after that of `view`. An empty view stays where
 * it is, so that no offset ever lies outside the storage.
 */
export function viewWithin(
  view: StoredView,
  shape: readonly number[],
  strides: readonly number[],
  offset: number,
): StoredView {
  const { storage, dtypeName } = view;
  const first = view.skipped + (shape.includes(0) ? 0 : offset);
  const skipped = first % elementsToFill(dtypeName, 1);
  const byteOffset = view.byteOffset + byteLengthOf(dtypeName, first - skipped);
  return { storage, dtypeName, shape, strides, byteOffset, skipped };
}

/** The bytes to allocate for this many elements. A GPU stores a single packed element by way of the word around it. */
export function allocationFor(dtype: DTypeName, count: number): number {
  const bytes = byteLengthOf(dtype, count);
  return isPacked(dtype) ? Math.ceil(bytes / 4) * 4 : bytes;
}

/** Whether the view is a run of bytes that it shares with no other element. */
export const isRunOfBytes = (view: StoredView): boolean =>
  isRowMajor(view) && view.skipped === 0 && elementCount(view.shape) % elementsToFill(view.dtypeName, 1) === 0;

/** Whether each row along an axis with a stride of 1, and each other stride, is a whole number of bytes. */
export const hasWholeBytes = ({ shape, strides, dtypeName }: StoredView): boolean =>
  strides.every((stride, axis) => (stride === 1 ? shape[axis] : stride) % elementsToFill(dtypeName, 1) === 0);

/** Whether TMA can pad the elements of a view at this address; see `TensorType.paddable`. */
export function isPaddable({ shape, strides, dtypeName, skipped }: StoredView, address: number): boolean {
  const suits = (stride: number, axis: number): boolean =>
    stride === 1
      ? shape[axis] % PADDED_ROW === 0
      : shape[axis] === 1 || stride % elementsToFill(dtypeName, PADDING_ALIGNMENT) === 0;
  return address % PADDING_ALIGNMENT === 0 && skipped === 0 && strides.every(suits);
}

/** Elements as they lie in memory, given them as the host holds them. */
export function packElements(elements: Uint8Array, dtype: DTypeName): Uint8Array {
  if (!isPacked(dtype)) return elements;
  const bits = storedBitsOf(dtype);
  const bytes = allocateBytes(byteLengthOf(dtype, elements.length));
  for (let i = 0; i < elements.length; i++) writeCode(bytes, bits, i, elements[i]);
  return bytes;
}

/** Visits the elements in row-major order, with the position of each in that order and its offset in elements. */
export function forEachElement(
  { shape, strides, skipped }: Placed,
  visit: (position: number, offset: number) => void,
): void {
  let position = 0;
  const along = (axis: number, offset: number): void => {
    if (axis === shape.length) return visit(position++, offset);
    for (let i = 0; i < shape[axis]; i++) along(axis + 1, offset + i * strides[axis]);
  };
  along(0, skipped);
}

function readReach(view: StoredView): Uint8Array {
  const bytes = allocateBytes(reachOf(view));
  view.storage.live().read(view.byteOffset, bytes);
  return bytes;
}

/** The codes in row-major order, given the bytes that the view reaches. */
export function readCodes(view: StoredView, bytes = readReach(view)): Uint8Array {
  const bits = storedBitsOf(view.dtypeName);
  const codes = allocateBytes(elementCount(view.shape));
  forEachElement(view, (position, offset) => (codes[position] = readCode(bytes, bits, offset)));
  return codes;
}

export function writeCodes(view: StoredView, codes: Uint8Array, stream: Stream | undefined): void {
  const memory = view.storage.live();
  if (isRunOfBytes(view)) return memory.write(view.byteOffset, packElements(codes, view.dtypeName), stream);
  const bits = storedBitsOf(view.dtypeName);
  const bytes = readReach(view);
  forEachElement(view, (position, offset) => writeCode(bytes, bits, offset, codes[position]));
  // With no stream, so that the other elements get their old content back before any later work writes to them.
  memory.write(view.byteOffset, bytes);
}

/**
 * The same bits as elements of another width, where the last axis that has a stride of 1 and can do so grows or shrinks.
 * Undefined unless each of its rows starts and ends with a whole element.
 */
export function repackedView(view: StoredView, dtype: DTypeName): Placed | undefined {
  const { shape, strides, storage } = view;
  const from = storedBitsOf(view.dtypeName);
  const to = storedBitsOf(dtype);
  const isWhole = (elements: number): boolean => (elements * from) % to === 0;
  const fits = (axis: number): boolean =>
    strides[axis] === 1 &&
    isWhole(shape[axis]) &&
    strides.every((stride, other) => other === axis || shape[other] <= 1 || isWhole(stride));
  const axis = shape.findLastIndex((_, i) => fits(i));
  const isAligned = view.skipped === 0 && (isPacked(dtype) || (storage.address + view.byteOffset) % (to / 8) === 0);
  if (axis < 0 || !isAligned) return undefined;
  return {
    shape: shape.with(axis, (shape[axis] * from) / to),
    strides: strides.map((stride, i) => (i === axis ? 1 : Math.ceil((stride * from) / to))),
    byteOffset: view.byteOffset,
    skipped: 0,
  };
}
