import type { DTypeName } from "../../core/dtypes.js";
import { TilecError } from "../../core/errors.js";
import { isArray, show, showList } from "../checks.js";
import { isTypedArray, type TypedArray } from "./elements.js";

export interface FlatData {
  readonly values: ArrayLike<unknown>;
  readonly shape: readonly number[];
}

const isRow = (data: unknown): data is ArrayLike<unknown> => isArray(data) || isTypedArray(data);

/** The leaves of nested arrays in row-major order. A flat array is not copied. */
export function flatten(data: unknown): FlatData {
  if (!isRow(data) && !["number", "bigint", "boolean"].includes(typeof data)) {
    throw new TilecError("bad-data", `cannot make a tensor's elements of ${show(data)}`, {
      hint: "give a typed array, or nested arrays of numbers, bigints or booleans",
    });
  }
  const shape: number[] = [];
  for (let row = data; isRow(row); row = row[0]) shape.push(row.length);
  if (isRow(data) && shape.length === 1) return { values: data, shape };

  const values: unknown[] = [];
  const visit = (item: unknown, path: readonly number[]): void => {
    const size = shape[path.length];
    if (!isRow(item) || item.length !== size) {
      throw new TilecError("bad-data", `the data is ragged: item ${showList(path)} should be an array of ${size}`, {
        hint: `its first items give it the shape ${showList(shape)}`,
      });
    }
    for (let i = 0; i < size; i++) {
      if (path.length + 1 === shape.length) values.push(item[i]);
      else visit(item[i], [...path, i]);
    }
  };
  if (shape.length === 0) values.push(data);
  else visit(data, []);
  return { values, shape };
}

/** The inverse of `flatten`: arrays nested to this shape, or for rank 0 the one value. A `bool` becomes a boolean. */
export function nest(values: TypedArray, shape: readonly number[], dtype: DTypeName): unknown {
  let position = 0;
  const along = (axis: number): unknown => {
    if (axis === shape.length) return dtype === "bool" ? values[position++] !== 0 : values[position++];
    const items: unknown[] = [];
    for (let i = 0; i < shape[axis]; i++) items.push(along(axis + 1));
    return items;
  };
  return along(0);
}
