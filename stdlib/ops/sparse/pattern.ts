/** Which blocks of a block-sparse matrix are stored, and the indices that kernels find them by. */
import { i32, type Element } from "../../../compiler/api/dtypes.js";
import type { Scalar } from "../../../core/dtypes.js";
import { isArray, isRecord, show } from "../../../runtime/checks.js";
import type { Device } from "../../../runtime/devices/device.js";
import { tensor } from "../../../runtime/tensor/create.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import { isTensor } from "../../../runtime/tensor/view.js";
import { Checker, type Checks } from "../../registry/checks.js";
import { read, readExactly, readRows, type ExactReader } from "../shared/plain.js";
import { range } from "../shared/views.js";

/** The stored blocks, listed line by line, where a line is a row or a column of blocks. All three tensors are `i32`. */
export interface CompressedIndex {
  /** The blocks of line `i` are the entries from `offsets[i]` up to `offsets[i + 1]`. */
  readonly offsets: Tensor;
  /** Each entry's place along its line, counting blocks. */
  readonly indices: Tensor;
  /** Each entry's place among the values. */
  readonly blocks: Tensor;
}

/** Which blocks of a block-sparse matrix are stored. `blockPattern` makes one, and many matrices may share it. */
export interface BlockPattern {
  /** The size of the whole matrix, in elements. */
  readonly shape: readonly [rows: number, columns: number];
  /** The side of each square block, in elements. */
  readonly blockSize: number;
  /** The number of stored blocks. */
  readonly count: number;
  /** The stored blocks of each row of blocks. */
  readonly byRow: CompressedIndex;
  /** The stored blocks of each column of blocks. */
  readonly byColumn: CompressedIndex;
  /** The row and the column of each stored block, as `i32` of [2, count]. The blocks are in row-major order. */
  readonly coordinates: Tensor;
}

/** A matrix that is zero outside the blocks of its pattern. */
export interface BlockSparseMatrix {
  /** Where the stored blocks lie. */
  readonly pattern: BlockPattern;
  /** The elements of the stored blocks, as [count, blockSize, blockSize]. */
  readonly values: Tensor;
}

/** The options of `blockPattern`. */
export interface BlockPatternOptions {
  /** The side of each square block, in elements. */
  readonly blockSize: number;
  /** For a matrix that ends inside its last blocks. What those hold outside it has no effect. */
  readonly shape?: readonly [rows: number, columns: number];
  /** By default that of the mask, if it is a tensor. */
  readonly device?: string | Device;
}

/** For each row of blocks, whether each of its blocks is stored. */
type Mask = readonly (readonly (boolean | number)[])[];

const patterns = new WeakSet<object>();

function rowsOf(check: Checks, mask: Mask | Tensor<Element>): Mask {
  if (isTensor(mask)) {
    const rowAt = readRows(check.input("mask", mask, { shape: ["row", "column"] }));
    return range(mask.shape[0]).map((row) => rowAt(row));
  }
  const rows: unknown = mask;
  if (isArray(rows) && Array.from(rows).every((row) => isArray(row) && row.length === (rows[0] as Mask).length)) {
    return rows as Mask;
  }
  return check.fail("bad-argument", `takes a matrix or rows of one length as its mask, not ${show(mask)}`);
}

/** The pattern that has a block wherever `mask` is true. It is built on the host. */
export function blockPattern(mask: Mask | Tensor<Element>, options: BlockPatternOptions): BlockPattern {
  const check = new Checker("blockPattern");
  check.options(options, ["blockSize", "shape", "device"]);
  const blockSize = check.number("blockSize", options.blockSize, { whole: true, min: 1 });
  const rows = rowsOf(check, mask);
  const lines = isTensor(mask) ? mask.shape : [rows.length, rows.at(0)?.length ?? 0];
  const [height, width] = lines.map((count, axis) => {
    const rule = { whole: true, min: Math.max(0, (count - 1) * blockSize + 1), max: count * blockSize };
    return check.number(`shape[${axis}]`, options.shape?.[axis] ?? count * blockSize, rule);
  });

  const device = options.device ?? (isTensor(mask) ? mask.device : undefined);
  const upload = (values: number[], shape = [values.length]): Tensor => tensor(values, { shape, dtype: i32, device });
  const places = rows.flatMap((row, i) => row.flatMap((isStored, j) => (isStored ? [[i, j]] : [])));
  const compressed = (axis: number): CompressedIndex => {
    const blocks = range(places.length).sort((a, b) => places[a][axis] - places[b][axis]);
    const offsets = new Array<number>(lines[axis] + 1).fill(0);
    for (const place of places) offsets[place[axis] + 1]++;
    for (const line of range(lines[axis])) offsets[line + 1] += offsets[line];
    const indices = blocks.map((block) => places[block][1 - axis]);
    return Object.freeze({ offsets: upload(offsets), indices: upload(indices), blocks: upload(blocks) });
  };
  const coordinates = [0, 1].flatMap((axis) => places.map((place) => place[axis]));
  const pattern: BlockPattern = Object.freeze({
    shape: Object.freeze([height, width] as const),
    blockSize,
    count: places.length,
    byRow: compressed(0),
    byColumn: compressed(1),
    coordinates: upload(coordinates, [2, places.length]),
  });
  patterns.add(pattern);
  return pattern;
}

export const valuesShape = ({ count, blockSize }: BlockPattern): number[] => [count, blockSize, blockSize];

export function checkPattern(check: Checks, name: string, pattern: BlockPattern): BlockPattern {
  if (!patterns.has(pattern)) check.fail("bad-argument", `needs blockPattern(...) as ${name}, not ${show(pattern)}`);
  check.input(name, pattern.coordinates);
  return pattern;
}

export function checkSparse(check: Checks, name: string, matrix: BlockSparseMatrix, like?: Tensor): BlockSparseMatrix {
  if (!isRecord(matrix)) check.fail("bad-argument", `takes { pattern, values } as ${name}, not ${show(matrix)}`);
  const pattern = checkPattern(check, `${name}.pattern`, matrix.pattern);
  const values = check.input(`${name}.values`, matrix.values, { shape: valuesShape(pattern), dtype: like?.dtype });
  return { pattern, values };
}

/** For references: the elements of the whole matrix, and undefined where no block is stored. */
export function readSparse({ pattern, values }: BlockSparseMatrix): (i: number, j: number) => Scalar | undefined {
  const placeAt = read(pattern.coordinates);
  const valueAt = readExactly(values);
  const size = pattern.blockSize;
  const blocks = new Map(range(pattern.count).map((block) => [`${placeAt(0, block)} ${placeAt(1, block)}`, block]));
  return (i, j) => {
    const block = blocks.get(`${Math.floor(i / size)} ${Math.floor(j / size)}`);
    return block === undefined ? undefined : valueAt(block, i % size, j % size);
  };
}

/** For references: the values that take their elements from this whole matrix. */
export function sampled({ coordinates, blockSize, shape }: BlockPattern, elementAt: ExactReader): ExactReader {
  const placeAt = read(coordinates);
  return (block, i, j) => {
    const row = placeAt(0, block) * blockSize + i;
    const column = placeAt(1, block) * blockSize + j;
    return row < shape[0] && column < shape[1] ? elementAt(row, column) : 0;
  };
}
