/**
 * Sorting, by Batcher's bitonic network. Every dtype is first mapped to signed integers of the same order, in which
 * `-0` is below `0` and NaN is above everything, as in a typed array's `sort`.
 */
import { markAsLibrary } from "../compiler/frontend/builtins/define.js";
import { staticAssert } from "../compiler/frontend/builtins/debug.js";
import { arange } from "../compiler/frontend/builtins/grid.js";
import { isNaN } from "../compiler/frontend/builtins/math.js";
import { min, reduce } from "../compiler/frontend/builtins/reductions.js";
import { bitcast, broadcastTo, cast, concat, dtypeOf } from "../compiler/frontend/builtins/shapes.js";
import { reshape, shapeOf, slice } from "../compiler/frontend/builtins/shapes.js";
import { f32, f64, i32, i64, u32, u64, type DType, type Element, type Tile } from "../compiler/api/dtypes.js";
import { isFloat } from "../core/dtypes.js";

/** The options of `sort`, `argsort` and `topk`. */
export interface SortOptions {
  /** The axis to order along, counted from the end if negative. The default is the last. */
  readonly axis?: number;
  /** Puts the greatest first. The default is true for `topk`, and otherwise false. */
  readonly descending?: boolean;
}

/** An order-preserving map from a dtype to keys, and back. */
interface Coding {
  readonly encode: (tile: Element) => Tile;
  readonly decode: (keys: Tile) => Element;
  /** The key that sorts last. */
  readonly last: Tile;
}

function codingOf(dtype: DType<Element>, descending: boolean): Coding {
  const isLong = dtype === i64 || dtype === u64 || dtype === f64;
  const [key, last, signBit] = isLong ? [i64, i64(2n ** 63n - 1n), 63] : [i32, i32(2 ** 31 - 1), 31];
  const float = isFloat(dtype.name);
  const unsigned = dtype === u32 || dtype === u64;
  const wide: DType<Tile> = float ? (isLong ? f64 : f32) : unsigned ? (isLong ? u64 : u32) : key;
  // Each of these two is its own inverse.
  const ordered = (bits: Tile): Tile => (float ? bits ^ ((bits >> signBit) & last) : unsigned ? bits ^ ~last : bits);
  const directed = (bits: Tile): Tile => (descending ? ~bits : bits);
  return {
    encode: (tile) => directed(ordered(isNaN(wide(tile)) ? last : bitcast(wide(tile), key))),
    decode: (keys) => cast(bitcast(ordered(directed(keys)), wide), dtype),
    last,
  };
}

/** The least power of two that is not below `n`. */
const powerAbove = (n: number): number => 2 ** (32 - Math.clz32(n - 1));

/** 1, 2, 4, ..., below `limit`. */
const powersBelow = (limit: number): number[] => Array.from({ length: 31 - Math.clz32(limit) }, (_, i) => 2 ** i);

/** Keys, and optionally their positions, which break ties. Along `axis` there is a power of two of them. */
class Network {
  constructor(
    public tiles: Tile[],
    private readonly axis: number,
  ) {}

  get length(): number {
    return shapeOf(this.tiles[0])[this.axis];
  }

  private positions(): Tile {
    const line = shapeOf(this.tiles[0]).map((extent, axis) => (axis === this.axis ? extent : 1));
    return reshape(arange(this.length), line);
  }

  carryPositions(): void {
    this.tiles = [this.tiles[0], broadcastTo(this.positions(), shapeOf(this.tiles[0]))];
  }

  /** Puts the elements that are `distance` apart into an axis of their own, which follows `axis`. */
  private paired(tile: Tile, distance: number): Tile {
    return reshape(tile, shapeOf(tile).toSpliced(this.axis, 1, this.length / distance / 2, 2, distance));
  }

  /** As a reduction this needs no change of layout: it stays in a thread's registers, or is one shuffle. */
  private partners(tile: Tile, distance: number): Tile {
    const pairs = this.paired(tile, distance);
    const both = reduce(pairs, (a, b) => a ^ b, { axis: this.axis + 1, keepDims: true });
    return reshape(pairs ^ both, shapeOf(tile));
  }

  /** Sorts bitonic runs of this length, upwards and downwards in turn, so that each two form a bitonic run again. */
  merge(run: number): void {
    for (const distance of powersBelow(run).toReversed()) {
      const others = this.tiles.map((tile) => this.partners(tile, distance));
      const [key, position] = this.tiles;
      const [otherKey, otherPosition] = others;
      const wantsLess = ((this.positions() & distance) === 0) === ((this.positions() & run) === 0);
      const otherIsLess = otherKey < key || (others.length > 1 && otherKey === key && otherPosition < position);
      this.tiles = this.tiles.map((tile, i) => (otherIsLess === wantsLess ? others[i] : tile));
    }
  }

  sortRuns(run: number): void {
    for (const half of powersBelow(run)) this.merge(2 * half);
  }

  /** From two sorted runs that face each other, keeps the lesser half of the keys. */
  halve(run: number): void {
    const [keys] = this.tiles;
    const least = min(this.paired(keys, run), { axis: this.axis + 1 });
    this.tiles = [reshape(least, shapeOf(keys).with(this.axis, this.length / 2))];
    this.merge(run);
  }
}

function axisOf(tile: Element, axis: number): number {
  const { length } = shapeOf(tile);
  staticAssert(axis >= -length && axis < length, `a tile of rank ${length} has no axis ${axis} to sort along`);
  return axis < 0 ? axis + length : axis;
}

/** What fills the axis up to a power of two sorts last. */
function networkOf(tile: Element, axis: number, { encode, last }: Coding): Network {
  const keys = encode(tile);
  const shape = shapeOf(tile);
  const missing = powerAbove(shape[axis]) - shape[axis];
  return new Network([missing > 0 ? concat([keys, broadcastTo(last, shape.with(axis, missing))], axis) : keys], axis);
}

function firstInOrder<T extends Element>(tile: T, count: number, axis: number, descending: boolean): T {
  const coding = codingOf(dtypeOf(tile), descending);
  const network = networkOf(tile, axis, coding);
  const run = powerAbove(count);
  network.sortRuns(run);
  powersBelow(network.length / run).forEach(() => network.halve(run));
  return coding.decode(slice(network.tiles[0], axis, 0, count)) as T;
}

/** The tile with each line along the axis in order. NaN counts as the greatest value. */
export function sort<T extends Element>(tile: T, { axis = -1, descending = false }: SortOptions = {}): T {
  const along = axisOf(tile, axis);
  return firstInOrder(tile, shapeOf(tile)[along], along, descending);
}

/** The `k` greatest elements along the axis, greatest first; with `descending: false`, the least, least first. */
export function topk<T extends Element>(tile: T, k: number, { axis = -1, descending = true }: SortOptions = {}): T {
  const along = axisOf(tile, axis);
  const extent = shapeOf(tile)[along];
  staticAssert(Number.isInteger(k) && k >= 1 && k <= extent, `topk() cannot take ${k} of ${extent} elements`);
  return firstInOrder(tile, k, along, descending);
}

/** The `i32` position from which `sort` takes each element. Equal elements keep their order. */
export function argsort(tile: Element, { axis = -1, descending = false }: SortOptions = {}): i32 {
  const along = axisOf(tile, axis);
  const network = networkOf(tile, along, codingOf(dtypeOf(tile), descending));
  network.carryPositions();
  network.sortRuns(network.length);
  return i32(slice(network.tiles[1], along, 0, shapeOf(tile)[along]));
}

markAsLibrary(sort, topk, argsort);
