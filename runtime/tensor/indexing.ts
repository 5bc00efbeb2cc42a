/** Indices as NumPy reads them: a negative one counts from the end, and one that is out of range is an error. */
import { elementCount } from "../../compiler/ir/tile.js";
import { TilecError } from "../../core/errors.js";
import { isRecord, show, showList } from "../checks.js";
import { rowMajorStrides, type Strided } from "./strides.js";

/** A view of some of another's elements. */
export interface Part extends Strided {
  /** How many elements lie between the other's first element and this one's. */
  readonly offset: number;
}

export function checkWhole(what: string, value: unknown): number {
  // A pinned integer and a bigint are as good as a number.
  const number = typeof value === "string" || typeof value === "boolean" || value === null ? NaN : Number(value);
  if (Math.trunc(number) === number) return number;
  throw new TilecError("bad-index", `${what} must be a whole number, but is ${show(value)}`);
}

/** `extent` says what has this size, for the error. */
function positionOf(method: string, given: unknown, size: number, extent: () => string): number {
  if (typeof given === "object" && given !== null && given.valueOf?.() === given) {
    throw new TilecError("bad-index", `an index of ${method} must be a whole number, but is ${show(given)}`, {
      hint: `give one argument for each axis, as in ${method}(0, -1); at also takes ranges, such as { start: 1, end: -1 }`,
    });
  }
  const index = checkWhole(`an index of ${method}`, given);
  if (index >= -size && index < size) return index < 0 ? index + size : index;
  throw new TilecError("bad-index", `index ${index} is outside ${extent()}`);
}

const alongAxis = (shape: readonly number[], axis: number) => (): string =>
  `axis ${axis} of a tensor of shape ${showList(shape)}`;

/** The tag rules out a typed array, and the keys a tensor or a pinned scalar. */
const isRange = (index: unknown): index is Readonly<Record<string, unknown>> =>
  isRecord(index) &&
  Object.prototype.toString.call(index) === "[object Object]" &&
  Object.keys(index).every((key) => key === "start" || key === "end");

function boundOf(name: string, given: unknown, size: number): number {
  const bound = checkWhole(`the ${name} of a range`, given);
  return bound < 0 ? Math.max(bound + size, 0) : Math.min(bound, size);
}

/** What `at` gives. */
export function partAt({ shape, strides }: Strided, indices: readonly unknown[]): Part {
  if (indices.length > shape.length) {
    throw new TilecError("bad-index", `at got ${indices.length} indices for a tensor of shape ${showList(shape)}`);
  }
  const part = { shape: [] as number[], strides: [] as number[], offset: 0 };
  shape.forEach((size, axis) => {
    const index = axis < indices.length ? indices[axis] : {};
    if (!isRange(index)) {
      part.offset += positionOf("at", index, size, alongAxis(shape, axis)) * strides[axis];
      return;
    }
    const start = boundOf("start", index.start ?? 0, size);
    part.shape.push(Math.max(boundOf("end", index.end ?? size, size) - start, 0));
    part.strides.push(strides[axis]);
    part.offset += start * strides[axis];
  });
  return part;
}

/** The offset of the element that `item` reads. */
export function offsetOfItem({ shape, strides }: Strided, indices: readonly unknown[]): number {
  const count = elementCount(shape);
  const offsetOf = (positions: readonly number[]): number =>
    positions.reduce((offset, position, axis) => offset + position * strides[axis], 0);
  if (indices.length === shape.length) {
    return offsetOf(indices.map((index, axis) => positionOf("item", index, shape[axis], alongAxis(shape, axis))));
  }
  if (indices.length === 1) {
    const flat = positionOf("item", indices[0], count, () => `the elements of a tensor of shape ${showList(shape)}`);
    return offsetOf(rowMajorStrides(shape).map((step, axis) => Math.floor(flat / step) % shape[axis]));
  }
  if (indices.length > 0) {
    throw new TilecError("bad-index", `item got ${indices.length} indices for a tensor of shape ${showList(shape)}`, {
      hint: "give one for each axis, or one that counts all the elements in row-major order",
    });
  }
  if (count === 1) return 0;
  throw new TilecError("shape-mismatch", `item() needs one element, but the shape ${showList(shape)} has ${count}`, {
    hint: "item(i, j) reads one of several elements, and toList() and toArray() read all",
  });
}

/** Without these axes, each of which must have the size 1. */
export function squeezed({ shape, strides }: Strided, axes: readonly number[]): Strided {
  const wide = axes.find((axis) => shape[axis] !== 1);
  if (wide !== undefined) {
    throw new TilecError("shape-mismatch", `cannot squeeze axis ${wide} of the shape ${showList(shape)}`, {
      hint: "only an axis of size 1 can go; squeeze() with no axis drops all that there are",
    });
  }
  if (new Set(axes).size < axes.length) throw new TilecError("bad-axis", "squeeze got the same axis twice");
  const isKept = (_: number, axis: number): boolean => !axes.includes(axis);
  return { shape: shape.filter(isKept), strides: strides.filter(isKept) };
}

/** With a new axis of size 1, whose position in the result is `axis`. */
export function unsqueezed({ shape, strides }: Strided, axis: unknown): Strided {
  const rank = shape.length + 1;
  if (typeof axis !== "number" || !Number.isInteger(axis) || axis < -rank || axis >= rank) {
    throw new TilecError("bad-axis", `cannot add the axis ${show(axis)} to the shape ${showList(shape)}`, {
      hint: `give its position in the result, from ${-rank} to ${rank - 1}`,
    });
  }
  const added = (axis + rank) % rank;
  const stride = added < shape.length ? shape[added] * strides[added] : 1;
  return { shape: shape.toSpliced(added, 0, 1), strides: strides.toSpliced(added, 0, stride) };
}
