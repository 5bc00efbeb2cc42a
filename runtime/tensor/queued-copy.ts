/** Copies of any views in host memory that take their turn after the launches in the background, and do not wait for them. */
import { elementCount } from "../../compiler/ir/tile.js";
import { bytesOf, isPacked, storedBitsOf } from "../../core/dtypes.js";
import { readCode, writeCode } from "../../core/packing.js";
import { allocateBytes } from "../devices/host.js";
import type { StridedMemory } from "../devices/strided.js";
import { forEachElement, type StoredView } from "./packed.js";
import { copyStrided, rowMajorStrides } from "./strides.js";

/** Reads the view's elements into `elements`, in row-major order. `host` is all of its storage. */
function readFrom(host: Uint8Array, view: StoredView, elements: Uint8Array): void {
  const { shape, strides, dtypeName } = view;
  const bytes = host.subarray(view.byteOffset);
  if (isPacked(dtypeName)) {
    const bits = storedBitsOf(dtypeName);
    forEachElement(view, (position, offset) => (elements[position] = readCode(bytes, bits, offset)));
  } else {
    copyStrided(shape, bytesOf(dtypeName), { bytes: elements, strides: rowMajorStrides(shape) }, { bytes, strides });
  }
}

function writeTo(host: Uint8Array, view: StoredView, elements: Uint8Array): void {
  const { shape, strides, dtypeName } = view;
  const bytes = host.subarray(view.byteOffset);
  if (isPacked(dtypeName)) {
    const bits = storedBitsOf(dtypeName);
    forEachElement(view, (position, offset) => writeCode(bytes, bits, offset, elements[position]));
  } else {
    copyStrided(shape, bytesOf(dtypeName), { bytes, strides }, { bytes: elements, strides: rowMajorStrides(shape) });
  }
}

/** Queues a write of `elements`, which are in row-major order, if the memory queues changes now. Says whether it did. */
export function queueWrite(target: StoredView, elements: Uint8Array): boolean {
  const memory: StridedMemory = target.storage.live();
  const { host, changeQueue } = memory;
  // A queued kernel may have yet to fill the elements, if a tensor shares their array.
  if (!host || !changeQueue || changeQueue.uses(elements.buffer)) return false;
  const kept = new Uint8Array(elements);
  void changeQueue.add(() => writeTo(host, target, kept), [memory]);
  return true;
}

/** As `queueWrite`, from a view on the same device. The two may overlap. */
export function queueCopy(target: StoredView, source: StoredView): boolean {
  const memory: StridedMemory = target.storage.live();
  const sourceMemory = source.storage.live();
  const { host, changeQueue } = memory;
  const sourceHost = sourceMemory.host;
  if (!host || !changeQueue || !sourceHost) return false;
  // It is allocated now, since nobody could be told if that failed later.
  const elements = allocateBytes(elementCount(target.shape) * bytesOf(target.dtypeName));
  const copy = (): void => {
    readFrom(sourceHost, source, elements);
    writeTo(host, target, elements);
  };
  void changeQueue.add(copy, [memory, sourceMemory]);
  return true;
}
