/**
 * A GPU's thread has a call in its code for each element that it holds, and keeps the operands of them all in registers.
 * So a large tile is taken a part at a time, in a loop. No operation picks a part at run time, but a mask does:
 *
 *     call put(%tile)    becomes    for %i { call put(reduce or (the elements of part %i, and 0 for the others)) }
 */
import { elementCount, newValue, type Shape, type TileType, type Value } from "../../ir/tile.js";
import type { Rewriter } from "../rewriter.js";

/** A part of a tile, which starts at the `i32` coordinate `first` along `axis`, and at 0 along the others. */
export interface Part {
  readonly shape: Shape;
  readonly axis?: number;
  readonly first?: Value;
}

const TRIP = { dtype: "i32", shape: [] } as const;

/** Divides a shape along one axis into equal parts, of at least `most` elements where that axis allows. */
class Division {
  readonly axis: number;
  readonly count: number;
  readonly partShape: Shape;
  /** The tile's shape, with an axis that counts the parts before `axis`. */
  readonly split: Shape;

  constructor(
    private readonly b: Rewriter,
    shape: Shape,
    most: number,
  ) {
    // A thread holds the sum of a product along the last axis, so it can pick such a part from its own registers.
    const last = shape.length - 1;
    this.axis = elementCount(shape) / shape[last] <= most / 4 ? last : shape.indexOf(Math.max(...shape));
    const length = shape[this.axis];
    const across = elementCount(shape) / length;
    let extent = 1;
    while (extent * across < most && length % (2 * extent) === 0) extent *= 2;
    this.count = length / extent;
    this.partShape = shape.with(this.axis, extent);
    this.split = this.partShape.toSpliced(this.axis, 0, this.count);
  }

  part(trip: Value): Part {
    const { axis, partShape: shape } = this;
    return { shape, axis, first: this.b.apply("mul", trip, shape[axis]) };
  }

  isIn(trip: Value): Value {
    const { b, split, axis } = this;
    return b.map("eq", b.iota("i32", split, axis), b.broadcast(trip, split));
  }

  loop(inits: readonly Value[], fill: (trip: Value, carried: readonly Value[]) => Value[]): Value[] {
    const { b } = this;
    const [trip, ...carried] = [TRIP, ...inits].map((type) => newValue(type));
    const body = b.block([trip, ...carried], () => fill(trip, carried));
    return b.emit({ kind: "for", trips: b.constant("i32", this.count), inits, body }, inits);
  }
}

/** Hands a tile of unsigned integers to `use`: whole if it has up to `most` elements, and else in parts. */
export function forEachPart(b: Rewriter, bits: Value, most: number, use: (part: Part, bits: Value) => void): void {
  if (elementCount(bits.shape) <= most) return use({ shape: bits.shape }, bits);
  const division = new Division(b, bits.shape, most);
  const { axis, split, partShape } = division;
  const dtype = bits.dtype === "u64" ? "u64" : "u32";
  division.loop([], (trip) => {
    const chosen = b.apply("select", division.isIn(trip), b.cast(b.reshape(bits, split), dtype), 0);
    const params = [0, 1].map(() => newValue({ dtype, shape: [] }));
    const combine = b.block(params, () => [b.map("or", ...params)]);
    const draft = { kind: "reduce", inputs: [chosen], axes: [axis], combine, commutative: true } as const;
    const part = b.reshape(b.value(draft, { dtype, shape: split.with(axis, 1) }), partShape);
    use(division.part(trip), b.cast(part, bits.dtype));
    return [];
  });
}

/** Gives the tile whose parts `make` gives. */
export function fromParts(b: Rewriter, { dtype, shape }: TileType, most: number, make: (part: Part) => Value): Value {
  if (elementCount(shape) <= most) return make({ shape });
  const division = new Division(b, shape, most);
  const { axis, split } = division;
  const [whole] = division.loop([b.constant(dtype, 0, split)], (trip, [sofar]) => {
    const part = b.reshape(make(division.part(trip)), split.with(axis, 1));
    return [b.map("select", division.isIn(trip), b.broadcast(part, split), sofar)];
  });
  return b.reshape(whole, shape);
}
