/**
 * Sequences of different lengths in one call of attention: padded, with a length for each, or packed end to end, with
 * the offset of each. Only kernels and references read the lengths and the offsets.
 */
import { i32, i64 } from "../../../compiler/api/dtypes.js";
import { elementCount } from "../../../compiler/ir/tile.js";
import { showList } from "../../../runtime/checks.js";
import type { Tensor } from "../../../runtime/tensor/tensor.js";
import * as t from "../../lang.js";
import type { Checks } from "../../registry/checks.js";
import { coordinatesOf } from "../shared/batches.js";
import { read } from "../shared/plain.js";
import { lastSize } from "../shared/sizes.js";
import { range } from "../shared/views.js";

/** Sequences of different lengths. Each tensor is of `i32` or `i64`. */
export interface SequenceOptions {
  /** How many queries each sequence has, with the shape of the batch. The queries after those give 0. */
  readonly queryLengths?: Tensor;
  /** How many keys each sequence has, with the shape of the batch. The keys after those are hidden. */
  readonly keyLengths?: Tensor;
  /**
   * For sequences that are packed along the positions, with no batch axis: where the queries of each start, and then
   * where those of the last one end. The lengths, if there are any, then have one element for each sequence.
   */
  readonly queryOffsets?: Tensor;
  /** The same for the keys. By default it is `queryOffsets`, if there are as many keys as queries. */
  readonly keyOffsets?: Tensor;
}

export const SEQUENCE_OPTIONS = ["queryLengths", "keyLengths", "queryOffsets", "keyOffsets"] as const;

const DTYPES = [i32, i64];

function checkOffsets(check: Checks, q: Tensor, k: Tensor, options: SequenceOptions): SequenceOptions {
  if (options.queryOffsets === undefined) check.fail("bad-option", "needs queryOffsets to go with keyOffsets");
  if (elementCount(q.shape.slice(0, -3)) !== 1) {
    const hint = "packed sequences lie end to end in tensors of [head, position, feature]";
    check.fail("shape-mismatch", `takes no batch with queryOffsets, but q is ${showList(q.shape)}`, hint);
  }
  const queryOffsets = check.input("queryOffsets", options.queryOffsets, { shape: ["sequences + 1"], dtype: DTYPES });
  if (queryOffsets.size === 0) check.fail("shape-mismatch", "needs at least one element in queryOffsets");
  if (options.keyOffsets === undefined && lastSize(q, 2) !== lastSize(k, 2)) {
    check.fail("bad-option", `needs keyOffsets, since there are ${lastSize(q, 2)} queries and ${lastSize(k, 2)} keys`);
  }
  const keyOffsets = check.optional("keyOffsets", options.keyOffsets, { shape: queryOffsets.shape, dtype: DTYPES });
  return { queryOffsets, keyOffsets: keyOffsets ?? queryOffsets };
}

/** The lengths that it gives have at least one axis, as the batch has once it is canonical. */
export function checkSequences(check: Checks, q: Tensor, k: Tensor, options: SequenceOptions): SequenceOptions {
  const isPacked = options.queryOffsets !== undefined || options.keyOffsets !== undefined;
  const offsets = isPacked ? checkOffsets(check, q, k, options) : {};
  const batch = offsets.queryOffsets ? [offsets.queryOffsets.size - 1] : q.shape.slice(0, -3);
  const lengths = (name: "queryLengths" | "keyLengths"): Tensor | undefined => {
    const given = check.optional(name, options[name], { dtype: DTYPES });
    if (batch.length === 0 && given?.shape.length === 0) return given.unsqueeze(0);
    return check.optional(name, given, { shape: batch.length === 0 ? [1] : batch });
  };
  return { queryLengths: lengths("queryLengths"), keyLengths: lengths("keyLengths"), ...offsets };
}

/** What a kernel takes for `SequenceBlock`. */
export const sequenceArguments = (call: SequenceOptions): SequenceOptions =>
  Object.fromEntries(SEQUENCE_OPTIONS.flatMap((name) => (call[name] ? [[name, call[name]]] : [])));

export const hasSequences = (call: SequenceOptions): boolean => SEQUENCE_OPTIONS.some((name) => call[name]);

/** The queries or the keys of one sequence, among the positions of their tensor. */
export class Span {
  /** `room` counts the padding too. With `fillsRoom` it is known at compile time that there is none. */
  constructor(
    readonly start: number,
    readonly length: number,
    readonly room: number,
    private readonly fillsRoom: boolean,
    private readonly isPacked: boolean,
  ) {}

  /** In a kernel: the positions that count, along `axis` of `x`. A load gives zeros for the others. */
  of(x: Tensor, axis = 0): Tensor {
    return this.fillsRoom ? this.roomIn(x, axis) : x.slice(axis, this.start, this.start + this.length);
  }

  /** In a kernel: those and the padding after them, which a result must fill too. */
  roomIn(x: Tensor, axis = 0): Tensor {
    return this.isPacked ? x.slice(axis, this.start, this.start + this.room) : x;
  }

  /** In a kernel: those and all that follow. TMA can copy from this at a rank where it has no axes left for a slice's end. */
  onwardIn(x: Tensor): Tensor {
    return this.isPacked ? x.slice(0, this.start) : x;
  }

  /** In a kernel: whether these positions of the room are not padding. */
  holds(positions: number): boolean {
    return this.fillsRoom || positions < this.length;
  }
}

export interface Sequence {
  /** Its number among all the sequences, as a score function gets it. */
  readonly number: number;
  /** Its place along the batch axes of the tensors. */
  readonly batch: readonly number[];
  readonly queries: Span;
  readonly keys: Span;
}

/** Reads one integer of a tensor, clamped to the range from 0 to `most`. */
type IndexReader = (x: Tensor, index: readonly number[], most: number) => number;

const loadIndex: IndexReader = (x, index, most) =>
  t.cast(t.clamp(t.load(x, index, []), 0, most), t.dtypeOf(t.bid(0)) as typeof i32);

/**
 * Where packed sequence `number` starts. What lies before the first and after the last is padding, which is taken as the
 * sequences -1 and `count`.
 */
const startOf = (offsets: Tensor, number: number, size: number, indexAt: IndexReader): number =>
  number < 0 ? 0 : number >= offsets.shape[0] ? size : indexAt(offsets, [number], size);

/** `place` is along the batch axes, or has the number of a packed sequence. */
function spanAt(
  place: readonly number[],
  size: number,
  [lengths, offsets]: readonly (Tensor | undefined)[],
  indexAt: IndexReader,
): Span {
  if (!offsets) return new Span(0, lengths ? indexAt(lengths, place, size) : size, size, !lengths, false);
  const [number] = place;
  const start = startOf(offsets, number, size, indexAt);
  const room = Math.max(0, startOf(offsets, number + 1, size, indexAt) - start);
  const isPadding = number < 0 || number >= offsets.shape[0] - 1;
  return new Span(start, isPadding ? 0 : lengths ? indexAt(lengths, place, room) : room, room, false, true);
}

function sequenceAt(place: readonly number[], [q, k]: readonly Tensor[], given: SequenceOptions, indexAt: IndexReader) {
  const batch = q.shape.slice(0, -3);
  return {
    number: given.queryOffsets ? place[0] : place.reduce((outer, index, axis) => outer * batch[axis] + index, 0),
    batch: given.queryOffsets ? batch.map(() => 0) : place,
    queries: spanAt(place, lastSize(q, 2), [given.queryLengths, given.queryOffsets], indexAt),
    keys: spanAt(place, lastSize(k, 2), [given.keyLengths, given.keyOffsets], indexAt),
  };
}

/** What the blocks of a grid divide among them: the heads, and for each the rows of every sequence. */
export interface Division {
  readonly over: "queries" | "keys";
  /** The rows of a block. */
  readonly rows: number;
  /** By default, the heads of `q` or of `k`. */
  readonly heads?: number;
  /** How many rows there are for each position. By default 1. */
  readonly rowsPerPosition?: number;
}

/** The tiles of one head. Each packed sequence starts a new one, so it may need one more than its share. */
export function tilesOfHead(
  like: Tensor,
  offsets: Tensor | undefined,
  { rows, rowsPerPosition = 1 }: Division,
): number {
  const size = lastSize(like, 2) * rowsPerPosition;
  return offsets ? t.floorDiv(size, rows) + offsets.shape[0] + 1 : t.cdiv(size, rows);
}

/** The grid for `SequenceBlock`. */
export function sequenceBlocks([q, k]: readonly Tensor[], given: SequenceOptions, division: Division): number {
  const [like, offsets] = division.over === "queries" ? [q, given.queryOffsets] : [k, given.keyOffsets];
  const heads = division.heads ?? lastSize(like, 3);
  return elementCount(like.shape.slice(0, -3)) * heads * tilesOfHead(like, offsets, division);
}

/**
 * The packed sequence that has this tile, and the tile's index in it. The tiles of sequence `s` start at
 * `floor(start / rows) + s + 1`, which leaves room for those before it and needs no running sum of their counts.
 */
function findPacked(offsets: Tensor, size: number, tile: number, { rows, rowsPerPosition = 1 }: Division): number[] {
  let low = -1;
  let first = 0;
  let high = offsets.shape[0];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    const start = t.floorDiv(loadIndex(offsets, [middle], size) * rowsPerPosition, rows) + middle + 1;
    low = start <= tile ? middle : low;
    first = start <= tile ? start : first;
    high = start <= tile ? high : middle;
  }
  return [low, tile - first];
}

/**
 * In a kernel: the sequence, the head and the tile of this block, in a grid of `sequenceBlocks`. The tiles cover the
 * padding too. A packed sequence may get one tile more than it has rows for.
 */
export class SequenceBlock implements Sequence {
  readonly number: number;
  readonly batch: readonly number[];
  readonly queries: Span;
  readonly keys: Span;
  readonly head: number;
  /** Counted from the start of the sequence. */
  readonly tile: number;

  /** With `isReversed` the last tiles start first. */
  constructor(
    [q, k]: readonly Tensor[],
    given: SequenceOptions,
    division: Division,
    { isReversed = false, block = t.bid(0) } = {},
  ) {
    const [like, offsets] = division.over === "queries" ? [q, given.queryOffsets] : [k, given.keyOffsets];
    const tiles = tilesOfHead(like, offsets, division);
    const place = coordinatesOf(block, [...like.shape.slice(0, -3), division.heads ?? lastSize(like, 3), tiles]);
    const tile = isReversed ? tiles - 1 - place[place.length - 1] : place[place.length - 1];
    const found = offsets ? findPacked(offsets, lastSize(like, 2), tile, division) : undefined;
    const sequence = sequenceAt(found ? [found[0]] : place.slice(0, -2), [q, k], given, loadIndex);
    this.number = sequence.number;
    this.batch = sequence.batch;
    this.queries = sequence.queries;
    this.keys = sequence.keys;
    this.head = place[place.length - 2];
    this.tile = found ? found[1] : tile;
  }

  /** Without the batch axes. */
  inBatch(x: Tensor): Tensor {
    return this.batch.reduce((view, coordinate) => view.select(0, coordinate), x);
  }

  /** One head of this block's batch, with all its positions: `queries.of` and `keys.of` cut it to the sequence. */
  of(x: Tensor, head = this.head): Tensor {
    return this.inBatch(x).select(0, head);
  }
}

/** For references: the sequence that has the query at `[...batch, head, position]`, even as padding. */
export function plainSequenceOf(q: Tensor, k: Tensor, given: SequenceOptions): (...index: number[]) => Sequence {
  const readers = new Map(SEQUENCE_OPTIONS.map((name) => [given[name], given[name] && read(given[name])]));
  const indexAt: IndexReader = (x, index, most) => Math.max(0, Math.min(most, readers.get(x)?.(...index) ?? 0));
  const { queryOffsets } = given;
  if (!queryOffsets) return (...index) => sequenceAt(index.slice(0, -2), [q, k], given, indexAt);
  const packed = range(queryOffsets.size + 1).map((n) => sequenceAt([n - 1], [q, k], given, indexAt));
  return (...index) => packed.findLast(({ queries }) => queries.start <= index[index.length - 1]) ?? packed[0];
}
