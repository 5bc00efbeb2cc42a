/** Chooses the elements that a printed tensor shows, and reads only those. */
import { elementCount } from "../../compiler/ir/tile.js";
import { isPacked, type Scalar } from "../../core/dtypes.js";
import { decodeElements } from "./elements.js";
import { forEachElement, reachOf, readCodes, viewWithin, type StoredView } from "./packed.js";
import { readView } from "./transfer.js";

/** How many items a summarised axis keeps at each end, as in NumPy and PyTorch. */
const EDGE_ITEMS = 3;
/** With Node's default of 100 for `maxArrayLength`, this summarises above 1,000 elements, as they do. */
const ELEMENTS_PER_ARRAY_LENGTH = 10;
/** Packed elements are read with all that lies between them, unless that is more bytes than this for each. */
const PACKED_BYTES_PER_ELEMENT = 64;

/** How many items each axis shows. One that is cut shows an even number, half at each end, or only its first. */
export function shownCounts(shape: readonly number[], maxArrayLength: number): number[] {
  const mostElements = maxArrayLength * ELEMENTS_PER_ARRAY_LENGTH;
  const isLarge = elementCount(shape) > mostElements;
  const ends = Math.max(2 * Math.min(EDGE_ITEMS, Math.floor(maxArrayLength / 2)), 1);
  const counts = shape.map((size) => (isLarge || size > maxArrayLength ? Math.min(size, ends) : size));
  // The ends of many axes are still too many, so the outer axes give up more.
  for (const most of [2, 1]) {
    for (let axis = 0; axis < counts.length && elementCount(counts) > mostElements; axis++) {
      counts[axis] = Math.min(counts[axis], most);
    }
  }
  return counts;
}

/** Each axis becomes two: one that picks an end, and one that runs along that end. */
function endsOf(view: StoredView, counts: readonly number[]): StoredView {
  const shape: number[] = [];
  const strides: number[] = [];
  counts.forEach((count, axis) => {
    const ends = count === view.shape[axis] || count === 1 ? 1 : 2;
    shape.push(ends, count / ends);
    strides.push((view.shape[axis] - count / ends) * view.strides[axis], view.strides[axis]);
  });
  return viewWithin(view, shape, strides, 0);
}

function readScatteredCodes(view: StoredView): Uint8Array {
  const codes = new Uint8Array(elementCount(view.shape));
  forEachElement(view, (position, offset) => {
    [codes[position]] = readCodes(viewWithin(view, [], [], offset - view.skipped));
  });
  return codes;
}

/** The elements that are shown, in row-major order. */
export function readShown(view: StoredView, counts: readonly number[]): Scalar[] {
  const ends = endsOf(view, counts);
  const isScattered = isPacked(view.dtypeName) && reachOf(ends) > PACKED_BYTES_PER_ELEMENT * elementCount(counts);
  return [...decodeElements(isScattered ? readScatteredCodes(ends) : readView(ends), view.dtypeName)];
}
